"""PyCBC's waveforms, and what makes them quick."""
