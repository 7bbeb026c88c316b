"""The pilot of an adaptive run: where to start, how large the variances are, and which q."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.missed_events import MissedEvents
from algorithms.estimators.adaptive.rounds import Rounds, Sampled
from algorithms.estimators.adaptive.variances import correction_variances, fine_variances
from algorithms.levels.schedule import MAX_Q, Batch
from algorithms.noise.normal import quantised_moments
from algorithms.stats.moments import Moments, Tally
from ibc.core.errors import NonFiniteError
from problems.convergence.traits import Traits
from problems.formulas.names import Floats

# From this level on, paths that move about as far count as following each other.
_ALIKE_FROM_LEVEL = 7
# A path that is not finite has overflowed if it passed this size. Otherwise it left a domain.
_OVERFLOWING = 1e100


@attrs.define
class Pilot:
    """Tallies on the levels from `first` up, all coupled but the lowest that was ever sampled.

    `level_seen_to_matter` is the finest level of a second look that contradicted the coarse levels.
    A pilot that `is_thorough` takes many samples up to there, to meet events that are rare.
    One that follows `missed` events takes the samples to meet them, and keeps its first level.
    """

    rounds: Rounds
    max_level: int
    first: int = 0
    level_seen_to_matter: int = 0
    is_thorough: bool = False
    missed: MissedEvents | None = None
    tallies: dict[int, Tally] = attrs.field(factory=dict)
    resolved: bool = True
    _saw_jumps: bool = False
    sampled: list[Sampled] = attrs.field(factory=list)

    @property
    def saw_spread(self) -> bool:
        """Whether any two samples of a level differed."""
        return any(t.samples.m2 > 0 or t.fine.m2 > 0 for t in self.tallies.values())

    @property
    def corrections(self) -> dict[int, Moments]:
        """The moments of the coupled levels, also of those that have been given up."""
        return {k: tally.samples for k, tally in self.tallies.items() if k > min(self.tallies)}

    @property
    def fine(self) -> dict[int, Moments]:
        """The moments of f on each level's fine paths."""
        return {level: tally.fine for level, tally in self.tallies.items()}

    def _scaled(self, count: int) -> int:
        return max(2, round(count * min(1, self.rounds.limit / policy.FULL_PILOT_COST)))

    def thorough_count(self, level: int) -> int:
        """The samples that would meet an event of a few in a thousand, where steps allow."""
        count = min(policy.THOROUGH_SAMPLES, policy.THOROUGH_STEPS >> level)
        return 2 if self.rounds.traits.deterministic else self._scaled(max(2, count))

    def find_stable_level(self) -> None:
        """Raise `first` until coarse paths follow fine ones on the two levels above it.

        This looks at paths and not at f, since a bounded f can hide an Euler scheme that explodes.
        """
        if not self.rounds.traits.has_paths:
            return
        deepest, streak, finite = min(self.max_level, policy.DEEPEST_STABILITY_LEVEL), 0, True
        for level in range(1, deepest + 1):
            batch = Batch(level, self._scaled(policy.STABILITY_PATHS), True)
            fine, coarse = self.rounds.paths(batch, policy.PILOT_Q)
            finite = bool(np.isfinite(fine).all() and np.isfinite(coarse).all())
            streak = streak + 1 if finite and _is_resolved(level, fine, coarse) else 0
            self.first = level - streak
            if streak == 2:
                return
        self.resolved = streak > 0 or deepest == 0
        if not finite and deepest == policy.DEEPEST_STABILITY_LEVEL:
            overflows = any((abs(paths) > _OVERFLOWING).any() for paths in (fine, coarse))
            self.first = self._first_finite_level(deepest, overflows)
        self.resolved |= deepest < self.max_level  # the variances will show if paths never agree

    def _first_finite_level(self, level: int, overflows: bool) -> int:
        """Go on past the levels whose paths fit in memory, for an equation that may be stiff."""
        while overflows and level < self.max_level and self.rounds.runner.sampler.engine == "numba":
            batch = Batch(level + 1, self._scaled(policy.STABILITY_PATHS), False)
            if self.rounds.ledger.total > policy.RESTART_COST:
                break
            level += 1
            if self.rounds.sample([batch], policy.PILOT_Q)[0].tally.is_finite:
                return level
        raise still_not_finite(level, self.max_level)

    def _sample(self, levels: range, count: int) -> None:
        """Take `count` samples on the first levels, and half as many on each further one."""
        lowest = min(self.tallies, default=levels.start)
        batches = [
            Batch(
                level,
                max(
                    min(count, policy.FEWEST_SAMPLES),
                    count >> max(0, level - self.first - policy.PILOT_CORRECTIONS),
                    self.thorough_count(level)
                    * self.is_thorough
                    * (level <= self.level_seen_to_matter),
                    self.missed.samples_on(level)
                    if self.missed and level not in self.tallies
                    else 0,
                ),
                level > lowest,
            )
            for level in levels
        ]
        for each in self.rounds.sample(batches, policy.PILOT_Q):
            self.tallies[each.level] = self.tallies.get(each.level, Tally()) + each.tally
            self.sampled.append(each)
            self._saw_jumps |= (each.tally.samples.kurtosis or 0) > policy.BARRIER_KURTOSIS

    @property
    def least_level(self) -> int:
        """The level that the estimate must reach, whatever the coarser ones say.

        Coarse grids can all miss what a coefficient does in time, or most crossings of a barrier,
        or stop all paths in their first step, and then agree on a wrong value. The second look
        sees to a stop that it reaches anyway.
        """
        traits = self.rounds.traits
        barrier = (
            self._saw_jumps and traits.has_paths
            if traits.in_python
            else traits.extremes and traits.jumps
        )
        return max(
            self.level_seen_to_matter,
            traits.stop_level * (traits.stop_level > policy.LOOK_LEVEL),
            policy.LEAST_LEVEL_WITH_TIME * traits.uses_time,
            policy.LEAST_LEVEL_FOR_A_BARRIER * barrier,
        )

    @property
    def levels(self) -> range:
        """The levels that the estimate starts with."""
        finest = max(self.first + policy.PILOT_CORRECTIONS, self.least_level)
        return range(self.first, min(finest, self.max_level) + 1)

    def _cover(self, count: int) -> None:
        """Sample those of `levels` that have none yet. What they show may add to `levels`."""
        while missing := [level for level in self.levels if level not in self.tallies]:
            self._sample(range(missing[0], self.levels.stop), count)

    def survey(self, tolerance: float, deterministic: bool) -> None:
        """Sample the first levels, more of them while f looks constant or rests on a few events."""
        count = 2 if deterministic else self._scaled(policy.PILOT_SAMPLES)
        self._cover(count)
        in_python = self.rounds.traits.in_python
        most = (
            policy.MOST_PILOT_SAMPLES_IN_PYTHON if in_python else policy.MOST_PILOT_SAMPLES
        ) >> self.first
        while not deterministic and self.is_finite:
            top = self.tallies[self.levels[: policy.PILOT_CORRECTIONS + 1][-1]].fine
            if top.kurtosis is None:
                # An event of size 1 that is likelier than the tolerance would have shown itself.
                enough = top.count >= max(
                    policy.PILOT_EVENTS / tolerance, policy.MOST_PILOT_SAMPLES_IN_PYTHON
                )
            else:
                enough = top.count >= policy.PILOT_EVENTS * top.kurtosis
            if enough or 4 * top.count > most:
                break
            self._sample(self.levels, 3 * top.count)
            self._cover(top.count)

    @property
    def is_finite(self) -> bool:
        """Whether every level has a mean and a variance."""
        return all(t.is_finite for t in self.tallies.values())

    def drop_useless_levels(self, tolerance: float | None = None) -> None:
        """Start on a finer level for as long as that is cheaper for a given sampling error.

        With a `tolerance`, a pilot that has grown stays where it is if reaching that would cost
        less than surveying the next level.
        """

        def effort(first: int) -> float:
            variances = correction_variances(self.rounds.traits, self.corrections)
            variances[first] = fine_variances(self.rounds.traits, self.fine)[first]
            costs = {k: self.rounds.work(Batch(k, 1, k > first)) for k in self.levels if k >= first}
            return sum(math.sqrt(variances[level] * cost) for level, cost in costs.items())

        count, last = self.tallies[self.first].fine.count, self.max_level - policy.PILOT_CORRECTIONS
        if self.rounds.traits.stop_level > self.first + policy.PILOT_CORRECTIONS:
            # What was rare while all paths stopped at once need not be so on finer levels.
            count = min(count, policy.PILOT_SAMPLES)
        for _ in range(policy.MOST_MOVES_OF_FIRST_LEVEL):
            if self.first >= last or self.missed or not self.is_finite:
                return
            starts = range(self.first, min(last, self.levels.stop - policy.PILOT_CORRECTIONS) + 1)
            if (best := min(starts, key=effort)) == self.first:
                return
            survey = self.rounds.work(Batch(best + policy.PILOT_CORRECTIONS, count, True))
            if (
                tolerance
                and count > policy.PILOT_SAMPLES
                and effort(self.first) ** 2 < survey * tolerance**2
            ):
                return
            self.first = best
            self._cover(count)

    def sensitivity(self) -> float:
        """Estimate C in: the bias from q is at most C·(1 − Var Y^(q)).

        The pilot's own bits are read again, cut to a short word.
        """
        coarse_will_do = not (self.rounds.traits.uses_time or self.level_seen_to_matter)
        levels = self.levels[:2] if coarse_will_do else self.levels
        sampled = [each for each in self.sampled if each.level in levels]
        effects = dict.fromkeys(levels, Tally())
        for each, tally in zip(sampled, self.rounds.probe(sampled, policy.PROBE_Q), strict=True):
            effects[each.level] += tally
        parts = [t.samples if level > self.first else t.fine for level, t in effects.items()]
        bias = abs(sum(p.mean for p in parts)) + 2 * math.hypot(*(p.error for p in parts))
        if not math.isfinite(bias):
            return math.inf
        seen = least_sensitivity(self.rounds.traits, [self.tallies[k] for k in self.levels])
        known = policy.SENSITIVITY_OF_A_JUMP * self.missed.size if self.missed else 0
        return max(bias / quantised_moments(policy.PROBE_Q)[0], seen, known)


