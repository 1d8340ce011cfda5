"""Waveforms of any kind: complex strains at a few hundred frequencies."""
