"""Error bars that suit a variant's independence. They cover sampling error, and not bias.

Independent samples have the central limit theorem. Pairwise independent ones keep the variance and
lose that theorem, so they get Chebyshev's inequality, or a median of independent replicates.
"""

import math
import numbers
from typing import Any

import attrs

from ibc.core.errors import InputError, quoted

COVERS = "sampling error, not bias"
# Means under several shifts count as equal if their spread is below this share of what independent
# samples would give: the rest is rounding.
AGREEING_SHIFTS = 1e-9


@attrs.frozen
class Interval:
    """An interval for the mean of the estimator. It covers sampling error, and not bias.

    Attributes
    ----------
    low, high : float or None
        None is unknown.
    confidence : float
    method : {"normal", "chebyshev", "median-of-replicates", "replicates"}
        The first needs independent samples, and the last is that of `sobol`.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = multilevel(load_problem("call"), Schedule.from_eps(0.1), "bit")
    >>> result.interval.method, result.interval.low < result.estimate < result.interval.high
    ('normal', True)
    """

    low: float | None
    high: float | None
    confidence: float
    method: str

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of the commands' `interval` key."""
        return {**attrs.asdict(self), "covers": COVERS}


def check_confidence(confidence: Any) -> float:
    """Return the confidence as a float, or raise unless it lies strictly between 0 and 1."""
    if not (isinstance(confidence, numbers.Real) and 0 < float(confidence) < 1):
        raise InputError(
            f"confidence must lie strictly between 0 and 1, as in 0.95, not {quoted(confidence)}."
        )
    return float(confidence)


def method_for(independent: bool, replicates: int) -> str:
    """Choose the method. The median of two replicates is their mean, so two use Chebyshev."""
    if independent:
        return "normal"
    return "chebyshev" if replicates < 3 else "median-of-replicates"


def half_width(method: str, confidence: float, replicates: int, freedom: float) -> float | None:
    """Return the half-width, in standard errors of the mean of all replicates.

    The variance is itself an estimate, with `freedom` degrees of freedom. So no interval is
    narrower than Student's. Chebyshev's inequality needs the true variance, and k standard errors
    of one that rests on fewer than k samples say nothing: then the answer is None.
    """
    from scipy.special import betaincinv, stdtrit

    miss = 1 - confidence
    student = float(-stdtrit(freedom, miss / 2))
    if method in ("normal", "replicates"):
        return student
    if freedom + 1 < 1 / math.sqrt(miss):
        return None
    if method == "chebyshev":
        return max(student, 1 / math.sqrt(miss))
    # A replicate misses by k of its own standard errors with probability at most p = 1/k². The
    # median misses only if half of them do, a binomial tail that this p makes equal to `miss`.
    half = (replicates + 1) // 2
    p = float(betaincinv(half, replicates - half + 1, miss))
    return max(student, math.sqrt(replicates / p))
