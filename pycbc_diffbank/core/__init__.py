"""What every other folder builds on: tables of binaries, errors, files and workers.

Nothing here knows of waveforms or banks.
"""
