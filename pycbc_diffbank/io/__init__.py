"""One module per file format; atomic writes; limits on input."""
