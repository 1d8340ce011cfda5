"""The fitting factors of any signals with any bank."""
