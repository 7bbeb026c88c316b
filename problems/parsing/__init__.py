"""From the text that a user wrote to formulas in Itô form."""
