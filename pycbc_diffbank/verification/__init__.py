"""Verifying any bank. verify.py is the way in; weights.py finds each template's chance
of a signal.
"""
