"""From pairs of waveforms to matches.

space.py says what placing needs of a kind of fast match. There are three kinds: harmonic/, strain/
and sky.py, and preparing.py chooses one for a problem. reference.py is the slow match, by the
search's own waveforms, that the fast ones are held to. fitting.py combines them into the fitting
factors of any bank.
"""
