"""What a search makes of a bank's row: PyCBC in filter_bank.py, and GstLAL and SGNL in gstlal.py.

rows.py makes explicit whatever a row leaves to the search, so that later steps need not guess.
"""
