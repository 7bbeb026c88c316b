"""The adversary of Theorem 15, which fools any deterministic algorithm."""
