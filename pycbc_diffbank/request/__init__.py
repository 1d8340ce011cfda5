"""What a bank is asked for, and the record from which that is restored.

A `Request` has `Target`s, each a problem with a `SignalSet` of which a share must be covered.
Banks, checkpoints and shards all hold one, and generate, merge and verify all work from it.
"""
