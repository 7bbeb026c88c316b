"""Estimates of E f(X), on a fixed schedule or to a tolerance, with their records."""
