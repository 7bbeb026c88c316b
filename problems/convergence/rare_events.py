"""Find the rare events that may move E f, and the level from which on the grid shows each.

Samples say nothing of an event that none of them met. So f is evaluated on trial paths that do meet
such events. An event is a cluster of values far beyond the usual ones, or a branch of f's formulas
that few paths take. A branch is looked at alone, since f may keep a usual size there.
"""

import itertools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from ibc.expressions.algebra import ONE, ZERO, apply, minus
from ibc.expressions.numeric import Plan, evaluate
from ibc.expressions.tree import Call, Expression, Number, names_in, rewrite, walk
from problems.convergence.traits import RareEvent
from problems.convergence.trial_paths import POWERS, Flags, TrialPaths
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, state_name
from problems.formulas.properties import applies

# An event is rare if at most this share of the paths meets it.
_RARE_SHARE = 0.05
# This many rare branches are looked at one by one, and all others together.
_MOST_BRANCHES = 12
# A count of this many paths is more than luck.
_FEW_PATHS = 4
# A level shows an event if it gives it about this share of its chance. That is judged by a count
# of the paths that meet it, which goes on to stronger noise until it has this many.
_SHOWN_SHARE = 0.6
_COUNTED_PATHS = 30
# A band too thin for any path is found by moving its edges by this many standard deviations.
_WIDENING = 0.1
# A smooth step has not begun while it is this near to one of its ends.
_FLAT = 0.05
_ROUNDING = 1e-9

Changes = Mapping[Expression, Expression]
# For each level, how far an event moves f on each path.
Sizes = Mapping[int, Floats]


@attrs.define
class _Trial:
    """f and its parts on the trial paths."""

    f: Functional
    paths: TrialPaths
    _readings: dict[tuple[object, ...], dict[str, Floats]] = attrs.field(factory=dict)

    def _read(self, f: Functional, level: int) -> dict[str, Floats]:
        if (key := (f.readings, f.stop, level)) not in self._readings:
            self._readings[key] = f.read(self.paths.by_level[level])
        return self._readings[key]

    def values(self, changes: Changes, level: int) -> Floats:
        """Return f on each path of a level, with some parts of its formulas replaced."""
        f = self.f.with_parts(lambda part: rewrite(part, replaced=changes)) if changes else self.f
        found = evaluate(f.expression, self._read(f, level))
        return np.broadcast_to(found, len(self.paths.by_level[level])).astype(float)

    def effect(self, changes: Changes, usual: Changes, level: int) -> Floats:
        """Return how far f with some `changes` lies from f with its `usual` branches."""
        own, simple = self.values(changes, level), self.values(usual, level)
        distances = np.nan_to_num(abs(own - simple), posinf=0)
        return np.where(distances > _ROUNDING * abs(own), distances, 0)

    def parts(self, parts: list[Expression], level: int) -> list[Floats]:
        """Return each part on the paths with the true law: (n, 1), or (n, steps + 1) along them."""
        count = self.paths.true_count
        paths = self.paths.by_level[level][:count]
        names = {name: each[:count, None] for name, each in self._read(self.f, level).items()}
        names |= {state_name(i): paths[..., i] for i in range(paths.shape[2])}
        names[TIME] = np.linspace(0, self.f.horizon, paths.shape[1])[None]
        return [np.atleast_2d(each) for each in Plan(parts)(names)]


def _chance_between(paths: TrialPaths, happens: Flags) -> tuple[float, float]:
    """Return a low and a high guess of an event's chance, given the paths that meet it.

    The low one rests on paths with the true law alone, since scaled noise can overstate any chance.
    """
    count = int(happens[: paths.true_count].sum())
    high = min(float(paths.chances(happens).max()), (count + _FEW_PATHS) / paths.true_count)
    return max(0, count - _FEW_PATHS + 1) / paths.true_count / 2, high


def _first_level_to_show(paths: TrialPaths, sizes: Sizes, happens: Flags, least: float) -> int:
    """Return the level from which on about as many sizes pass `least` as on the finest."""
    # Stronger noise than it takes would blur the difference between the levels.
    groups = np.argsort(-paths.chances(happens))
    counts = paths.grouped(happens)[groups].sum(axis=1)
    groups = groups[np.cumsum(counts) - counts < _COUNTED_PATHS]
    passing = {level: (paths.grouped(own)[groups] > least).sum() for level, own in sizes.items()}
    slack = max(_FEW_PATHS - 1, counts[: len(groups)] @ (1 - _SHOWN_SHARE ** (1 / POWERS[groups])))
    off = [level for level in sizes if abs(passing[level] - passing[paths.finest]) > slack]
    return max(off, default=paths.coarsest - 1) + 1


def _event(paths: TrialPaths, sizes: Sizes, own: Floats, least: float, size: float) -> RareEvent:
    """Describe the event that `own`, the sizes of some level, pass `least`."""
    level = _first_level_to_show(paths, sizes, own > least / 2, least / 2)
    is_exact = np.allclose(sizes[paths.coarsest], sizes[paths.finest], _ROUNDING, _ROUNDING * size)
    return RareEvent(float(size), *_chance_between(paths, own > least), level, not is_exact)


