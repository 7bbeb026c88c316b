"""Notice and name randomness that is not drawn from the bit source, and so is not counted."""
