"""The search for quasi-random rows: double the points of the level that gains most for its cost.

Each level runs the same points under several shifts, and its error is the spread of their means.
"""

import heapq
import math

import attrs

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.rounds import OutOfBudget
from algorithms.estimators.adaptive.search import Search
from algorithms.levels.schedule import MAX_Q, Batch
from algorithms.noise.normal import quantised_moments
from algorithms.stats.intervals import AGREEING_SHIFTS
from algorithms.stats.moments import Moments


@attrs.define
class _Level:
    """A level's `points` for each shift, the variance of its mean, and the cost of one point.

    The variance is expected to fall by the factor `fall` when the points are doubled.
    """

    points: int
    variance: float
    cost: float
    fall: float

    @property
    def gain(self) -> float:
        return self.variance * (1 - 1 / self.fall) / (self.points * self.cost)


def _doubled(levels: dict[int, _Level], error: float, budget: float = math.inf) -> dict[int, int]:
    """Return the points that each level is expected to need, for an error of at most this.

    It stops short once the new points cost more than the budget.
    """
    points, variance = (
        {k: e.points for k, e in levels.items()},
        sum(e.variance for e in levels.values()),
    )
    queue = [(-each.gain, each.variance, k) for k, each in levels.items()]
    heapq.heapify(queue)
    while variance > error**2 and budget > 0 and not points[queue[0][2]] >> 52:
        loss, own, k = queue[0]
        fall, budget = levels[k].fall, budget - points[k] * levels[k].cost
        points[k], variance = 2 * points[k], variance - own * (1 - 1 / fall)
        heapq.heapreplace(queue, (loss / (2 * fall), own / fall, k))
    return points


def _spent(levels: dict[int, _Level]) -> float:
    return sum(each.points * each.cost for each in levels.values())


def _cost_to(levels: dict[int, _Level], error: float) -> float:
    ahead = _doubled(levels, error)
    return sum((ahead[k] - each.points) * each.cost for k, each in levels.items())


