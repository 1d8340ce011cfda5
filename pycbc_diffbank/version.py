"""The release number."""

__version__ = "1.5.0"
