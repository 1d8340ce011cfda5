"""Matches, the metric and neighbour search."""
