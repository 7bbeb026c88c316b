"""Figures. matplotlib loads only when one is drawn."""
