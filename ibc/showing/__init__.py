"""How results show themselves: as text, as HTML and as figures, and the bar of a long call."""
