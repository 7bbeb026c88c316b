"""The order of a positive sequence T that satisfies a linear recurrence for all large n."""
