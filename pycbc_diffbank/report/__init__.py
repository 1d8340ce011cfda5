"""What people read: a run's summary, the HTML page, and the comparison with sbank and
pycbc_brute_bank.
"""
