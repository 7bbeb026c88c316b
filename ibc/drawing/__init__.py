"""What a source offers beyond bits: exact choices, and the generators of Python and NumPy."""
