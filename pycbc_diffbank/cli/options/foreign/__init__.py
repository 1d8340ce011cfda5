"""Other generators' options, each translated into ours. translating.py is the way in."""
