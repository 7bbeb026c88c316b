"""Choose L, N_ℓ and q from a run's own statistics, in the manner of Giles' adaptive algorithm."""
