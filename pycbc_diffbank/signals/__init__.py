"""Reading files of injections, populations and posterior samples. reading.py is the way in."""
