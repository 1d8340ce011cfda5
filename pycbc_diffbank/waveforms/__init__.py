"""Waveform models and their registry."""
