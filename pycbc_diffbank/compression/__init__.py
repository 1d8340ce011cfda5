"""Waveforms as the few points that a PyCBC search reads them from."""
