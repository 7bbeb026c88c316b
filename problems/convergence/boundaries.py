"""Where trial paths reach a boundary within a step: their stop, or a value that absorbs a state.

True paths end on the boundary. Those on a grid end at the next breakpoint, which lies beyond it.
"""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ibc.expressions.algebra import apply
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Call, Expression, Number, names_in, walk
from problems.convergence.branches import margin_of
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Stop
from problems.formulas.names import Floats, state_name, values_at

_HALVINGS = 52
# A crossing within this share of a step before a breakpoint lies on it, but for rounding.
_ROUNDING = 2.0**-38
# A coefficient vanishes if it is below this share of its size a step before. A root of a rounding
# error is about 1e-8.
_VANISHED = 1e-5
_MOST_ABSORBING = 16


@attrs.frozen(eq=False)
class Crossings:
    """The `breakpoints` at which paths first meet a condition, and the `places` where it begins.

    Both count steps. They lie past the last breakpoint for a path that never meets it.
    """

    breakpoints: Any
    places: Floats


def states_at(paths: Floats, places: Floats) -> Floats:
    """Return each path's states (n, r) at its own place, on the line between two breakpoints."""
    places = np.clip(places, 0, paths.shape[1] - 1)
    low, rows = np.floor(places).astype(int), np.arange(len(paths))
    start, end = paths[rows, low], paths[rows, np.ceil(places).astype(int)]
    return np.asarray(start + (places - low)[:, None] * (end - start))


def crossings_of(holds: Callable[[Floats, Any], Floats], paths: Floats, step: float) -> Crossings:
    """Locate by bisection where `holds(states, time)` turns true."""
    points = np.arange(paths.shape[1])
    met = holds(paths, points * step) == 1
    breakpoints = np.where(met.any(axis=1), met.argmax(axis=1), len(points))
    places, start = breakpoints * 1.0, states_at(paths, breakpoints - 1)
    move = states_at(paths, breakpoints) - start
    for width in 0.5 ** np.arange(1, _HALVINGS + 1):
        earlier = places - width
        x = start + (earlier - (breakpoints - 1))[:, None] * move
        places = np.where(holds(x, earlier * step) == 1, earlier, places)
    is_within = (breakpoints > 0) & (breakpoints < len(points)) & (breakpoints - places > _ROUNDING)
    return Crossings(breakpoints, np.where(is_within, places, breakpoints))


def zeros_of(margin: Expression, paths: Floats, step: float) -> Crossings:
    """Locate where a margin first reaches 0, from the side on which the paths start."""
    side = values_at(Plan([margin]), paths[:1, 0], 0)[0, 0]
    return crossings_of(Stop(apply("<=" if side > 0 else ">=", margin, 0)), paths, step)


def _is_a_floor(node: Expression) -> bool:
    """Say whether it keeps a value just off 0, as max(x, 1e-12) does. The noise then stays."""
    parts = node.arguments if isinstance(node, Call) and node.function == "max" else ()
    return any(isinstance(each, Number) and 0 < each.value < _VANISHED for each in parts)


@functools.lru_cache(maxsize=8)
def switches_of_the_noise(coefficients: Coefficients) -> list[tuple[int, Expression]]:
    """Return each margin at which a state's noise has a kink or a jump, if only it sets that."""
    found = (
        (i, margin)
        for i, row in enumerate(coefficients.b)
        for node in walk(*row)
        if names_in(margin := margin_of(node)) == {state_name(i)} and not _is_a_floor(node)
    )
    return [*dict.fromkeys(found)][:_MOST_ABSORBING]


def absorbed(
    coefficients: Coefficients, paths: Floats, step: float, before: Any
) -> tuple[Floats, Floats]:
    """Hold a state where its drift and its noise both vanish, as a population is held at 0.

    Only steps that end `before` a path's own breakpoint count. Return the paths, and wherever a
    state is held, its move in the step that took it there.
    """
    held, moves, points = paths.copy(), np.zeros_like(paths), np.arange(paths.shape[1])
    over_a_step = [step, *[step**0.5] * len(coefficients.b[0])]
    for i, margin in switches_of_the_noise(coefficients):
        own = Plan([coefficients.a[i], *coefficients.b[i]])
        found = zeros_of(margin, paths, step)
        last, there = (states_at(paths, e) for e in (found.breakpoints - 1, found.places))
        sizes = [abs(values_at(own, x, found.places * step)) @ over_a_step for x in (last, there)]
        stays = (sizes[1] < _VANISHED * sizes[0]) & (found.breakpoints < before)
        later = stays[:, None] & (points >= found.breakpoints[:, None])
        move = states_at(paths, found.breakpoints) - last
        held[..., i] = np.where(later, there[:, i, None], held[..., i])
        moves[..., i] = np.where(later, move[:, i, None], moves[..., i])
    return held, moves
