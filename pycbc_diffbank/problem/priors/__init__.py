"""Regions that are the support of a prior: reading the file, the region itself, and its chart."""
