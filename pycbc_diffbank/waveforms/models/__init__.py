"""One file for each model. Its formulas run on NumPy, under JAX and in a trace alike."""
