from .adversary.fooling import fool
from .adversary.result import Fooled
from .costs.limits import CostLimitError
from .costs.planning import Plan, plan
from .derandomising.lemma import CostBoundError, derandomise, random_bit_lower_bound
from .derandomising.multilevel import Derandomised, derandomise_multilevel, multilevel_algorithm
from .engines.plain import coupled_paths
from .estimators.adaptive.estimation import estimate
from .estimators.adaptive.result import Estimate
from .estimators.fixed import multilevel
from .estimators.replaying import Replay, replay
from .estimators.results import LevelResult, Result
from .levels.schedule import Schedule
from .noise.normal import quantised_normal
from .noise.variants import VARIANTS
from .reports.adversary import fool_multilevel
from .reports.comparison import Comparison, Comparisons, compare
from .reports.diagnosis import Diagnosis, diagnose
from .row_checks.independence import RowReport, check_pair, check_rows, row_construction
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
