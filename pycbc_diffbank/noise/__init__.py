"""Reading and checking noise spectra."""
