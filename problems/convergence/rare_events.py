"""Find the rare events that may move E f, and the level from which on the grid shows each.

Samples say nothing of an event that none of them met. So f is evaluated on trial paths that do meet
such events. An event is a cluster of values far beyond the usual ones, or a branch of f's formulas
that few paths take. A branch is looked at alone, since f may keep a usual size there.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from ibc.expressions.algebra import ZERO, apply, given, minus
from ibc.expressions.tree import Call, Expression, Name, walk
from problems.convergence.branches import (
    is_a_smooth_step,
    margin_of,
    other_branch,
    sides_of,
    single_branches,
    switch_of,
)
from problems.convergence.occupation_times import integrands_in, measure_time
from problems.convergence.traits import RareEvent
from problems.convergence.trial_paths import FEW_PATHS, POWERS, Flags, TrialPaths
from problems.convergence.trial_values import ROUNDING, Changes, TrialValues
from problems.formulas.form_checks import is_condition
from problems.formulas.functional import Functional
from problems.formulas.names import Floats
from problems.formulas.path_readings import At, Final, Integral, Mean, Stopped
from problems.formulas.sde_formulas import Formulas

# An event is rare if at most this share of the paths meets it.
_RARE_SHARE = 0.05
# The number of branches that are looked at one by one. Further rare ones are taken together.
_MOST_BRANCHES = 12
# A limit on the branches that are switched by force, times the parts of f.
_MOST_SWITCHED_PARTS = 20_000
# The least number of paths in a cluster of far values, and its ratio to those in the gap before it.
_CLUSTER_PATHS = 12
_CLUSTER_RATIO = 3
# A level shows an event if it gives it about this share of its chance. That is judged by a count
# of the paths that meet it, which goes on to stronger noise until it has _COUNTED_PATHS.
_SHOWN_SHARE = 0.6
_COUNTED_PATHS = 30
# The number of paths nearest to a threshold from which its chance is extrapolated.
_TAIL_PATHS = 32
# Below this chance a threshold is far, and not thin or small. Only scaled noise then judges it.
_LEAST_EXTRAPOLATED_CHANCE = 1e-6
# The level of an event on the time spent in a region, unless trial paths show a coarser one to do.
_OCCUPATION_LEVEL = 15
# The ratio of a value to its threshold on all paths, from which on no finer grid would reach it.
_GUARD_RATIO = 100
# A smooth step has not begun while it is this near to one of its ends.
_FLAT = 0.05
# For each level, how far an event moves f on each path.
Sizes = Mapping[int, Floats]


def _first_level_to_show(paths: TrialPaths, sizes: Sizes, happens: Flags, least: float) -> int:
    """Return the level from which on about as many sizes pass `least` as on the finest."""
    # Count in the groups with the weakest noise that meets the event. Under stronger noise the
    # event is common on all levels, and they look alike.
    groups = np.argsort(-paths.chances(happens))
    counts = paths.grouped(happens)[groups].sum(axis=1)
    groups = groups[np.cumsum(counts) - counts < _COUNTED_PATHS]
    passing = {level: (paths.grouped(own)[groups] > least).sum() for level, own in sizes.items()}
    slack = max(FEW_PATHS - 1, counts[: len(groups)] @ (1 - _SHOWN_SHARE ** (1 / POWERS[groups])))
    off = [level for level in sizes if abs(passing[level] - passing[paths.finest]) > slack]
    return max(off, default=paths.coarsest - 1) + 1


def _event(paths: TrialPaths, sizes: Sizes, own: Floats, least: float, size: float) -> RareEvent:
    """Describe the event that f moves by over `least`. `own` are the moves on one level."""
    level = _first_level_to_show(paths, sizes, own > least / 2, least / 2)
    is_exact = np.allclose(sizes[paths.coarsest], sizes[paths.finest], ROUNDING, ROUNDING * size)
    return RareEvent(float(size), *paths.chance_between(own > least), level, not is_exact)


def _clusters(trial: TrialValues) -> Iterator[RareEvent]:
    """Yield each distance d from f's median that many paths pass, while few lie in (d/8, d].

    A tail that thins out steadily has no such gap, and is foretold by the samples.
    """
    paths = trial.paths

    def distances(level: int) -> Floats:
        values = paths.grouped(trial.values({}, level))
        medians = np.median(np.where(np.isfinite(values), values, 0), axis=1, keepdims=True)
        return np.ravel(np.nan_to_num(abs(values - medians), posinf=0))

    sizes = {level: distances(level) for level in paths.by_level}
    # A value counts only if two levels share it, which those of a scheme that blows up do not.
    sure = np.minimum(sizes[paths.finest], 2 * sizes[paths.finest - 1])
    usual = np.quantile(sure[: paths.true_count], 1 - _RARE_SHARE)
    for least in 2 ** np.unique(np.ceil(np.log2(sure[sure > 4 * usual])) - 1):
        far, in_the_gap = sure > least, (least / 8 < sure) & (sure <= least)
        if far.sum() >= max(_CLUSTER_PATHS, _CLUSTER_RATIO * in_the_gap.sum()):
            yield _event(paths, sizes, sure, least, min(2 * least, np.median(sure[far])))


def _differs(node: Expression, own: Floats, usual: Floats) -> Flags:
    """Say for each path whether a part ever has another value than its `usual` form."""
    return np.asarray((abs(own - usual) > _FLAT * is_a_smooth_step(node)).any(axis=1))


def _rare_branches(trial: TrialValues) -> Changes:
    """Map each part that has a rare branch, on coarse paths or fine ones, to its usual form."""
    pairs = [
        (node, form)
        for node in dict.fromkeys(walk(*trial.f.parts))
        if trial.varies(node)
        for form in single_branches(node)
    ]
    usual: dict[Expression, Expression] = {}
    for level in (trial.paths.coarsest, trial.paths.finest):
        values = trial.parts([*itertools.chain(*pairs)], level)
        for (node, form), own, simple in zip(pairs, values[::2], values[1::2], strict=True):
            if _differs(node, own, simple).mean() <= _RARE_SHARE:
                usual.setdefault(node, form)

    def repeats_a_factor(node: Expression) -> bool:
        is_product = isinstance(node, Call) and node.function in ("*", "/", "neg")
        return isinstance(node, Call) and is_product and ZERO in map(usual.get, node.arguments)

    return {node: form for node, form in usual.items() if not repeats_a_factor(node)}


def _of_a_branch(trial: TrialValues, usual: Changes) -> tuple[RareEvent | None, RareEvent | None]:
    """Return the event that fine paths take the branch, and that coarse ones do if more do so."""
    paths = trial.paths
    sharp = {
        node: apply("where", apply(">", margin_of(node, form), 0), node, form)
        for node, form in usual.items()
        if is_a_smooth_step(node)
    }
    sizes = {level: trial.effect(sharp, usual, level) for level in paths.by_level}
    fine, coarse = sizes[paths.finest], sizes[paths.coarsest]
    only_coarse = np.count_nonzero(coarse) >= 2 * np.count_nonzero(fine) + FEW_PATHS

    def event(own: Floats) -> RareEvent:
        likeliest = paths.grouped(own)[paths.chances(own > 0).argmax()]
        return _event(paths, sizes, own, 0, likeliest[likeliest > 0].mean())

    spurious = attrs.evolve(event(coarse), is_spurious=True) if only_coarse else None
    return event(fine) if fine.any() else None, spurious


def _switched(
    trial: TrialValues, node: Expression, other: Expression, distances: Floats
) -> tuple[float, Floats]:
    """Force a part to take its `other` branch, on true paths at these `distances` from doing so.

    Return the change of f on the nearest ones, and the distances, infinite where f does not change.
    """
    effects = trial.effect({node: other}, {}, trial.paths.finest)[: len(distances)]
    distances = np.where(effects > 0, distances, np.inf)
    nearest = effects[np.argsort(distances)[: min(FEW_PATHS, np.count_nonzero(effects))]]
    return float(np.median(nearest)) if nearest.size else 0, distances


def _distances(trial: TrialValues, rare: Changes, level: int) -> dict[Expression, Floats]:
    """Return how near each true path comes to switching each branch.

    Where two positive values are compared, that is the logarithm of their ratio. A price then lies
    far from a guard such as 1e-8, though it is near on a linear scale.
    """
    sides = [sides_of(node, form) for node, form in rare.items()]
    values, found = trial.parts([*itertools.chain(*sides)], level), {}
    for node, a, b in zip(rare, values[::2], values[1::2], strict=True):
        has_a_ratio = (np.sign(a) * np.sign(b) > 0).all()
        own = abs(np.log(a / b) if has_a_ratio else a - b).min(axis=1)
        found[node] = np.broadcast_to(own, trial.paths.true_count)
    return found


def _chance_to_reach(distances: Floats) -> float:
    """Extrapolate the chance of the distance 0 from the least distances, by an exponential tail.

    Where the distances say nothing, it is the largest chance that the paths could have missed.
    """
    ordered = np.sort(distances)
    nearest, rest = ordered[FEW_PATHS - 1], ordered[_TAIL_PATHS - 1 :]
    further = rest[np.argmax(rest > nearest)]  # many paths may tie, as at the bound of a maximum
    steps = nearest / (further - nearest) if further > nearest else 0
    chance = float(FEW_PATHS / len(distances) * (FEW_PATHS / _TAIL_PATHS) ** steps)
    return chance if chance > _LEAST_EXTRAPOLATED_CHANCE else 0


def _seldom_taken(
    trial: TrialValues, rare: Changes, distances: Mapping[Expression, Floats]
) -> dict[Expression, tuple[float, float]]:
    """Return a size and a high guess of the chance, for each branch that few true paths take.

    Scaled noise seldom finds a thin band, a small target or many conditions at once. So such a
    branch is switched by force, and only its distance can show it to be too rare to matter.
    """
    paths, f = trial.paths, trial.f
    # A reading that is 0 or 1 says whether its expression, or the stop, ever holds.
    flags: dict[Expression, Expression] = {
        Name(name): f.stop if f.stop and isinstance(each, Stopped) else each.expression
        for name, each in f.by_name.items()
        if is_condition(each.expression) and not isinstance(each, Mean | Integral)
    }

    @functools.cache
    def chance(node: Expression) -> float:
        """If a part can switch only when a rare part in it does, their chances bound its own."""
        whole, own = flags.get(node, node), _chance_to_reach(distances[node])
        inner = {each: rare[each] for each in walk(whole) if each in rare and each != node}
        return min(own, sum(map(chance, inner))) if given(whole, inner) == rare[node] else own

    values = trial.parts([*itertools.chain(*rare.items())], paths.finest)
    pairs = zip(rare, values[::2], values[1::2], strict=True)
    taken = {node: _differs(node, own, usual).sum() for node, own, usual in pairs}
    # Those that no path takes come first, and of those the ones that are hardest to rule out.
    seldom = sorted(rare, key=lambda node: (taken[node], -chance(node)))[: _most_switched(f)]
    found = {}
    for node in seldom:
        other = minus(1, node) if node in flags else other_branch(node)
        size, if_it_matters = _switched(trial, node, other, distances[node])
        found[node] = size, min(chance(node), _chance_to_reach(if_it_matters))
    return found


def _most_switched(f: Functional) -> int:
    return max(_MOST_BRANCHES, _MOST_SWITCHED_PARTS // sum(1 for _ in walk(*f.parts)))


def _of_common_branches(trial: TrialValues, rare: Changes) -> Iterator[RareEvent]:
    """Yield each jump, kink or smoothed step that many paths pass.

    The samples should show changes of f of that size. If they do not, two such steps cancel each
    other outside a thin band, which the samples have missed.
    """
    paths, f = trial.paths, trial.f
    finals = (each.expression for each in f.readings if isinstance(each, Final))
    nodes = (
        e for e in dict.fromkeys(walk(f.expression, *finals)) if e not in rare and trial.varies(e)
    )
    switching = (found for each in nodes if (found := switch_of(each)))
    for node, margin, other in itertools.islice(switching, _most_switched(f)):
        at_the_end = trial.parts([margin], paths.finest)[0][:, -1]
        if at_the_end.min() <= 0 <= at_the_end.max():
            size, _ = _switched(trial, node, other, abs(at_the_end))
            yield RareEvent(size, _RARE_SHARE, _RARE_SHARE, paths.coarsest, False)


def _is_shown(
    trial: TrialValues, node: Expression, form: Expression, event: RareEvent | None
) -> bool:
    """Say whether the last three levels of trial paths all meet a branch, and about as often."""
    level = trial.paths.finest - 2
    if event is None or event.level > level:
        return False
    return bool(np.count_nonzero(trial.effect({}, {node: form}, level)) >= 2 * FEW_PATHS)


def _nears_on_finer_grids(trial: TrialValues, node: Expression, form: Expression) -> bool:
    """Say whether two more levels halve the distance to a branch, so that the grid causes it."""
    levels = trial.paths.finest - 2, trial.paths.finest
    coarse, fine = (np.sort(_distances(trial, {node: form}, k)[node])[FEW_PATHS] for k in levels)
    return bool(2 * fine < coarse)


def _is_a_guard(trial: TrialValues, node: Expression, form: Expression) -> bool:
    """Say whether a part compares two values of one sign that are orders of magnitude apart."""
    a, b = trial.parts([*sides_of(node, form)], trial.paths.finest)
    return bool((abs(np.log(a / b)) > np.log(_GUARD_RATIO)).all() and (a * b > 0).all())


def rare_events(formulas: Formulas, paths: TrialPaths, needed: int) -> list[RareEvent]:
    """Return the events that a search has to meet, if it starts on the paths' coarsest level.

    The level `needed` resolves the problem's dates and its quick changes. If the paths are coarser,
    they can neither rule out a rare branch nor say which level shows it.
    """
    f = formulas.functional
    starts = {name for name, each in f.by_name.items() if isinstance(each, At) and not each.date}
    trial = TrialValues(f, paths, formulas.random_names - starts)
    rare = _rare_branches(trial)
    found = [*_clusters(trial), *_of_common_branches(trial, rare)]
    distances = _distances(trial, rare, paths.finest)
    seldom, singly = _seldom_taken(trial, rare, distances), [*rare][:_MOST_BRANCHES]
    if others := {node: form for node, form in rare.items() if node not in singly}:
        found += filter(None, _of_a_branch(trial, others))
    for node, form in rare.items():
        event, on_coarse_paths = (
            _of_a_branch(trial, {node: form}) if node in singly else (None, None)
        )
        on_a_lattice = measure_time(
            trial, integrands_in(formulas, node), distances[node]
        ) and not _is_shown(trial, node, form, event)
        if node in seldom and not (event and event.least_chance):
            size, chance = seldom[node]
            event = event or RareEvent(size, 0, 0, paths.coarsest, True)
            if on_a_lattice and _nears_on_finer_grids(trial, node, form):
                chance = _RARE_SHARE
            if needed > paths.finest:
                event = attrs.evolve(event, level=max(event.level, needed))
                chance = 0 if _is_a_guard(trial, node, form) else FEW_PATHS / paths.true_count
            event = attrs.evolve(event, most_chance=max(event.most_chance, chance))
        if event and on_a_lattice:
            event = attrs.evolve(event, level=max(event.level, _OCCUPATION_LEVEL))
        found += filter(None, (event, on_coarse_paths))
    return found
