"""What a user would write instead: no accounting, and the library's own normals."""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np

from benchmarks.measuring import RATE, START, VOLATILITY

_BATCH = 1 << 13
_NORMALS_AT_ONCE = 1 << 16


@numba.njit
def _maximum_level(rng, level, samples):
    h = 0.5**level
    root, total = math.sqrt(h), 0.0
    for _ in range(samples):
        fine = coarse = fine_max = coarse_max = START
        if level == 0:
            total += max(fine, fine + RATE * fine + VOLATILITY * fine * rng.standard_normal())
            continue
        for _ in range(2 ** (level - 1)):
            first, second = root * rng.standard_normal(), root * rng.standard_normal()
            fine += RATE * fine * h + VOLATILITY * fine * first
            fine_max = max(fine_max, fine)
            fine += RATE * fine * h + VOLATILITY * fine * second
            fine_max = max(fine_max, fine)
            coarse += RATE * coarse * 2 * h + VOLATILITY * coarse * (first + second)
            coarse_max = max(coarse_max, coarse)
        total += fine_max - coarse_max
    return total / samples


@numba.njit
def _heston_step(s, v, h, one, other):
    root = math.sqrt(max(v, 0.0))
    noise = -0.5 * one + math.sqrt(0.75) * other
    return s - 0.01 * s * h + root * s * one, v + 4 * (0.25 - max(v, 0.0)) * h + root * noise


@numba.njit
def _heston_level(rng, level, samples):
    h = 0.5**level
    root, total = math.sqrt(h), 0.0
    for _ in range(samples):
        s, v, coarse_s, coarse_v = 100.0, 0.04, 100.0, 0.04
        for _ in range(max(1, 2**level // 2)):
            a, b = root * rng.standard_normal(), root * rng.standard_normal()
            s, v = _heston_step(s, v, h, a, b)
            if level:
                c, d = root * rng.standard_normal(), root * rng.standard_normal()
                s, v = _heston_step(s, v, h, c, d)
                coarse_s, coarse_v = _heston_step(coarse_s, coarse_v, 2 * h, a + c, b + d)
        total += max(s - 100, 0.0) - max(coarse_s - 100, 0.0)
    return math.exp(-0.01) * total / samples


def numba_loop(samples: Sequence[int], heston: bool = False) -> float:
    rng, one_level = np.random.default_rng(0), _heston_level if heston else _maximum_level
    return sum(one_level(rng, level, count) for level, count in enumerate(samples))


def _maxima(start: np.ndarray, top: np.ndarray, h: float, increments: np.ndarray):
    """Euler steps of this equation multiply, so NumPy can take a stretch of them at once."""
    path = start[:, None] * np.cumprod(1 + RATE * h + VOLATILITY * increments, axis=1)
    return path[:, -1], np.maximum(top, path.max(axis=1))


def numpy_batched(samples: Sequence[int], along_time: bool = False) -> float:
    """Vectorised across paths, and step by step. `along_time` uses a trick for this equation."""
    rng, estimate = np.random.default_rng(0), 0.0
    for level, count in enumerate(samples):
        h, steps = 0.5**level, 2**level
        for done in range(0, count, _BATCH):
            paths = min(_BATCH, count - done)
            fine, fine_max, coarse, coarse_max = np.full((4, paths), START)
            stretch = min(steps, max(2, 1 << (_NORMALS_AT_ONCE // paths).bit_length()))
            for _ in range(steps // stretch):
                increments = math.sqrt(h) * rng.standard_normal((stretch, paths))
                if along_time:
                    fine, fine_max = _maxima(fine, fine_max, h, increments.T)
                    if level:
                        pairs = increments[::2] + increments[1::2]
                        coarse, coarse_max = _maxima(coarse, coarse_max, 2 * h, pairs.T)
                    continue
                for k, increment in enumerate(increments):
                    fine *= 1 + RATE * h + VOLATILITY * increment
                    np.maximum(fine_max, fine, out=fine_max)
                    if k % 2:
                        coarse *= 1 + 2 * RATE * h + VOLATILITY * (increments[k - 1] + increment)
                        np.maximum(coarse_max, coarse, out=coarse_max)
            estimate += (fine_max - coarse_max if level else fine_max).sum() / count
    return estimate


def diffrax_paths(paths: int, steps: int) -> Callable[[], float]:
    """Euler under `jit` and `vmap`, on fine paths alone, with its cheapest Brownian motion."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def maximum(key):
        noise = diffrax.UnsafeBrownianPath((), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, s, _: RATE * s),
            diffrax.ControlTerm(lambda t, s, _: VOLATILITY * s, noise),
        )
        solution = diffrax.diffeqsolve(
            *(terms, diffrax.Euler(), 0, 1, 1 / steps, START),
            saveat=diffrax.SaveAt(t0=True, steps=True),
            adjoint=diffrax.ForwardMode(),
            max_steps=steps,
        )
        return solution.ys.max()

    mean = jax.jit(lambda keys: jax.vmap(maximum)(keys).mean())
    keys = jax.random.split(jax.random.key(0), paths)
    return lambda: float(mean(keys))


def _asian_option(points, **more):
    import qmcpy

    market = {"volatility": VOLATILITY, "start_price": START, "interest_rate": RATE}
    return qmcpy.FinancialOption(points, option="ASIAN", strike_price=100, **market, **more)


def qmcpy_asian(tolerance: float, seed: int) -> float:
    import qmcpy

    option = _asian_option(qmcpy.IIDStdUniform(seed=seed))
    return float(qmcpy.CubMLMC(option, rmse_tol=tolerance).integrate()[0])


def qmcpy_net(tolerance: float, seed: int) -> float:
    """The same Asian call on 32 exact steps, with a digital net and principal components."""
    import qmcpy

    option = _asian_option(qmcpy.DigitalNetB2(32, seed=seed))
    return float(qmcpy.CubQMCNetG(option, abs_tol=tolerance).integrate()[0])


def qmcpy_multilevel_net(tolerance: float, seed: int) -> float:
    import qmcpy

    option = _asian_option(qmcpy.DigitalNetB2(replications=32, seed=seed), d_coarsest=8)
    return float(qmcpy.CubMLQMC(option, rmse_tol=tolerance).integrate()[0])
