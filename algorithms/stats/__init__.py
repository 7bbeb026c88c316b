"""Moments, intervals and fitted rates."""
