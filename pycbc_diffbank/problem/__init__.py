"""What a bank is for, and what its rows mean."""
