"""Special functions. A new one is a subclass of `Special` here, and a line in `FUNCTIONS`."""
