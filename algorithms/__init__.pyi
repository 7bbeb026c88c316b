from .adaptive.estimation import Estimate, estimate
from .comparison import Comparison, compare
from .derandomisation import CostBoundError, derandomise, random_bit_lower_bound
from .diagnosis import Diagnosis, diagnose
from .euler import coupled_paths
from .fixed import multilevel
from .in_the_model import Derandomised, derandomise_multilevel, multilevel_algorithm
from .intervals import Interval
from .limits import CostLimitError
from .normal import quantised_normal
from .planning import Plan, plan
from .records import Replay, replay
from .results import LevelResult, Result
from .row_independence import RowReport, check_pair, check_rows, row_construction
from .schedule import Schedule
from .variants import VARIANTS

__all__ = [
    "VARIANTS",
    "Comparison",
    "CostBoundError",
    "CostLimitError",
    "Derandomised",
    "Diagnosis",
    "Estimate",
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
    "multilevel",
    "multilevel_algorithm",
    "plan",
    "quantised_normal",
    "random_bit_lower_bound",
    "replay",
    "row_construction",
]
