"""The commands: one module each, with parser() and main(argv)."""
