"""Exact checks of uniformity, independence and collisions, for any construction."""
