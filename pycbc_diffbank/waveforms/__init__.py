"""From a binary's parameters to its strain.

Everything above this folder sees a `Waveform` (interface.py). It is either the formulas of a
`Model` (closed_form.py), which are ours (models/) or a user's, or one of PyCBC's approximants
(approximant.py), made quicker by an interpolant. for_pycbc.py gives a model's strain to a search.
"""
