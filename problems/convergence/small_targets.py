"""A stop or an extreme that waits for a small target or a thin band, as x^2 + y^2 < 1e-6 does.

True paths that come near such a set often meet it, while a grid's paths step over it on every
level. It shows on trial paths, however it is written: of the breakpoints that lie within a step of
its boundary, hardly any lie on the far side. At an ordinary barrier, half of them do.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ibc.expressions.algebra import ZERO, apply
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Expression, Name, names_in, rewrite, substitute, walk
from problems.convergence.branches import innermost_tests, margin_of
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.form_checks import is_condition
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, state_name

# A set is small if under this share of the breakpoints near it lie in it, on the search's level.
_SMALL_SHARE = 0.05
# It is looked at only if _CLOSE_POINTS breakpoints come within _CLOSE steps of its boundary.
_CLOSE, _CLOSE_POINTS = 0.25, 12
_MOST_CONDITIONS = 24


class _Search:
    """`finer` is the root of the trial paths' step over that of the search's finest level."""

    def __init__(self, f: Functional, trial: TrialPaths, finer: float) -> None:
        self._f, self._trial, self._finer = f, trial, finer
        self._paths = trial.by_level[trial.finest]
        self._names = {state_name(i): e for i, e in enumerate(self._paths.transpose(2, 0, 1))}
        self._names[TIME] = np.linspace(0, f.horizon, self._paths.shape[1])
        self._steps_away = functools.cache(self._steps_to)

    def _along(self, node: Expression) -> Floats:
        return np.broadcast_to(evaluate(node, self._names), self._paths.shape[:2])

    def _steps_to(self, margin: Expression) -> Floats:
        """Return a margin at each breakpoint, over its larger change in the steps beside that."""
        values = self._along(margin)
        changes = np.pad(abs(np.diff(values)), ((0, 0), (1, 1)))
        return np.asarray(abs(values) / np.fmax(changes[:, 1:], changes[:, :-1]))

    def _usual_value(self, steps: Floats, holds: Any) -> bool | None:
        """Return the value that a condition nearly always has near its boundary, if it has one."""
        near = holds[steps < 1] != 0
        if (steps[: self._trial.true_count] < _CLOSE).sum() < _CLOSE_POINTS:
            return None
        inside = min(near.sum(), (~near).sum())
        is_small = inside * self._finer < _SMALL_SHARE * len(near)
        return bool(near.mean() > 0.5) if is_small and len(near) > 10 * FEW_PATHS else None

    def _bias(self, changed: Floats) -> float:
        moves = np.nan_to_num(abs(changed - self._f(self._paths)), posinf=0)
        return float(moves[: self._trial.true_count].mean())

    def along_the_path(self, condition: Expression) -> float:
        """Return the change in E f if a condition switched wherever a path came near doing so."""
        steps = np.max([self._steps_away(margin_of(e)) for e in innermost_tests(condition)], axis=0)
        if (usual := self._usual_value(steps, self._along(condition))) is None:
            return 0
        # One more state says where that is.
        switched = apply("where", Name(state_name(self._paths.shape[2])), int(not usual), condition)
        f = self._f.with_parts(lambda part: rewrite(part, replaced={condition: switched}))
        return self._bias(f(np.dstack([self._paths, steps < 1])))

    def of_an_extreme(self, test: Expression, name: str) -> float:
        """The same for a test in f of one extreme, which only the extreme's breakpoint decides."""
        read, margin = self._f.read(self._paths), margin_of(test)
        moving = substitute(margin, {name: self._f.by_name[name].expression})
        decisive = abs(self._along(moving) - evaluate(margin, read)[:, None]).argmin(axis=1)
        there = range(len(decisive)), decisive
        steps = self._steps_away(moving)[there]
        if np.count_nonzero(self._along(self._f.stop or ZERO)[there][steps < 1]) > len(steps) / 100:
            return 0  # the stop ends paths at this very barrier, and so all lie just beyond it
        if (usual := self._usual_value(steps, evaluate(test, read))) is None:
            return 0
        switched = apply("where", Name("near"), int(not usual), test)
        changed = rewrite(self._f.expression, replaced={test: switched})
        return self._bias(evaluate(changed, read | {"near": 1.0 * (steps < 1)}))


def _conditions(f: Functional, noisy: set[str]) -> Iterator[Expression]:
    """Yield the conditions in the stop and the extremes, all of whose tests noise reaches."""
    parts = [each.expression for each in f.readings if each.is_extreme]
    for node in dict.fromkeys(walk(*parts, *([f.stop] if f.stop else []))):
        tests = innermost_tests(node) if is_condition(node) else []
        if tests and all(names_in(each) & noisy for each in tests):
            yield node


def bias_of_small_targets(f: Functional, noisy: set[str], trial: TrialPaths, level: int) -> float:
    """Return a high guess of the bias from sets that the steps of this level pass over."""
    search = _Search(f, trial, 2 ** max(0, (level - trial.finest) / 2))
    extremes = [{name} for name, each in f.by_name.items() if each.is_extreme]
    tests = [each for each in innermost_tests(f.expression) if names_in(each) in extremes]
    biases = [search.along_the_path(each) for each in [*_conditions(f, noisy)][:_MOST_CONDITIONS]]
    biases += [search.of_an_extreme(each, *names_in(each)) for each in tests[:_MOST_CONDITIONS]]
    return max(biases, default=0)
