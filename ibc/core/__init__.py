"""What all other parts use: errors, exact numbers, and users' values and text."""
