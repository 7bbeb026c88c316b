"""Schedules, and the arithmetic of their formulas."""
