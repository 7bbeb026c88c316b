"""The level samplers: one for each kind of problem."""
