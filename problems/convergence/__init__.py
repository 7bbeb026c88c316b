"""What a problem's formulas say about its levels, before any sample is taken."""
