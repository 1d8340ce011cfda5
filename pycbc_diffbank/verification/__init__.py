"""Fitting factors of any bank."""
