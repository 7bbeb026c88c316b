"""Problems: SDE quadrature with a catalogue, and small problems whose worst case is known."""

from problems.almost_constant import AlmostConstant, Fooling, adversary, one_random_number
from problems.catalogue import CATALOGUE
from problems.files import load_problem
from problems.lipschitz import QuadratureRule
from problems.paths import grid_cost, least_cost, path_oracle
from problems.sde import SDEProblem
from problems.sequences import binary_sequences

__all__ = [
    "CATALOGUE",
    "AlmostConstant",
    "Fooling",
    "QuadratureRule",
    "SDEProblem",
    "adversary",
    "binary_sequences",
    "grid_cost",
    "least_cost",
    "load_problem",
    "one_random_number",
    "path_oracle",
]
