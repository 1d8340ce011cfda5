"""From one slab of a region to its templates. Nothing here reads or writes a file.

survey.py first counts how many templates each part needs. cover/ or paper.py then places them, and
returns an `Outcome`. forecast.py predicts the size and the time.
"""
