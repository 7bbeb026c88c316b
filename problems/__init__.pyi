from .almost_constant import AlmostConstant, Fooling, adversary, one_random_number
from .catalogue import CATALOGUE
from .files import load_problem
from .levels import LevelProblem
from .lipschitz import QuadratureRule
from .paths import grid_cost, least_cost, path_oracle
from .sde import SDEProblem
from .sequences import binary_sequences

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
