from .costs.limits import CostLimitError
from .costs.planning import Plan, plan
from .engines.plain import coupled_paths
from .estimators.adaptive.estimation import Estimate, estimate
from .estimators.fixed import multilevel
from .estimators.replaying import Replay, replay
from .estimators.results import LevelResult, Result
from .exact.adversary import Fooled, fool
from .exact.derandomisation import CostBoundError, derandomise, random_bit_lower_bound
from .exact.in_the_model import Derandomised, derandomise_multilevel, multilevel_algorithm
from .exact.row_independence import RowReport, check_pair, check_rows, row_construction
from .levels.schedule import Schedule
from .noise.normal import quantised_normal
from .noise.variants import VARIANTS
from .reports.adversary import fool_multilevel
from .reports.comparison import Comparison, Comparisons, compare
from .reports.diagnosis import Diagnosis, diagnose
from .stats.intervals import Interval

__all__ = [
    "VARIANTS",
    "Comparison",
    "Comparisons",
    "CostBoundError",
    "CostLimitError",
    "Derandomised",
    "Diagnosis",
    "Estimate",
    "Fooled",
    "Interval",
    "LevelResult",
    "Plan",
    "Replay",
    "Result",
    "RowReport",
    "Schedule",
    "check_pair",
    "check_rows",
    "compare",
    "coupled_paths",
    "derandomise",
    "derandomise_multilevel",
    "diagnose",
    "estimate",
    "fool",
    "fool_multilevel",
    "multilevel",
    "multilevel_algorithm",
    "plan",
    "quantised_normal",
    "random_bit_lower_bound",
    "replay",
    "row_construction",
]
