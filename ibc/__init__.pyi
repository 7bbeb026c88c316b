from .affine import check_affine
from .audit import Audit, BudgetError, Draw, Evaluation, InfiniteCostError, RunStoppedError, run
from .bits import BitSource
from .collisions import Collision, worst_collision
from .constructions import Construction
from .errors import (
    IbcError,
    IbcWarning,
    InputError,
    LimitError,
    NonFiniteError,
    TapeTooShortError,
)
from .exact.analysis import Instance, WorstCase, analyse, worst_case
from .exact.bounds import Bounds
from .exact.law import Analysis
from .exact.subject import NotDeterministicError
from .expressions import ExpressionError, read_expression
from .independence import Independence, Witness, check_independence
from .ledger import Ledger, Prices
from .model import Algorithm
from .oracle import Oracle
from .reals import RandomReal
from .refined import RefinedAlgorithm

__all__ = [
    "Algorithm",
    "Analysis",
    "Audit",
    "BitSource",
    "Bounds",
    "BudgetError",
    "Collision",
    "Construction",
    "Draw",
    "Evaluation",
    "ExpressionError",
    "IbcError",
    "IbcWarning",
    "Independence",
    "InfiniteCostError",
    "InputError",
    "Instance",
    "Ledger",
    "LimitError",
    "NonFiniteError",
    "NotDeterministicError",
    "Oracle",
    "Prices",
    "RandomReal",
    "RefinedAlgorithm",
    "RunStoppedError",
    "TapeTooShortError",
    "Witness",
    "WorstCase",
    "analyse",
    "check_affine",
    "check_independence",
    "read_expression",
    "run",
    "worst_case",
    "worst_collision",
]
