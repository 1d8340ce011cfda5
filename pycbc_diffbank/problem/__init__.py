"""What a bank is for: a `Problem`, with its region or prior, its models and its minimal match."""
