"""Regions and populations given by priors."""
