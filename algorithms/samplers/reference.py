"""E f(X) for an f in Lip₁, to measure errors against: true normals, and Euler's bias taken out.

A multilevel sum over seven fine levels gives the mean on the finest. Such an f has a bias of
order √h, so the corrections beyond are extrapolated from the last three at that rate. Their sum
also goes into the margin in full, which then covers any faster rate as well.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from algorithms.engines.plain import coupled_paths
from algorithms.stats.intervals import half_width
from algorithms.stats.moments import Moments
from problems.formulas.names import Floats
from problems.sde.problem import SDEProblem

CONFIDENCE = 0.95
LEVELS = 7

# The number of paths on the first level: for r = d = 1, and the least for any larger problem. Each
# further level takes half as many.
_PATHS, _FEWEST_PATHS = 1 << 14, 1 << 11
_EXTRAPOLATED_FROM = 3
_BATCH_FLOATS = 1 << 22


@attrs.frozen(kw_only=True)
class Reference:
    """`value` includes `discretisation`, the estimate of all that lies beyond `level`."""

    value: float
    std_error: float
    discretisation: float
    margin: float
    level: int


def reference_value(
    problem: SDEProblem, f: Callable[[Floats], Floats], level: int, seed: int
) -> Reference:
    """Estimate E f(X) from paths of up to 2^level steps. f takes a batch of paths."""
    generator, width = np.random.default_rng(seed), max(len(problem.x0), problem.noises)
    first, found = level - LEVELS + 1, []
    for each in range(first, level + 1):
        count = max(_PATHS // width, _FEWEST_PATHS) >> (each - first)
        size, moments = max(1, _BATCH_FLOATS // (width << each)), Moments()
        for done in range(0, count, size):
            shape = (min(size, count - done), 1 << each, problem.noises)
            fine, coarse = coupled_paths(problem, generator.standard_normal(shape))
            moments += Moments.of(f(fine) if each == first else f(fine) - f(coarse))
        found.append(moments)
    means, errors = np.array([(each.mean, each.error) for each in found]).T
    # If corrections fall by √2 a level, those beyond add up to the last one over √2 − 1.
    back = np.arange(LEVELS)[::-1]
    beyond = (back < _EXTRAPOLATED_FROM) * 2 ** (-back / 2) / (math.sqrt(2) - 1)
    beyond /= _EXTRAPOLATED_FROM
    discretisation, std_error = float(beyond @ means), math.hypot(*(1 + beyond) * errors)
    student = half_width("normal", CONFIDENCE, 1, found[-1].count - 1)
    assert student is not None
    return Reference(
        value=math.fsum(means) + discretisation,
        std_error=std_error,
        discretisation=discretisation,
        margin=student * std_error + abs(discretisation),
        level=level,
    )
