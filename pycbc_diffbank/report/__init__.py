"""What people read: a run's summary, a bank's description, the HTML page, and the comparison with
sbank and pycbc_brute_bank.
"""
