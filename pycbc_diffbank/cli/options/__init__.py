"""From command lines and .ini files to the library's arguments.

groups.py declares the shared options, and parsing.py reads them. to_problem.py, given_bank.py and
to_outputs.py make the library's objects of them. command.py runs a command.
"""
