"""Find the rare events that may move E f, and the level from which on the grid shows each.

Samples say nothing of an event that none of them met. So f is evaluated on trial paths that do meet
such events. An event is a cluster of values far beyond the usual ones, or a branch of f's formulas
that few paths take. A branch is looked at alone, since f may keep a usual size there.
"""

import itertools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from ibc.expressions.algebra import ZERO, apply, given
from ibc.expressions.numeric import Plan, evaluate
from ibc.expressions.tree import Call, Expression, rewrite, walk
from problems.convergence.branches import (
    is_a_smooth_step,
    margin_of,
    other_branch,
    single_branches,
    varies,
)
from problems.convergence.traits import RareEvent
from problems.convergence.trial_paths import POWERS, Flags, TrialPaths
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, state_name
from problems.formulas.path_readings import Final

# An event is rare if at most this share of the paths meets it.
_RARE_SHARE = 0.05
# The number of branches that are looked at one by one. Further rare ones are taken together.
_MOST_BRANCHES = 12
# The least number of paths that is more than luck.
_FEW_PATHS = 4
# A level shows an event if it gives it about this share of its chance. That is judged by a count
# of the paths that meet it, which goes on to stronger noise until it has _COUNTED_PATHS.
_SHOWN_SHARE = 0.6
_COUNTED_PATHS = 30
# The number of paths nearest to a threshold from which its chance is extrapolated.
_TAIL_PATHS = 32
# A smooth step has not begun while it is this near to one of its ends.
_FLAT = 0.05
_ROUNDING = 1e-9

Changes = Mapping[Expression, Expression]
# For each level, how far an event moves f on each path.
Sizes = Mapping[int, Floats]


@attrs.define
class _Trial:
    """f and its parts on the trial paths. An event that they do not show gets `level_if_unseen`."""

    f: Functional
    paths: TrialPaths
    level_if_unseen: int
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


def _rare_branches(trial: _Trial) -> Changes:
    """Map each part that has a rare branch, on coarse paths or fine ones, to its usual form."""
    pairs = [
        (node, form)
        for node in dict.fromkeys(walk(*trial.f.parts))
        if varies(node)
        for form in single_branches(node)
    ]
    usual: dict[Expression, Expression] = {}
    for level in (trial.paths.coarsest, trial.paths.finest):
        values = trial.parts([*itertools.chain(*pairs)], level)
        for (node, form), own, simple in zip(pairs, values[::2], values[1::2], strict=True):
            differs = abs(own - simple) > _FLAT * is_a_smooth_step(node)
            if differs.any(axis=1).mean() <= _RARE_SHARE:
                usual.setdefault(node, form)

    def repeats_a_factor(node: Expression) -> bool:
        is_product = isinstance(node, Call) and node.function in ("*", "/", "neg")
        return isinstance(node, Call) and is_product and ZERO in map(usual.get, node.arguments)

    return {node: form for node, form in usual.items() if not repeats_a_factor(node)}


def _of_a_branch(trial: _Trial, usual: Changes) -> Iterator[RareEvent]:
    """Yield the event that fine paths take the branch, and that coarse ones do if more do so."""
    paths = trial.paths
    sharp = {
        node: apply("where", apply(">", margin_of(node, form), 0), node, form)
        for node, form in usual.items()
        if is_a_smooth_step(node)
    }
    sizes = {level: trial.effect(sharp, usual, level) for level in paths.by_level}
    fine, coarse = sizes[paths.finest], sizes[paths.coarsest]
    only_coarse = np.count_nonzero(coarse) >= 2 * np.count_nonzero(fine) + _FEW_PATHS
    for own in [fine] * bool(fine.any()) + [coarse] * bool(only_coarse):
        likeliest = paths.grouped(own)[paths.chances(own > 0).argmax()]
        yield _event(paths, sizes, own, 0, likeliest[likeliest > 0].mean())


def _switched(trial: _Trial, node: Expression, distances: Floats) -> tuple[float, Floats]:
    """Force a part to take its other branch, on true paths at these `distances` from doing so.

    Return the change of f on the nearest ones, and the distances, infinite where f does not change.
    """
    effects = trial.effect({node: other_branch(node)}, {}, trial.paths.finest)[: len(distances)]
    distances = np.where(effects > 0, distances, np.inf)
    nearest = effects[np.argsort(distances)[: min(_FEW_PATHS, np.count_nonzero(effects))]]
    return float(np.median(nearest)) if nearest.size else 0, distances


def _chance_to_reach(distances: Floats) -> float:
    """Extrapolate the chance of the distance 0 from the least distances, by an exponential tail."""
    nearest, further = np.sort(distances)[[_FEW_PATHS - 1, _TAIL_PATHS - 1]]
    steps = nearest / (further - nearest) if further > nearest else 0
    return float(_FEW_PATHS / len(distances) * (_FEW_PATHS / _TAIL_PATHS) ** steps)


def _of_a_seldom_met_branch(
    trial: _Trial, node: Expression, form: Expression, met: list[RareEvent]
) -> Iterator[RareEvent]:
    """Scaled noise seldom finds a thin band, a small target or many conditions at once.

    So only its distance can show such a branch to be too rare to matter.
    """
    paths, (margins,) = trial.paths, trial.parts([margin_of(node, form)], trial.paths.finest)
    distances = np.broadcast_to(abs(margins).min(axis=1), paths.true_count)
    size, if_it_matters = _switched(trial, node, distances)
    chance = min(_chance_to_reach(distances), _chance_to_reach(if_it_matters))
    if met:
        yield attrs.evolve(met[0], most_chance=max(met[0].most_chance, chance))
    else:
        yield RareEvent(size, 0, chance, trial.level_if_unseen, True)


def _of_common_branches(trial: _Trial, rare: Changes) -> Iterator[RareEvent]:
    """Yield each jump or kink that many paths pass.

    If the samples show no change of its size, two of them cancel but for a thin band.
    """
    paths, f = trial.paths, trial.f
    finals = (each.expression for each in f.readings if isinstance(each, Final))
    nodes = (e for e in dict.fromkeys(walk(f.expression, *finals)) if e not in rare and varies(e))
    switching = (each for each in nodes if margin_of(each) != ZERO and not is_a_smooth_step(each))
    for node in itertools.islice(switching, _MOST_BRANCHES):
        (margins,) = trial.parts([margin_of(node)], paths.finest)
        size, _ = _switched(trial, node, abs(margins[:, -1]))
        yield RareEvent(size, _RARE_SHARE, _RARE_SHARE, trial.level_if_unseen, False)


def rare_events(f: Functional, paths: TrialPaths, level_of_dates: int) -> list[RareEvent]:
    """Return the events that a search has to meet, if it starts on the paths' coarsest level.

    From the `level_of_dates` on, grids have breakpoints between any two dates of f's conditions.
    """
    trial = _Trial(f, paths, level_of_dates if level_of_dates > paths.finest else paths.coarsest)
    rare = _rare_branches(trial)
    found, listed = [*_clusters(trial), *_of_common_branches(trial, rare)], [*rare.items()]
    for node, form in listed[:_MOST_BRANCHES]:
        found += (met := [*_of_a_branch(trial, {node: form})])
        inner = {each: value for each, value in rare.items() if each != node}
        if not any(each.least_chance for each in met) and given(node, inner) != form:
            found += _of_a_seldom_met_branch(trial, node, form, met)
    if others := dict(listed[_MOST_BRANCHES:]):
        found += _of_a_branch(trial, others)
    return found
