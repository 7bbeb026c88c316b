"""Small problems whose worst case is known exactly."""
