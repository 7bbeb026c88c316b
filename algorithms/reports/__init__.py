"""Reports made of many runs: the comparison of variants, and the diagnosis of convergence."""
