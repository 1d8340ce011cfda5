"""The commands, one module each. A command turns words into a library call, and has no physics.

Heavy imports stand inside functions, so that --help and a mistyped option answer at once.
"""
