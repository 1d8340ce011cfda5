"""Regions given by bounds and constraints, and their charts."""
