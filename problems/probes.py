"""Points and paths at which formulas are tried before any sample is taken. They draw no bits."""

import functools

import numpy as np

from problems.formulas import Coefficients, Floats

_DRIFT_STEPS = 256


def near_the_start(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return a point near x0 but not at it, where a factor may vanish."""
    shifts = coefficients.scales(x0, horizon) / 10 / np.arange(1, len(x0) + 1)
    return np.asarray(1.1 * np.array(x0) + shifts)


@functools.lru_cache(maxsize=8)
def drift_path(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return Euler's path (steps + 1, r) without any noise."""
    h, path = horizon / _DRIFT_STEPS, [np.array([x0], dtype=float)]
    with np.errstate(all="ignore"):
        for k in range(_DRIFT_STEPS):
            path.append(path[-1] + coefficients.drift(path[-1], k * h) * h)
    return np.vstack(path)


def directions_of(diffusion: Floats) -> Floats:
    """Return unit vectors both ways along each noise, each state's noise and their sum, and 0."""
    rows = diffusion / np.linalg.norm(diffusion, axis=1, keepdims=True)
    rows = np.vstack([np.eye(diffusion.shape[1]), rows, np.nansum(rows, axis=0)])
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.unique(np.vstack([rows, -rows, 0 * rows[0]]), axis=0)
