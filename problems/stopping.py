"""How fine a grid must be to resolve a stop: its dates, and the time that paths take to meet it."""

import math
from collections.abc import Iterator

import numpy as np

from ibc.expressions.algebra import ZERO, constant_of, derivative, minus
from ibc.expressions.tree import COMPARISONS, Call, Expression, Name, names_in, substitute, walk
from problems.forms import is_affine
from problems.formulas import TIME, Coefficients, Floats, Functional, Stop, reading_name
from problems.readings import At, Final

# A stop is resolved if no path meets it in so many steps, even one so many deviations out.
_STEPS = 4
_DEVIATIONS = 3
# So many levels earlier, a few paths in a hundred stop in their first step. That is fine enough.
_LEVELS_TO_SPARE = 3
# A path that stops even on this level starts on the boundary, and is served by the second.
_DEEPEST_LEVEL = 60
_LEVEL_ON_THE_BOUNDARY = 16


def parts_in_time(f: Functional) -> list[Expression]:
    """Return the largest parts of the stop and of f's conditions that depend on the time alone."""
    parts = [e.expression for e in f.readings if e.combine in ("max", "min")]
    if f.stop is not None:
        finals = {
            reading_name(k): e.expression for k, e in enumerate(f.readings) if isinstance(e, Final)
        }
        running = (e.expression for e in f.readings if e.combine and not isinstance(e, At))
        parts += [f.stop, *running, substitute(f.expression, finals)]

    def within(node: Expression) -> Iterator[Expression]:
        if names_in(node) == {TIME}:
            yield node
        elif isinstance(node, Call):
            for each in node.arguments:
                yield from within(each)

    return [*dict.fromkeys(each for part in parts for each in within(part) if each != Name(TIME))]


def switches_of(f: Functional) -> tuple[float, ...]:
    """Return the dates at which a condition such as t >= 0.5 turns, as shares of the horizon."""
    found = set()
    for node in (node for part in parts_in_time(f) for node in walk(part)):
        if isinstance(node, Call) and node.function in COMPARISONS:
            gap = minus(*node.arguments)
            if is_affine(gap, {TIME}) and (slope := constant_of(derivative(gap, TIME))):
                found.add(-constant_of(substitute(gap, {TIME: ZERO})) / slope / f.horizon)
    return tuple(sorted(each for each in found if 0 < each < 1))


def stopping_level(
    coefficients: Coefficients, stop: Expression, x0: tuple[float, ...], horizon: float
) -> int:
    """Return the level from which on nearly all paths take several steps to stop.

    On coarser grids they may all stop at the first breakpoint, level after level. No bits are
    drawn for this: Euler's steps follow some straight Brownian paths.
    """
    with np.errstate(all="ignore"):
        directions = _directions(coefficients.diffusion(np.array([x0]), 0)[0])

        def is_resolved(level: int) -> bool:
            h, x = horizon / 2**level, np.tile(x0, (len(directions), 1))
            increments = directions[:, :, None] * _DEVIATIONS * math.sqrt(h / _STEPS)
            for k in range(min(_STEPS, 2**level)):
                noise = (coefficients.diffusion(x, k * h) @ increments)[..., 0]
                x = x + coefficients.drift(x, k * h) * h + noise
                if (Stop(stop)(x, (k + 1) * h) == 1).any():
                    return False
            return True

        # Coarse steps may jump over the stop, so the levels are tried from the finest.
        level = _DEEPEST_LEVEL
        for stride in (6, 1):
            while level >= stride and is_resolved(level - stride):
                level -= stride
    return _LEVEL_ON_THE_BOUNDARY if level == _DEEPEST_LEVEL else max(0, level - _LEVELS_TO_SPARE)


def _directions(diffusion: Floats) -> Floats:
    """Return unit vectors both ways along each noise, each state's noise and their sum, and 0."""
    rows = diffusion / np.linalg.norm(diffusion, axis=1, keepdims=True)
    rows = np.vstack([np.eye(diffusion.shape[1]), rows, np.nansum(rows, axis=0)])
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.unique(np.vstack([rows, -rows, 0 * rows[0]]), axis=0)
