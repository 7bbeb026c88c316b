"""Problems: SDE quadrature from files, expressions or callables, and a catalogue of examples."""

from problems.catalogue import CATALOGUE
from problems.files import load_problem
from problems.paths import grid_cost, least_cost, path_oracle
from problems.sde import SDEProblem

__all__ = ["CATALOGUE", "SDEProblem", "grid_cost", "least_cost", "load_problem", "path_oracle"]
