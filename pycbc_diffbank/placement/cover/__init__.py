"""The `cover` placement. steps.py has the whole of it in one loop; docs/concepts.md has pictures.

Three words recur. A *slab* is the range of chirp mass that one task covers. A *cloud* is a set of
signals that stands for the slab. A signal's *relative mismatch* is its mismatch with its best
template over what the minimal match allows, so it is covered if that is at most 1. Variables call
that `relative`.
"""
