"""Points and paths at which formulas are tried before any sample is taken. They draw no bits."""

import functools

import numpy as np

from problems.formulas import Coefficients, Floats

_DRIFT_LEVEL = 8


def near_the_start(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return a point near x0 but not at it, where a factor may vanish."""
    shifts = coefficients.scales(x0, horizon) / 10 / np.arange(1, len(x0) + 1)
    return np.asarray(1.1 * np.array(x0) + shifts)


def drift_paths(
    coefficients: Coefficients,
    x0: tuple[float, ...],
    horizon: float,
    level: int,
    pushes: Floats | None = None,
) -> Floats:
    """Return Euler's paths (steps + 1, n, r) without noise, with each of n pushes as more drift."""
    pushes = np.zeros((1, len(x0))) if pushes is None else pushes
    h, paths = horizon / 2**level, [np.array(x0) + 0 * pushes]
    with np.errstate(all="ignore"):
        for k in range(2**level):
            paths.append(paths[-1] + (coefficients.drift(paths[-1], k * h) + pushes) * h)
    return np.array(paths)


@functools.lru_cache(maxsize=8)
def drift_path(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return a fine path (steps + 1, r) of the drift alone."""
    return drift_paths(coefficients, x0, horizon, _DRIFT_LEVEL)[:, 0]


def directions_of(diffusion: Floats) -> Floats:
    """Return unit vectors both ways along each noise, each state's noise and their sum, and 0."""
    rows = diffusion / np.linalg.norm(diffusion, axis=1, keepdims=True)
    rows = np.vstack([np.eye(diffusion.shape[1]), rows, np.nansum(rows, axis=0)])
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.unique(np.vstack([rows, -rows, 0 * rows[0]]), axis=0)
