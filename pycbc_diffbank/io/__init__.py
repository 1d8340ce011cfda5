"""File formats of banks, checkpoints and injections."""
