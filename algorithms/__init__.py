"""Multilevel Euler algorithms for E f(X) that use only random bits, with their exact costs."""

from algorithms.derandomisation import CostBoundError, derandomise, random_bit_lower_bound
from algorithms.euler import coupled_paths
from algorithms.fixed import multilevel
from algorithms.in_the_model import Derandomised, derandomise_multilevel, multilevel_algorithm
from algorithms.intervals import Interval
from algorithms.limits import CostLimitError
from algorithms.normal import quantised_normal
from algorithms.planning import Plan, plan
from algorithms.results import LevelResult, Result
from algorithms.schedule import Schedule
from algorithms.variants import VARIANTS

__all__ = [
    "VARIANTS",
    "CostBoundError",
    "CostLimitError",
    "Derandomised",
    "Interval",
    "LevelResult",
    "Plan",
    "Result",
    "Schedule",
    "coupled_paths",
    "derandomise",
    "derandomise_multilevel",
    "multilevel",
    "multilevel_algorithm",
    "plan",
    "quantised_normal",
    "random_bit_lower_bound",
]
