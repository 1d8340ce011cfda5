"""Running other bank generators."""
