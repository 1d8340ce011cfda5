"""From command lines and .ini files to the library's arguments."""
