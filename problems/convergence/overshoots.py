"""The bias from a jump of f between a boundary and the point beyond it where the grid ends a path.

A share of the true paths ends exactly on the boundary: at a deadline, at a barrier, or where a
state is absorbed. If f jumps there, or just beyond, all grids put those paths on the same wrong
side, and their levels agree. So f is evaluated on trial paths with the overshoot taken back.
"""

from collections.abc import Callable, Collection
from typing import Any

import attrs
import numpy as np

from ibc.expressions.algebra import ZERO, apply, minus
from ibc.expressions.numeric import NUMPY, Operations, evaluate
from ibc.expressions.tree import COMPARISONS, Call, names_in, rewrite, walk
from problems.convergence.boundaries import (
    Crossings,
    absorbed,
    crossings_of,
    states_at,
    switches_of_the_noise,
)
from problems.convergence.traits import Overshoot
from problems.convergence.trial_paths import Flags, TrialPaths
from problems.formulas.form_checks import is_affine, is_zero
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import TIME, Floats, state_name
from problems.formulas.path_readings import Stopped
from problems.formulas.sde_formulas import Formulas

# Two sides of a comparison tie if it switches within this share of a step from the boundary.
_TIE = 2.0**-36
# The share of its overshoot that is left to a path which a Brownian bridge ends.
_BRIDGED = 1e-7
# A bias that the levels show falls with the overshoot. It is tried with this share of it.
_SHRUNK = 1 / 4
# f is taken to follow the overshoot on a path if it departs from a line by less than this share.
_CURVED = 0.1
# The standard errors by which the paths must show a bias.
_SURE = 5
# A comparison's sides meet on finer grids if they lie within _REACH overshoots of each other, and
# _FALL times as far apart two levels below.
_REACH, _FALL = 3, 1.7
_MOST_TESTS = 64


def may_overshoot(formulas: Formulas) -> bool:
    """Say whether f reads where a path stops, or a state may be absorbed, and f may be steep."""
    f = formulas.functional
    read = [each.expression for each in f.readings if not isinstance(each, Stopped)]
    if all(is_affine(each, names_in(each)) for each in (f.expression, *read)):
        return False
    reads_the_end = f.stop is not None and not f.ignores_where_it_stops
    absorbing = {state_name(i) for i, _ in switches_of_the_noise(formulas.coefficients)}
    return reads_the_end or any(absorbing & names_in(each) for each in read)


def _with_ties(is_on_it: Flags) -> Operations:
    """Return operations for paths that end just beyond a boundary, followed by those just before.

    A jump between the two lies on the boundary. It takes its value there if the path `is_on_it`,
    and else its value beyond. An equality holds in either case, since nothing else can be meant.
    """

    def tied(name: str) -> Callable[..., Any]:
        def operation(*operands: Any) -> Any:
            values = NUMPY[name](*operands)
            if not np.ndim(values):
                return values
            if name in COMPARISONS:
                sides, there = np.sign(np.subtract(*operands)), NUMPY[name](0, 0)
            else:
                sides, there = values, np.split(np.round(operands[0]), 2)[0]
            ties = np.not_equal(*np.split(sides, 2))
            counts = ties if name in ("==", "!=") else (ties.T & is_on_it).T
            return np.concatenate([np.where(counts, there, np.split(values, 2)[0])] * 2)

        return operation

    found = {name: tied(name) for name in (*COMPARISONS, "floor", "ceil", "sign")}
    return {**NUMPY, **found, "mod": lambda a, b: a - b * found["floor"](np.divide(a, b))}


@attrs.frozen(eq=False)
class _Ends:
    """The grid's `paths` and their `stops`. `held` and `moves` are as `absorbed` returns them."""

    f: Functional
    paths: Floats
    stops: Crossings
    held: Floats
    moves: Floats

    @classmethod
    def of(cls, formulas: Formulas, paths: Floats) -> "_Ends":
        f = formulas.functional
        step = f.horizon / (paths.shape[1] - 1)
        stops = crossings_of(Stop(ZERO if f.stop is None else f.stop), paths, step)
        return cls(
            f, paths, stops, *absorbed(formulas.coefficients, paths, step, stops.breakpoints)
        )

    @property
    def _step(self) -> float:
        return float(self.f.horizon / (self.paths.shape[1] - 1))

    def _read(self, paths: Floats, places: Floats, operations: Operations) -> dict[str, Floats]:
        has_ended = np.arange(paths.shape[1]) > places[:, None]
        paths = np.where(has_ended[..., None], states_at(paths, places)[:, None], paths)
        return self.f.read_stopped(paths, places[:, None], operations)

    def readings(self, of_the_stop: Floats | float, of_a_state: float) -> dict[str, Floats]:
        """Read paths that keep these shares of their overshoot."""
        stops, paths = self.stops, self.held + of_a_state * (self.paths - self.held)
        places = stops.places + of_the_stop * (stops.breakpoints - stops.places)
        return self._read(paths, places, NUMPY)

    def overshooting(self, of_the_stop: Floats, of_a_state: float) -> Floats:
        """Return f on such paths."""
        found = evaluate(self.f.expression, self.readings(of_the_stop, of_a_state))
        return np.broadcast_to(found, len(self.paths))

    def _beyond_and_before(self) -> tuple[Floats, Floats]:
        paths = np.concatenate([self.held + side * _TIE * self.moves for side in (1, -1)])
        places = np.concatenate([self.stops.places + side * _TIE for side in (1, -1)])
        return paths, np.clip(places, 0, np.tile(self.stops.breakpoints, 2))

    def on_the_boundary(self, is_on_it: Flags) -> Floats:
        """Return f on paths without overshoot."""
        operations = _with_ties(is_on_it)
        read = self._read(*self._beyond_and_before(), operations)
        found = np.broadcast_to(evaluate(self.f.expression, read, operations), 2 * len(is_on_it))
        return found[: len(is_on_it)]

    def stops_on_the_boundary(self) -> Flags:
        """Say for each path whether the stop holds there, as `t >= 1` does and `t > 1` does not."""
        count = len(self.paths)
        if self.f.stop is None:
            return np.ones(count, bool)
        paths, places = self._beyond_and_before()
        names = {state_name(i): each for i, each in enumerate(states_at(paths, places).T)}
        names[TIME] = places * self._step
        holds = evaluate(self.f.stop, names, _with_ties(np.ones(count, bool)))
        has_stopped = self.stops.breakpoints < self.paths.shape[1]
        return np.asarray((np.broadcast_to(holds, 2 * count)[:count] != 0) | ~has_stopped)

    def stops_through(self, states: Collection[str]) -> Flags:
        """Say for each path whether it would stop if its last step moved only t and these."""
        ends = self.stops.breakpoints
        moves = [state_name(i) in states for i in range(self.paths.shape[2])]
        x = np.where(moves, states_at(self.paths, ends), states_at(self.paths, ends - 1))
        holds = self.f.stop is not None and Stop(self.f.stop)(x, ends * self._step) == 1
        return np.asarray(holds & (ends < self.paths.shape[1]))


