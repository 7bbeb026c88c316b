"""Read the state of a running program off its frames, to see that it has been there before."""
