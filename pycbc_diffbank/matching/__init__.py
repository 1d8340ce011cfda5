"""Fast matches and neighbours."""
