"""The cover placement; docs/concepts.md explains the method."""
