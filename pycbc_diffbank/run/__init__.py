"""From a request to its bank.

api.py has the public calls. A `Run` (run.py) plans tasks (plan.py), has the runner give them to
workers (runner.py, tasks.py), saves them as they end (checkpoints.py), checks the result
(final_check.py) and joins it into a bank (assembly.py). allocation.py decides what a budget buys,
and worth.py measures it.
"""
