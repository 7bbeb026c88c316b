"""The coupled Euler schemes, in plain NumPy: Section 3 of the paper."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ibc.errors import InputError, NonFiniteError
from ibc.ledger import Ledger
from problems.formulas import Floats
from problems.sde import SDEProblem, check_problem


def euler(problem: SDEProblem, increments: Floats) -> tuple[Floats, Ledger]:
    """Run X_k = X_{k−1} + h·a + b·V_k on increments (n, steps, d). Return paths (n, steps + 1, r).

    The terms are added in the order in which the compiled engine adds them.
    """
    paths, steps, noises = increments.shape
    h = problem.horizon / steps
    points = np.empty((steps + 1, paths, len(problem.x0)))
    points[0] = problem.x0
    drift_calls = diffusion_calls = 0
    for k in range(steps):
        x = points[k]
        moved = x + problem.drift(x, k * h) * h
        drift_calls += len(x)
        b = problem.diffusion(x, k * h)
        diffusion_calls += len(x)
        for j in range(noises):
            moved += b[:, :, j] * increments[:, k, j, None]
        points[k + 1] = moved
        if not np.isfinite(moved).all():
            points[k + 1 :] = moved  # the user's functions are spared such a state
            break
    return points.swapaxes(0, 1), Ledger(drift_calls=drift_calls, diffusion_calls=diffusion_calls)


def sample_paths(
    problem: SDEProblem, normals: Floats, coupled: bool
) -> tuple[list[Floats], Ledger]:
    """Return the fine paths for normals (n, steps, d), and if `coupled` the coarse ones too."""
    steps = normals.shape[1]
    fine = normals * math.sqrt(problem.horizon / steps)
    drivers = [fine, fine[:, 0::2] + fine[:, 1::2]] if coupled else [fine]
    with np.errstate(all="ignore"):
        runs = [euler(problem, increments) for increments in drivers]
    return [paths for paths, _ in runs], sum((ledger for _, ledger in runs), Ledger())


def coupled_paths(problem: SDEProblem, normals: ArrayLike) -> tuple[Floats, Floats]:
    """Return the fine paths (n, m + 1, r) and the coarse ones (n, m/2 + 1, r), for an even m.

    `normals` has shape (n, m, d) and unit scale: true normals give the classical scheme, and
    quantised ones the random-bit scheme. A coarse increment is the sum of two fine ones.
    """
    check_problem(problem)
    array = np.asarray(normals, np.float64)
    if array.ndim != 3 or array.shape[1] % 2 or not array.size or array.shape[2] != problem.noises:
        raise InputError(
            f"normals has shape {array.shape}, but needs (paths, an even number of steps, "
            f"{problem.noises})."
        )
    (fine, coarse), _ = sample_paths(problem, array, coupled=True)
    if not (np.isfinite(fine).all() and np.isfinite(coarse).all()):
        raise _path_not_finite((array.shape[1] - 1).bit_length())
    return fine, coarse


def _path_not_finite(level: int) -> NonFiniteError:
    return NonFiniteError(
        f"a path turned non-finite (infinite or NaN) on level {level}. Euler steps can leave the "
        "true solution's range: guard roots and logs, as in sqrt(max(x, 0)), and look for a drift "
        "that blows up on coarse steps."
    )


def check_finite(values: Floats, level: int) -> None:
    """Raise if an engine marked a path (with inf) or a value of f (with NaN) as not finite."""
    if np.isfinite(values).all():
        return
    if np.isinf(values).any():
        raise _path_not_finite(level)
    raise NonFiniteError(
        f"a value of f is non-finite (infinite or NaN) on level {level}. Guard the roots, logs and "
        "divisions in f, or scale it down."
    )