def least_sensitivity(traits: Traits, tallies: Iterable[Tally]) -> float:
    """A floor for C, since a short word misses what happens far in a tail or at a jump of f."""
    share = policy.SENSITIVITY_OF_A_JUMP if traits.may_jump else policy.SENSITIVITY_OF_A_KINK
    return share * max(each.fine.large_deviation for each in tallies)


def _is_resolved(level: int, fine: Floats, coarse: Floats) -> bool:
    """Say whether, in each component, coarse paths keep within half of how far fine ones move.

    Some equations converge in law and hardly at all by path. So on fine levels it is enough that
    both kinds of path move about as far.
    """
    with np.errstate(all="ignore"):
        apart = abs(fine[:, ::2] - coarse).max(axis=1).mean(axis=0)
        moves = [abs(paths - paths[:, :1]).max(axis=1).mean(axis=0) for paths in (fine, coarse)]
        alike = (level >= _ALIKE_FROM_LEVEL) & (np.maximum(*moves) <= 1.5 * np.minimum(*moves))
        return bool(((apart <= moves[0] / 2) | alike).all())


def shortest_word(sensitivity: float, allowed: float) -> tuple[int, float]:
    """Return the least q whose estimated bias is within `allowed`, and that bias."""
    # 1 − Var Y^(q) lies between 2^−q and 1.4·2^−q, so the search need not start at 1.
    lowest = math.log2(sensitivity / allowed) if sensitivity else 1
    for q in range(int(min(max(lowest, 1), MAX_Q)), MAX_Q + 1):
        if (bias := sensitivity * quantised_moments(q)[0]) <= allowed:
            break
    return q, bias


def still_not_finite(level: int, max_level: int) -> NonFiniteError:
    """Word the error for a problem that no start up to this level has cured."""
    stiff = "If the equation is stiff, raise --max-level (max_level in Python). Otherwise guard"
    return NonFiniteError(
        f"a path or a value of f is non-finite (infinite or NaN), or too large to square, on level "
        f"{level}, and the search gave up starting on finer levels. "
        f"{stiff if level >= max_level else 'Guard'} roots, "
        "logs and divisions, as in sqrt(max(x, 0)), and see whether the true solution blows up."
    )
