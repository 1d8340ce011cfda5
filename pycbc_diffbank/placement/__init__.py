"""Where templates go."""
