"""Noise spectra: the `Spectrum` itself, reading one from a file, and pycbc.psd's models and
options.
"""
