"""Milstein's scheme without Lévy areas.

With m = b·ΔW, a step is x + a·h + m + ½·Σ_jk ∂_k b_·j·(m_k·ΔW_j − b_kj·h). If the noise commutes,
that is the whole scheme. If not, Giles and Szpruch's antithetic path makes up for the areas.
"""

import itertools

import attrs
import numpy as np

from algorithms.schemes.sampled_extremes import with_sampled_extremes
from algorithms.schemes.scheme import STEP, Scheme, Stages, Stepping, increment
from algorithms.schemes.survival import with_survival_probability
from ibc.core.errors import LimitError
from ibc.expressions.algebra import ZERO, derivative, minus, plus, times
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Expression, Name, names_in
from problems.formulas.coefficients import Coefficients
from problems.formulas.names import TIME, state_name
from problems.formulas.path_readings import PathMax, PathMin

MAX_DERIVATIVES = 50_000

_TRIED_POINTS = 64


def _derivatives_of(coefficients: Coefficients) -> dict[tuple[int, int, int], Expression]:
    """Return ∂b_ij/∂x_k under the key (i, j, k), for all that are not 0."""
    keys = [
        (i, j, int(name[1:]))
        for i, row in enumerate(coefficients.b)
        for j, entry in enumerate(row)
        for name in sorted(names_in(entry) - {TIME})
    ]
    if len(keys) > MAX_DERIVATIVES:
        raise LimitError(
            f"the diffusion has {len(keys)} derivatives, past the limit of {MAX_DERIVATIVES} for "
            "Milstein's scheme. Use Euler's."
        )
    found = {(i, j, k): derivative(coefficients.b[i][j], state_name(k)) for i, j, k in keys}
    return {key: slope for key, slope in found.items() if slope != ZERO}


def _step(coefficients: Coefficients) -> Stages:
    entries: dict[str, Expression] = {}

    def named(i: int, j: int, entry: Expression) -> Expression:
        if entry == ZERO:
            return ZERO
        entries[f"b{i}_{j}"] = entry
        return Name(f"b{i}_{j}")

    b = [[named(i, j, e) for j, e in enumerate(row)] for i, row in enumerate(coefficients.b)]
    noise = {
        f"m{i}": plus(*(times(entry, increment(j)) for j, entry in enumerate(row)))
        for i, row in enumerate(b)
    }
    second: list[list[Expression]] = [[] for _ in b]
    for (i, j, k), slope in _derivatives_of(coefficients).items():
        if any(entry != ZERO for entry in b[k]):
            area = minus(times(Name(f"m{k}"), increment(j)), times(b[k][j], STEP))
            second[i].append(times(slope, area))
    moved = {
        state_name(i): plus(
            Name(state_name(i)), times(a, STEP), Name(f"m{i}"), times(0.5, plus(*second[i]))
        )
        for i, a in enumerate(coefficients.a)
    }
    return entries, noise, moved


def commutes(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> bool:
    """Say whether Σ_k b_kl·∂_k b_ij is symmetric in j and l, at some points around x0.

    A wrong answer only changes how fast the variances fall: the sum telescopes either way.
    """
    r, d, slopes = len(x0), len(coefficients.b[0]), _derivatives_of(coefficients)
    if d == 1 or not slopes:
        return True
    spread = np.sin(np.outer(np.arange(1, _TRIED_POINTS + 1), np.sqrt(np.arange(2, r + 3))))
    x = (
        np.array(x0) * (1 + spread[:, :r] / 2)
        + spread[:, 1:] * coefficients.scales(x0, horizon) / 10
    )
    names = {TIME: 0.37 * horizon, **{state_name(i): x[:, i] for i in range(r)}}
    with np.errstate(all="ignore"):
        b = coefficients.diffusion(x, names[TIME])
        for _, group in itertools.groupby(slopes.items(), lambda item: item[0][0]):
            product = np.zeros((_TRIED_POINTS, d, d))
            for (_, j, k), slope in group:
                product[:, j] += np.reshape(evaluate(slope, names), (-1, 1)) * b[:, k]
            gap = abs(product - product.swapaxes(1, 2)).max(axis=(1, 2))
            if (gap > 1e-9 * abs(product).max(axis=(1, 2))).any():
                return False
    return True


def _refined(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    antithetic = not commutes(coefficients, stepping.x0, stepping.functional.horizon)
    stepping = attrs.evolve(stepping, antithetic=antithetic)
    extremes = (each for each in stepping.functional.readings if each.is_extreme)
    if any(type(each) not in (PathMax, PathMin) for each in extremes):
        return attrs.evolve(
            stepping, why_grid_only="f reads an extreme other than pathmax or pathmin"
        )
    found = with_survival_probability(stepping, coefficients)
    return found or with_sampled_extremes(stepping, coefficients)


MILSTEIN = Scheme(
    name="milstein",
    step=_step,
    counts=("drift_calls", "diffusion_calls", "derivative_calls"),
    strong_order=1.0,
    refine=_refined,
)