def _bias_that_stays(trial: TrialPaths, true: Floats, shrunk: Floats, whole: Floats) -> float:
    """Return the mean of the error in f that does not shrink with the overshoot."""
    small, large = (np.nan_to_num(abs(each - true), posinf=0) for each in (shrunk, whole))
    excess = (small - _SHRUNK * large) / (1 - _SHRUNK)
    counts = abs(excess) > np.maximum(_CURVED * large, 1e-9 * abs(true))
    if not excess[counts].sum() > _SURE * np.linalg.norm(excess[counts]):
        return 0
    return float(excess[counts].mean() * trial.chance_between(counts)[1])


def _of_a_second_way(formulas: Formulas, trial: TrialPaths, ends: _Ends) -> float:
    """Return the bias if f tests the stop's own quantity, but computes it in another way.

    An integral may be both a state and a reading. The two then differ on the boundary by about the
    overshoot, on every level, and that error decides the comparison.
    """
    f, has_stopped = ends.f, ends.stops.breakpoints < ends.paths.shape[1]
    tests = [e for e in walk(f.expression) if isinstance(e, Call) and e.function in COMPARISONS]
    if has_stopped.sum() < _SURE**2 or not (tests := [*filter(names_in, tests)][:_MOST_TESTS]):
        return 0
    on_it, beyond, biases = ends.readings(0, 0), ends.readings(1, 1), [0.0]
    for test in tests:
        error, end = (evaluate(minus(*test.arguments), each) for each in (on_it, beyond))
        reach = _REACH * np.median(abs(end - error)[has_stopped])
        near = has_stopped & (abs(error) < reach)
        if 3 * near.sum() < has_stopped.sum() or not error[near].std() > reach / 100:
            continue
        coarse = _Ends.of(formulas, trial.by_level[trial.finest - 2]).readings(0, 0)
        before = evaluate(minus(*test.arguments), coarse)
        if np.median(abs(before[near])) > _FALL * np.median(abs(error[near])):
            side = 0 if test.function in ("==", "!=") else np.median((end - error)[near])
            tied = rewrite(f.expression, replaced={test: apply(test.function, float(side), 0)})
            moves = near * np.nan_to_num(
                abs(evaluate(tied, beyond) - evaluate(f.expression, beyond))
            )
            size = moves.sum() / max(1, np.count_nonzero(moves))
            biases.append(size * trial.chance_between(moves > 0)[1])
    return float(max(biases))


def overshoot_of(formulas: Formulas, trial: TrialPaths, level: int, is_bridged: bool) -> Overshoot:
    """Return the biases that the levels up to this one do not show."""
    coefficients, finer = formulas.coefficients, 2.0 ** min(0, trial.finest - level)
    ends = _Ends.of(formulas, trial.by_level[trial.finest])
    # The drift overshoots in proportion to the step, and the noise to its root.
    rows = enumerate(coefficients.b)
    by_drift = ends.stops_through({state_name(i) for i, row in rows if all(map(is_zero, row))})
    shares = np.where(by_drift, finer, _BRIDGED if is_bridged else finer**0.5)
    values = [ends.overshooting(each * shares, each * finer**0.5) for each in (_SHRUNK, 1)]
    is_on_it, by_time = ends.stops_on_the_boundary(), ends.stops_through(coefficients.quiet_states)
    hidden = _bias_that_stays(trial, ends.on_the_boundary(is_on_it & by_time), *values)
    return Overshoot(
        hidden=max(hidden, _of_a_second_way(formulas, trial, ends)),
        if_on_a_barrier=_bias_that_stays(trial, ends.on_the_boundary(is_on_it), *values),
    )
