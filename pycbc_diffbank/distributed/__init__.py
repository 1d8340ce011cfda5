"""Shards, workers, checkpoints and merging."""
