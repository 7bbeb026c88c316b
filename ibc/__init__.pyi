from .core.errors import (
    IbcError,
    IbcWarning,
    InputError,
    LimitError,
    NonFiniteError,
    TapeTooShortError,
)
from .core.exact_or_bounded import Bounds
from .expressions import ExpressionError, read_expression
from .independence.by_enumeration import Independence, Witness, check_independence
from .independence.by_rank import check_affine
from .independence.constructions import Construction
from .independence.hash_collisions import Collision, worst_collision
from .laws.analysis import Analysis, Instance, WorstCase, analyse, worst_case
from .laws.bias import Bias
from .laws.sampled import SampledLaw, sample_law
from .laws.walk_setup import NotDeterministicError
from .ledger import Ledger, Prices
from .model.algorithm_as_function import RefinedAlgorithm
from .model.algorithm_as_maps import Algorithm
from .model.audit import (
    Audit,
    BudgetError,
    Draw,
    Evaluation,
    InfiniteCostError,
    RunStoppedError,
    run,
)
from .model.oracle import Oracle
from .model.subroutine import subroutine
from .profiling.profile import Profile, profile
from .sources.bit_source import BitSource
from .sources.random_reals import RandomReal
from .stretching.best import BestRun, best_run
from .stretching.generators import KWise, Nisan, SmallBias
from .stretching.stretched import repeated, stretch

__all__ = [
    "Algorithm",
    "Analysis",
    "Audit",
    "BestRun",
    "Bias",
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
    "KWise",
    "Ledger",
    "LimitError",
    "Nisan",
    "NonFiniteError",
    "NotDeterministicError",
    "Oracle",
    "Prices",
    "Profile",
    "RandomReal",
    "RefinedAlgorithm",
    "RunStoppedError",
    "SampledLaw",
    "SmallBias",
    "TapeTooShortError",
    "Witness",
    "WorstCase",
    "analyse",
    "best_run",
    "check_affine",
    "check_independence",
    "profile",
    "read_expression",
    "repeated",
    "run",
    "sample_law",
    "stretch",
    "subroutine",
    "worst_case",
    "worst_collision",
]
