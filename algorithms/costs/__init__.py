"""What a run will cost, and the limits on that."""
