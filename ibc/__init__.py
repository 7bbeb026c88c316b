"""Information-based complexity with random bits: algorithms, their runs and their laws."""

from ibc.affine import check_affine
from ibc.analysis import Analysis, Bounds, Instance, WorstCase, analyse, worst_case
from ibc.audit import Audit, BudgetError, Draw, Evaluation, InfiniteCostError, RunStoppedError, run
from ibc.bits import BitSource
from ibc.errors import (
    IbcError,
    IbcWarning,
    InputError,
    LimitError,
    NonFiniteError,
    TapeTooShortError,
)
from ibc.expressions import ExpressionError, read_expression
from ibc.independence import Construction, Independence, Witness, check_independence
from ibc.ledger import Ledger, Prices
from ibc.model import Algorithm
from ibc.oracle import Oracle
from ibc.reals import RandomReal
from ibc.refined import RefinedAlgorithm
from ibc.walk import NotDeterministicError

__all__ = [
    "Algorithm",
    "Analysis",
    "Audit",
    "BitSource",
    "Bounds",
    "BudgetError",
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
]
