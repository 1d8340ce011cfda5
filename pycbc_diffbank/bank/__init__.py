"""Banks and their files. bank.py has the `Bank`, and formats.py reads one from HDF or XML."""
