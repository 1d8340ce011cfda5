"""Verifying any bank. verify.py is the way in. series.py serves a signal that is only a strain, and
weights.py finds each template's chance of a signal.
"""
