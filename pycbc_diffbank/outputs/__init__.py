"""What a run writes: the columns that a search needs, one file of a bank, and the whole set of
files.
"""