@attrs.define
class DoublingSearch(Search):
    """A search on shifted Sobol' points. It gives up its first levels if that costs less."""

    _means_by_shifts: dict[int, tuple[float, float]] = attrs.field(factory=dict)
    _described: tuple[object, dict[int, _Level]] = (None, {})

    def _level(self, level: int, coupled: bool, cautious: float) -> _Level:
        """Describe a level of the estimate. `cautious` is a safe variance for one sample."""
        tally = self.tallies[level] if coupled else self.tallies[level].uncoupled()
        own, shifts = tally.samples, policy.SHIFTS
        points, seen = own.count // shifts, own.variance or 0
        means = tally.means_by_shift
        variance = math.dist(means, [own.mean] * shifts) ** 2 / (shifts * (shifts - 1))
        # The shifts show neither an event that all of them missed, nor a jump that all of them
        # placed between the same two points.
        variance += max(0, cautious - seen * (1 + min(own.variance_error, 1))) / own.count
        traits, kurtosis = self.rounds.traits, own.kurtosis or 0
        is_steep = traits.smoothed and not coupled and kurtosis > policy.BARRIER_KURTOSIS
        if is_steep or (traits.may_jump and kurtosis < points):
            variance = max(variance, (own.large_deviation / points) ** 2 / (12 * shifts))
        gained = max(1, seen / own.count / variance) if variance else 1
        rate = 1 + math.log(gained) / math.log(max(points, 4)) + policy.DOUBLING_OPTIMISM
        cost = self.rounds.work(Batch(level, shifts, coupled)) + shifts * policy.COST_OF_A_SAMPLE
        return _Level(points, variance, cost, 2 ** min(2, rate))

    def _levels(self) -> dict[int, _Level]:
        if self._described[0] is not self.tallies:
            first = min(self.tallies)
            cautious = self.variances(range(first, max(self.tallies) + 1))
            found = {k: self._level(k, k > first, cautious[k]) for k in self.tallies}
            self._described = self.tallies, found
        return self._described[1]

    def sampling_error(self) -> float:
        if not self._is_shifted:
            return super().sampling_error()
        return math.sqrt(sum(each.variance for each in self._levels().values()))

    @property
    def _is_shifted(self) -> bool:
        """Whether the estimate has shifted points, and not the pilot's samples in their place."""
        return all(each.rows.shifts for each in self.kept)

    def _lengthen_words(self) -> bool:
        """Also start again if every shift has met all possible words, so that all agree."""
        if super()._lengthen_words():
            return True
        first = self.tallies[min(self.tallies)]
        points, means = first.samples.count // policy.SHIFTS, first.means_by_shift
        agree = means and max(means) - min(means) < AGREEING_SHIFTS * first.samples.error
        if not (agree and self.word_bias and points >> self.q and self.q < MAX_Q):
            return False
        q = min(MAX_Q, points.bit_length() + policy.SPARE_BITS)
        self.word_bias *= quantised_moments(q)[0] / quantised_moments(self.q)[0]
        self.q = q
        self._keep([])
        return True

    def _means(self, finest: int) -> dict[int, tuple[float, float]]:
        means = super()._means(finest)
        for level, (mean, error) in self._means_by_shifts.items():
            if level <= finest and error < means.get(level, (0, math.inf))[1]:
                means[level] = mean, error
        return means

    def _peak(self, finest: int) -> int:
        """Of the last levels, the one with the largest mean, even if that may be noise."""
        means = self._means(finest)
        last = sorted(means)[-policy.BIAS_WINDOW_LEVELS :]
        return max(last, key=lambda level: abs(means[level][0]), default=0)

    def _check_grid_risks(self, fewest: int) -> None:
        """First add levels until their means have peaked.

        The second look costs a share of the search. This search is cheap, so its look has too few
        samples to notice means that are still rising.
        """
        while (
            (finest := max(self.tallies)) < min(self.max_level, policy.LOOK_LEVEL)
            and not self.is_one_level
            and self.rounds.traits.grid_risk(finest)
            and self._peak(finest) >= finest - 1
        ):
            self._refine(finest + 1, 0, fewest)
        if self.stopped_by is None:
            super()._check_grid_risks(fewest)

    def _add_samples(self, levels: range, error: float, fewest: int) -> None:
        if not self._is_shifted:  # the pilot's samples stood in for the estimate
            self.pilot.tallies, levels = self.tallies, range(levels.start, max(self.tallies) + 1)
            self._keep([])
        least = max(1, fewest // policy.SHIFTS)
        if not self.tallies:
            wanted = self._first_points(levels, error, least)
        elif levels[-1] not in self.tallies:
            below = self.tallies[levels[-2]].samples.count // policy.SHIFTS
            wanted = {levels[-1]: max(least, below // policy.POINTS_RATIO_OF_A_NEW_LEVEL)}
        else:
            known = self._start_finer_if_it_pays()
            final = _doubled(known, policy.SAMPLING_SHARE * self.tolerance)
            self._expect({k: (final[k] - e.points) * policy.SHIFTS for k, e in known.items()})
            budget = max(policy.COST_OF_A_ROUND, policy.GROWTH * _spent(known))
            wanted = _doubled(known, error, budget)
        self._extend(wanted, min(self.tallies, default=levels.start))

    def _first_points(self, levels: range, error: float, least: int) -> dict[int, int]:
        """Take the points that would do if each doubling gained as much as it ever can."""
        variances = self.variances(levels)
        guessed = {
            k: _Level(
                least,
                variance / policy.SHIFTS / least**2,
                self.rounds.work(Batch(k, 1, k > levels.start)),
                4,
            )
            for k, variance in variances.items()
        }
        points, first = _doubled(guessed, error), levels.start
        # A smooth part converges on so few points that they could all miss a rare event beside it.
        as_plain = variances[first] / (policy.SAMPLING_SHARE * self.tolerance) ** 2
        to_meet_events = min(
            as_plain, policy.STEPS_TO_MEET_RARE_EVENTS >> first, self.rounds.limit / 1000
        )
        while points[first] * policy.SHIFTS < to_meet_events:
            points[first] *= 2
        return points

    def _start_finer_if_it_pays(self) -> dict[int, _Level]:
        """Give up the first levels if that is expected to cost less, and describe those left.

        A coupled level has also tallied f on its fine paths, so it can be first with no new draws.
        """
        known, error = self._levels(), policy.SAMPLING_SHARE * self.tolerance
        staying = _cost_to(known, error)
        if _spent(known) < policy.WORK_TO_START_FINER * staying:
            return known
        # A level that has missed the rare events of the others would look cheap.
        seen = (*self.tallies.values(), *self.pilot.tallies.values())
        rarity = max(each.fine.kurtosis or 0 for each in seen)
        costs, least = {}, max(policy.SAMPLES_TO_START_FINER, policy.PILOT_EVENTS * rarity)
        for first in list(known)[1:]:
            fine = self.tallies[first].fine
            has_met_them = 2 * (fine.kurtosis or 0) > (self.tallies[min(known)].fine.kurtosis or 0)
            if fine.count >= least * (1 if has_met_them else policy.PILOT_EVENTS) and fine.variance:
                # Once its smooth part is gone, f converges no faster than its corrections do.
                lone = self._level(first, False, fine.variance)
                lone.fall = min(
                    lone.fall, max(each.fall for k, each in known.items() if k >= first)
                )
                above = {k: each for k, each in known.items() if k > first}
                costs[first] = _cost_to({first: lone, **above}, error)
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] >= policy.SAVING_TO_START_FINER * staying:
            return known
        for level in range(min(known) + 1, best + 1):
            self._given_up[level] = (
                self._given_up.get(level, Moments()) + self.tallies[level].samples
            )
        self.first = best
        self._keep([each for each in self.kept if each.level >= best])
        return self._levels()

    def _extend(self, wanted: dict[int, int], first: int) -> None:
        last = {each.level: each for each in self.kept}
        have = {k: t.fine.count for k, t in self.tallies.items()}

        def batches(halvings: int) -> list[Batch]:
            counts = {
                k: max(1, n >> halvings) * policy.SHIFTS - have.get(k, 0) for k, n in wanted.items()
            }
            return [Batch(k, count, k > first) for k, count in counts.items() if count > 0]

        def earlier(these: list[Batch]) -> list[int | None]:
            return [last[each.level].number if each.level in last else None for each in these]

        for halvings in range(64):
            these = batches(halvings)
            if not these or self.rounds.affords_shifted(
                these, earlier(these), self.q, policy.SHIFTS
            ):
                break
        if halvings and (not these or (have and these[-1].level not in have)):
            raise OutOfBudget
        if these:
            self._keep_too(self.rounds.sample_shifted(these, earlier(these), self.q, policy.SHIFTS))
            self._check_stable(self.tallies)
            for level, each in list(self._levels().items())[1:]:
                self._means_by_shifts[level] = (
                    self.tallies[level].samples.mean,
                    math.sqrt(each.variance),
                )
        if halvings:
            raise OutOfBudget
