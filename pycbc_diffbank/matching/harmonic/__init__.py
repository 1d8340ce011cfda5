"""Waveforms with one harmonic: amplitude and phase at a few nodes, in flat embeddings."""
