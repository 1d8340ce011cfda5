"""What a run writes: the columns that a search needs, one file of a bank, the whole set of files,
and the templates' weights.
"""
