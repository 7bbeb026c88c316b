"""Wide draws, followed as ranges that are split only when the code asks about them."""
