"""Constants and bounded unknowns, and their signs."""
