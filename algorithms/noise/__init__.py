"""From bits to rows of words, and from words to the increments of a path."""
