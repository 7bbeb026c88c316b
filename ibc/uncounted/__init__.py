"""Randomness that goes round the source: how it is noticed, and named."""
