"""An SDE and its functional as expression trees, with their values on NumPy arrays."""
