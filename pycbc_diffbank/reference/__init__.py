"""The slow match that judges the fast ones. It shares no code with them."""
