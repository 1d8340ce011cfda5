"""Which waveform a row means."""
