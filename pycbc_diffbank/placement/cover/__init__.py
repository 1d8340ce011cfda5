"""The cover placement; docs/placement.md explains the method."""
