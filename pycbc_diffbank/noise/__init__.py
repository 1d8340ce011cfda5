"""Noise spectra and their models."""
