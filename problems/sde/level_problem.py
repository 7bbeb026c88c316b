"""A user's own multilevel problem, given by the level function that they already have."""

import numbers
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, NonFiniteError, is_function, quoted, whole_number
from ibc.showing.pages import Page, Shown
from problems.formulas.names import Floats
from problems.sde.problem import as_exact
from problems.sde.problem_summary import caption_of
from problems.sde.python_functions import checked_array


@attrs.frozen(eq=False)
class LevelProblem(Shown):
    """E P, for any quantity P that has approximations P_0, P_1, … made from uniform numbers.

    `plan`, `multilevel`, `estimate`, `diagnose` and `compare` take it in place of an SDE.

    Parameters
    ----------
    sample : callable
        `sample(level, u)` gets cell midpoints in (0, 1), with shape (n, words(level)), and returns
        the pair (fine, coarse), each with shape (n,). Level 0 ignores coarse. Above it, coarse
        must have the mean that fine has one level below. All its randomness must come from `u`.
    words : callable
        `words(level)` is the number of uniform numbers that one sample needs.
    cost : callable
        `cost(level)` is the information cost of one evaluation, a whole number. A sample above
        level 0 pays cost(level) + cost(level − 1).
    name : str, optional
        What tables call the problem.
    exact : float, optional
        E P, where it is known.

    Raises
    ------
    InputError
        If an argument is not a function; or, in a run, if one returns the wrong shape or kind.
    NonFiniteError
        In a run, if `sample` returns an infinite value or a NaN.

    Examples
    --------
    The mean of exp(U), with ever more terms of the exponential series:

    >>> import math
    >>> from algorithms import Schedule, multilevel
    >>> def sample(level, u):
    ...     terms = [u[:, 0] ** k / math.factorial(k) for k in range(level + 2)]
    ...     return sum(terms), sum(terms[:-1])
    >>> problem = LevelProblem(sample, words=lambda level: 1, cost=lambda level: level + 2)
    >>> result = multilevel(problem, Schedule([100_000, 10_000, 1000, 100, 100], q=16))
    >>> round(result.estimate, 1), result.ledger.information_cost
    (1.7, 259000)
    """

    sample: Callable[[int, Floats], Any] = attrs.field(validator=is_function, repr=False)
    words: Callable[[int], int] = attrs.field(validator=is_function, repr=False)
    cost: Callable[[int], int] = attrs.field(validator=is_function, repr=False)
    name: str = attrs.field(default="problem", kw_only=True)
    exact: float | None = attrs.field(default=None, converter=as_exact, kw_only=True)

    def _page(self) -> Page:
        return caption_of(self).page("a level function")

    def words_on(self, level: int) -> int:
        """Return words(level), checked."""
        return _count(f"words({level})", self.words(level))

    def cost_on(self, level: int) -> int:
        """Return cost(level), checked."""
        return _count(f"cost({level})", self.cost(level))

    def values_on(self, level: int, u: Floats) -> Floats:
        """Return what `sample` gives, checked, with shape (1, n) on level 0 and (2, n) above."""
        pair, label = self.sample(level, u), f"on level {level}, sample"
        stacked = isinstance(pair, np.ndarray) and pair.ndim == 2 and pair.shape[1] == len(u) != 2
        if not (stacked or isinstance(pair, tuple | list)) or len(pair) != 2:
            got = (
                f"an array of shape {pair.shape}" if isinstance(pair, np.ndarray) else quoted(pair)
            )
            raise InputError(
                f"{label} returned {got}, but must return the pair (fine, coarse), each with "
                f"shape ({len(u)},). On level 0, coarse may be None."
            )
        named = list(zip(("fine", "coarse"), pair, strict=True))[: 2 if level else 1]
        values = np.array([checked_array(f"{label}'s {k}", v, (len(u),), ()) for k, v in named])
        if not np.isfinite(values).all():
            which, row = np.argwhere(~np.isfinite(values))[0]
            raise NonFiniteError(
                f"{label} returned the non-finite {named[which][0]} value {values[which, row]}, "
                f"for row {row} of u. Guard its roots, logs and divisions."
            )
        return values


def _count(name: str, value: Any) -> int:
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral) and not whole:
        raise InputError(f"{name} is {quoted(value)}, but counts are exact. Round it up.")
    return whole_number(name, int(value) if whole else value, 1)
