"""The oracle for f on piecewise linear paths, and the paper's two costs of a path.

A path is the array (steps + 1, r) of its values at equidistant breakpoints.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ibc.core.errors import NonFiniteError
from ibc.model.oracle import Oracle
from problems.formulas.names import Floats
from problems.sde.problem import SDEProblem, check_problem


def _breakpoints(path: ArrayLike) -> Floats:
    points = np.atleast_1d(np.asarray(path, dtype=np.float64))
    return points.reshape(len(points), -1)


def grid_cost(path: ArrayLike) -> int | float:
    """2^ℓ + 1 for a path given on 2^ℓ steps, whatever r is; infinite on any other grid.

    Parameters
    ----------
    path : array_like
        Its values at equidistant breakpoints, with shape (steps + 1, r) or (steps + 1,).

    Returns
    -------
    int or float

    Examples
    --------
    >>> from problems import grid_cost
    >>> grid_cost([0, 1, 2, 3, 4]), grid_cost([0, 1, 2, 3])
    (5, inf)
    """
    points = len(_breakpoints(path))
    return points if points > 1 and (points - 1).bit_count() == 1 else math.inf


def least_cost(path: ArrayLike) -> int | float:
    """2^ℓ + 1 for the coarsest dyadic grid that holds all the path's kinks; infinite if none does.

    Kinks are found exactly, in the floats given.

    Parameters
    ----------
    path : array_like
        As for `grid_cost`.

    Returns
    -------
    int or float

    Examples
    --------
    >>> from problems import least_cost
    >>> least_cost([0, 1, 2, 3, 4]), least_cost([0, 1, 2, 1, 0])
    (2, 3)
    """
    points = _breakpoints(path)
    if len(points) < 2 or not np.isfinite(points).all():
        return math.inf
    steps = len(points) - 1
    exact = [[Fraction(value) for value in point] for point in points.tolist()]
    kinks = [
        k
        for k in range(1, steps)
        if any(a + c != 2 * b for a, b, c in zip(*exact[k - 1 : k + 2], strict=True))
    ]
    coarsest = steps // math.gcd(steps, *kinks)
    return coarsest + 1 if coarsest.bit_count() == 1 else math.inf


def path_oracle(
    problem: SDEProblem, cost: Callable[[ArrayLike], int | float] = grid_cost
) -> Oracle:
    """Return the oracle that evaluates the problem's f at one path.

    Parameters
    ----------
    problem : SDEProblem
    cost : callable, optional
        That of a path: `grid_cost`, `least_cost` or your own.

    Returns
    -------
    Oracle

    Raises
    ------
    InputError
        If the problem is no SDE.
    NonFiniteError
        In a run, if f is infinite or NaN.

    Examples
    --------
    >>> from ibc import run
    >>> from problems import load_problem, path_oracle
    >>> audit = run(lambda source, f: f([0, 3, 1]), path_oracle(load_problem("brownian-max")))
    >>> audit.value, audit.ledger.information_cost
    (3.0, 3)
    """
    check_problem(problem)

    def evaluate(path: ArrayLike) -> float:
        points = _breakpoints(path)
        with np.errstate(all="ignore"):
            value = float(problem.functional(points[None])[0])
        if not math.isfinite(value):
            raise NonFiniteError(
                f"f is {value} on a path of {len(points) - 1} steps. Guard its roots, logs and "
                "divisions."
            )
        return value

    return Oracle(evaluate, cost)
