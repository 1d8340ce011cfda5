"""Storing waveforms in a bank, as the few points that a PyCBC search reads them from.

storing.py runs the job. points.py chooses one waveform's points, stored.py reads and writes them,
and checking.py holds them to their rows.
"""
