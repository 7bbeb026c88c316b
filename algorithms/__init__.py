"""Multilevel Euler algorithms for E f(X) that use only random bits, with their exact costs."""

from algorithms.euler import coupled_paths
from algorithms.fixed import multilevel
from algorithms.intervals import Interval
from algorithms.limits import CostLimitError
from algorithms.normal import quantised_normal
from algorithms.planning import Plan, plan
from algorithms.results import LevelResult, Result
from algorithms.schedule import Schedule
from algorithms.variants import VARIANTS

__all__ = [
    "VARIANTS",
    "CostLimitError",
    "Interval",
    "LevelResult",
    "Plan",
    "Result",
    "Schedule",
    "coupled_paths",
    "multilevel",
    "plan",
    "quantised_normal",
]
