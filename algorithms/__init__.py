"""Multilevel Euler algorithms for E f(X) that use only random bits, with their exact costs."""

from algorithms.adaptive.estimation import Estimate, estimate
from algorithms.comparison import Comparison, compare
from algorithms.derandomisation import CostBoundError, derandomise, random_bit_lower_bound
from algorithms.diagnosis import Diagnosis, diagnose
from algorithms.euler import coupled_paths
from algorithms.fixed import multilevel
from algorithms.in_the_model import Derandomised, derandomise_multilevel, multilevel_algorithm
from algorithms.intervals import Interval
from algorithms.limits import CostLimitError
from algorithms.normal import quantised_normal
from algorithms.planning import Plan, plan
from algorithms.records import Replay, replay
from algorithms.results import LevelResult, Result
from algorithms.row_independence import RowReport, check_pair, check_rows, row_construction
from algorithms.schedule import Schedule
from algorithms.variants import VARIANTS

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
