"""Say which of a problem's rare events the samples may have missed, though they move the answer.

An event of size s that moves E f by a tolerance has the chance tolerance/s. So a few times
s/tolerance samples meet it, however rare it is, if their grid is fine enough to show it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import attrs

from algorithms.estimators.adaptive import policy
from algorithms.levels.schedule import Batch
from algorithms.stats.moments import Moments
from problems.convergence.traits import RareEvent


@attrs.frozen
class MissedEvents:
    """The `first` level and `samples` of a pilot that meets them, and the worst one's `size`."""

    first: int
    samples: int
    size: float

    def samples_on(self, level: int) -> int:
        """The pilot's samples on a level. Each further one has half as many."""
        return self.samples >> max(0, level - self.first)

    @property
    def pilot(self) -> list[Batch]:
        """The least batches of that pilot."""
        levels = range(self.first, self.first + policy.PILOT_CORRECTIONS + 1)
        return [Batch(k, max(1, self.samples_on(k)), k > self.first) for k in levels]


def _samples_to_meet(event: RareEvent, tolerance: float, levels: int = 1) -> int:
    """An event that comes to light over several `levels` is split among their corrections."""
    by_size = levels * policy.EVENTS_AT_A_TOLERANCE * event.size / tolerance
    by_chance = policy.PILOT_EVENTS / event.least_chance if event.least_chance else math.inf
    return math.ceil(min(by_size, by_chance, 1e17))


def missed_events(
    events: Iterable[RareEvent],
    evidence: Mapping[int, Moments],
    largest: Sequence[float],
    words: float,
    stable: int,
    tolerance: float,
) -> MissedEvents | None:
    """Judge an estimate by the samples of its levels. None means that they suffice.

    `largest` are the largest deviations of f that they showed, in rising order, and `words` is the
    number of different words. No new start may lie below the level `stable`.
    """
    first, often = min(evidence), min(largest[-policy.EVENTS_AT_A_TOLERANCE :], default=0)
    # Trial paths may meet an event that true paths hardly do. The samples must bear them out.
    events = [
        each if often > policy.SEEN_SHARE * each.size else attrs.evolve(each, least_chance=0)
        for each in events
        if each.size * each.most_chance > policy.NOTICEABLE_BIAS_SHARE * tolerance
    ]

    def was_met(event: RareEvent) -> bool:
        if event.is_spurious and max(largest, default=0) < policy.SEEN_SHARE * event.size:
            return True  # it does harm only once a sample has met it
        shown = max(first, event.level)
        needed = policy.MEETING_SLACK * _samples_to_meet(event, tolerance)
        if words * policy.EVENTS_AT_A_TOLERANCE < needed:
            return False  # short words cut the tail off
        # The next levels must find what is still wrong with the event's chance.
        finer = [each for level, each in evidence.items() if level > shown]
        if event.feels_the_grid and not any(
            each.count >= needed or each.large_deviation > policy.SEEN_SHARE * event.size
            for each in finer
        ):
            return False
        needed = policy.MEETING_SLACK * _samples_to_meet(event, tolerance, shown + 1 - first)
        return all(evidence.get(k, Moments()).count >= needed for k in range(first, shown + 1))

    if not (missed := [each for each in events if not was_met(each)]):
        return None
    return MissedEvents(
        first=max(stable, *(each.level for each in missed)),
        samples=max(_samples_to_meet(each, tolerance) for each in missed),
        size=max(missed, key=lambda each: each.size * each.most_chance).size,
    )
