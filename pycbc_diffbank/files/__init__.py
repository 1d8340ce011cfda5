"""Careful reading and writing, shared by every format."""
