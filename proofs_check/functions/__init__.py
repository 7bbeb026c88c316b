"""Functions that bring their own rules. A new one is a `Special` here, and a line in `FUNCTIONS`."""
