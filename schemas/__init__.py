"""What a plan, the data and the result tables must be."""