def _clusters(trial: _Trial) -> Iterator[RareEvent]:
    """Yield the far values of f that are about as likely as those a quarter as far out.

    A tail that thins out steadily has no such gap, and is foretold by the samples.
    """
    paths = trial.paths

    def distances(level: int) -> Floats:
        values = paths.grouped(trial.values({}, level))
        medians = np.median(np.where(np.isfinite(values), values, 0), axis=1, keepdims=True)
        return np.ravel(np.nan_to_num(abs(values - medians), posinf=0))

    sizes = {level: distances(level) for level in paths.by_level}
    # A path on which the scheme blows up does not do so alike on two levels.
    sure = np.minimum(sizes[paths.finest], 2 * sizes[paths.finest - 1])
    usual = np.quantile(sure[: paths.true_count], 1 - _RARE_SHARE)
    for least in 2 ** np.unique(np.ceil(np.log2(sure[sure > 4 * usual])) - 1):
        far, nearer = sure > least, sure > least / 4
        if 2 * paths.chances(far).max() >= paths.chances(nearer).max():
            yield _event(paths, sizes, sure, least, min(2 * least, np.median(sure[far])))


def _is_a_smooth_step(node: Expression) -> bool:
    """Say whether it may be a threshold that was smoothed, and so has no units."""
    match node:
        case Call("normcdf" | "erf" | "tanh" | "exp", _):
            return True
        case Call("/", (Number(1), below)):
            return applies(["exp"], [below])
    return False


def _simpler_forms(node: Expression) -> list[Expression]:
    """Return what a part may come to, if paths take just one of its branches."""
    match node:
        case Call("max" | "min", arguments):
            return [*arguments]
        case Call("abs", (inner,)):
            return [inner, apply("neg", inner)]
        case Call("sign" | "erf" | "tanh", _):
            return [ONE, apply("neg", ONE)]
    return [ZERO, ONE]


def _rare_branches(trial: _Trial) -> list[tuple[Expression, Expression]]:
    """Return each part that has a rare branch, on coarse paths or fine ones, and its usual form."""
    pairs = [
        (node, form)
        for node in dict.fromkeys(walk(*trial.f.parts))
        if any(name[1:].isdigit() for name in names_in(node))  # it holds a state or a reading
        for form in _simpler_forms(node)
    ]
    usual: dict[Expression, Expression] = {}
    for level in (trial.paths.coarsest, trial.paths.finest):
        values = trial.parts([*itertools.chain(*pairs)], level)
        for (node, form), own, simple in zip(pairs, values[::2], values[1::2], strict=True):
            differs = abs(own - simple) > _FLAT * _is_a_smooth_step(node)
            if differs.any(axis=1).mean() <= _RARE_SHARE:
                usual.setdefault(node, form)

    def repeats_a_factor(node: Expression) -> bool:
        is_product = isinstance(node, Call) and node.function in ("*", "/", "neg")
        return isinstance(node, Call) and is_product and ZERO in map(usual.get, node.arguments)

    return [(node, form) for node, form in usual.items() if not repeats_a_factor(node)]


def _of_a_branch(trial: _Trial, usual: Changes) -> Iterator[RareEvent]:
    """Yield the event that fine paths take the branch, and that coarse ones do if more do so."""
    paths = trial.paths
    sharp = {
        node: apply("where", apply(">", apply("abs", minus(node, form)), 0.5), node, form)
        for node, form in usual.items()
        if _is_a_smooth_step(node)
    }
    sizes = {level: trial.effect(sharp, usual, level) for level in paths.by_level}
    fine, coarse = sizes[paths.finest], sizes[paths.coarsest]
    is_false_alarm = np.count_nonzero(coarse) >= 2 * np.count_nonzero(fine) + _FEW_PATHS
    for own in [fine] * bool(fine.any()) + [coarse] * bool(is_false_alarm):
        likeliest = paths.grouped(own)[paths.chances(own > 0).argmax()]
        yield _event(paths, sizes, own, 0, likeliest[likeliest > 0].mean())
    if len(usual) == 1 and np.count_nonzero(fine[: paths.true_count]) < _FEW_PATHS:
        for changes in _widenings(trial, *usual):
            wider = trial.effect(changes, usual, paths.finest)
            if np.count_nonzero(wider) >= 2 * np.count_nonzero(fine) + _FEW_PATHS:
                high = min(_FEW_PATHS / paths.true_count, _chance_between(paths, wider > 0)[1])
                yield RareEvent(float(wider[wider > 0].mean()), 0, high, paths.coarsest, True)


def _widenings(trial: _Trial, node: Expression) -> Iterator[Changes]:
    """Move the thresholds in a part: all one way, and both ways by turns."""
    calls = (each for each in dict.fromkeys(walk(node)) if isinstance(each, Call))
    margins = {e: minus(*e.arguments) for e in calls if e.function in ("<", "<=", ">", ">=")}
    spreads = [
        each.std(axis=0).mean() for each in trial.parts([*margins.values()], trial.paths.finest)
    ]
    shifts = _WIDENING * np.nan_to_num(spreads, posinf=0)
    for signs in itertools.product((1, -1), repeat=min(2, len(margins))):
        moved = zip(margins.items(), shifts, itertools.cycle(signs), strict=False)
        yield {e: apply(e.function, margin, float(by * sign)) for (e, margin), by, sign in moved}


def rare_events(f: Functional, paths: TrialPaths) -> tuple[RareEvent, ...]:
    """Return the events that a search has to meet, if it starts on the paths' coarsest level."""
    trial = _Trial(f, paths)
    usual = _rare_branches(trial)
    branches = [dict([each]) for each in usual[:_MOST_BRANCHES]] + [dict(usual[_MOST_BRANCHES:])]
    of_branches = (_of_a_branch(trial, each) for each in branches if each)
    return tuple(itertools.chain(_clusters(trial), *of_branches))
