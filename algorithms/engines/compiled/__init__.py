"""The compiled engine. Only this package imports numba, and only a run that needs it loads it."""
