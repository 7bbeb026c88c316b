from .loading.catalogue import CATALOGUE
from .loading.problem_files import load_problem
from .sde.level_problem import LevelProblem
from .sde.path_oracle import grid_cost, least_cost, path_oracle
from .sde.problem import SDEProblem
from .textbook.almost_constant import AlmostConstant, Fooling, adversary, one_random_number
from .textbook.binary_sequences import binary_sequences
from .textbook.lipschitz_quadrature import QuadratureRule

__all__ = [
    "CATALOGUE",
    "AlmostConstant",
    "Fooling",
    "LevelProblem",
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
