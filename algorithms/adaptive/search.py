"""The adaptive loop: add samples until the variance is small, and levels until the bias is."""

import math

import attrs

from algorithms.adaptive.bias import EulerBias, euler_bias
from algorithms.adaptive.pilot import (
    PILOT_Q,
    Pilot,
    least_sensitivity,
    shortest_word,
    still_not_finite,
)
from algorithms.adaptive.sampler import OutOfBudget, Sampler
from algorithms.adaptive.variances import correction_variances, fine_variances
from algorithms.moments import Moments, Tally
from algorithms.normal import quantised_moments
from algorithms.schedule import MAX_Q, Batch
from ibc.ledger import Ledger

# The shares of the tolerance: SAMPLING² + (EULER + WORDS)² = 1.
EULER = 0.45
WORDS = 0.1
SAMPLING = math.sqrt(1 - (EULER + WORDS) ** 2)

_FEWEST_SAMPLES = 32
# Each stage aims at an error this many times smaller, on the statistics of the one before.
_STAGE = 4
# Asking for a little too much saves a round, and every round costs a pairwise variant new rows.
_OVERSHOOT = 1.05
_FINEST_RESTART = 8
# A variance so many times that of f on the finest level comes from paths that blew up.
_EXPLOSION = 1e6


class _Unstable(Exception):
    """Euler's scheme blew up on some sample. The argument is the highest level where it did."""


@attrs.define
class Search:
    """One adaptive run. `tallies` are the samples of the estimate, all of them with q bits."""

    sampler: Sampler
    tolerance: float
    max_level: int
    tallies: dict[int, Tally] = attrs.field(factory=dict)
    q: int = PILOT_Q
    word_bias: float | None = None
    stopped_by: str | None = None
    pilot_cost: Ledger | None = None
    pilot: Pilot = attrs.field(init=False)

    def run(self) -> None:
        """Search until the tolerance or a limit is reached. `stopped_by` names the limit."""
        self.pilot = Pilot(self.sampler, self.max_level)
        try:
            self.pilot.find_stable_level()
            self._from_a_stable_start()
        except OutOfBudget:
            self.stopped_by = "max-cost"
        if not self.tallies and self.pilot.tallies and self.pilot.is_finite:
            self._adopt_pilot()

    def _from_a_stable_start(self) -> None:
        """Whole levels are given up, never single samples: that would bias the estimate."""
        while True:
            try:
                return self._attempt()
            except _Unstable as fault:
                (level,) = fault.args
                if level >= min(_FINEST_RESTART, self.max_level):
                    raise still_not_finite(level) from None
                self.pilot, self.tallies = Pilot(self.sampler, self.max_level, level + 1), {}

    def _attempt(self) -> None:
        pilot, formulas = self.pilot, self.sampler.problem.formulas
        deterministic = formulas is not None and formulas.is_deterministic
        pilot.survey(self.tolerance, deterministic)
        _check_stable(pilot.tallies)
        pilot.drop_useless_levels()
        _check_stable(pilot.tallies)
        self.word_bias = None
        if deterministic or not self.sampler.variant.uses_bits:
            self.q, self.word_bias = 1, 0.0
        elif pilot.saw_spread:
            self.q, self.word_bias = shortest_word(pilot.sensitivity(), WORDS * self.tolerance)
        self.pilot_cost = self.sampler.ledger
        if not (deterministic or pilot.saw_spread):
            self._adopt_pilot()  # they are the evidence that f is constant, so they are reported
        self._refine(2 if deterministic else _FEWEST_SAMPLES)

    def _adopt_pilot(self) -> None:
        first, self.q = self.pilot.first, PILOT_Q
        self.tallies = {level: t for level, t in self.pilot.tallies.items() if level >= first}
        self.tallies[first] = attrs.evolve(self.tallies[first], samples=self.tallies[first].fine)
        self.pilot.tallies = {}

    def _corrections(self) -> dict[int, Moments]:
        """All that is known of each coupled level: the pilot's samples and the estimate's."""
        known = self.pilot.corrections
        for level, tally in self.tallies.items():
            if level > self.pilot.first:
                known[level] = known.get(level, Moments()) + tally.samples
        return known

    def variances(self, levels: range) -> dict[int, float]:
        """A cautious variance for each level of the estimate, the first of which is not coupled."""
        problem, first, fine = self.sampler.problem, levels.start, self.pilot.fine
        fine[first] = fine.get(first, Moments()) + self.tallies.get(first, Tally()).samples
        found = correction_variances(problem, self._corrections())
        return {k: found[k] if k > first else fine_variances(problem, fine)[k] for k in levels}

    def bias(self) -> EulerBias | None:
        """The Euler bias beyond the finest level of the estimate."""
        problem, finest = self.sampler.problem, max(self.tallies)
        known = {level: each for level, each in self._corrections().items() if level <= finest}
        variances = correction_variances(problem, known)
        means = {k: (m.mean, math.sqrt(variances[k] / m.count)) for k, m in known.items()}
        return euler_bias(problem, means, abs(self.tallies[self.pilot.first].samples.mean))

    def _sampling_error(self) -> float:
        variances = self.variances(range(min(self.tallies), max(self.tallies) + 1))
        # Whichever is larger: what the estimate's own samples show, or all the evidence.
        return math.sqrt(
            max(
                sum(variances[level] / t.samples.count for level, t in self.tallies.items()),
                sum(t.samples.error**2 for t in self.tallies.values()),
            )
        )

    def _refine(self, fewest: int) -> None:
        first, finest = self.pilot.first, self.pilot.levels[-1]
        variances = self.variances(range(first, finest + 1))
        seen = self.pilot.tallies or self.tallies
        start = math.sqrt(sum(v / seen[level].samples.count for level, v in variances.items()))
        stages = math.ceil(math.log(max(start / self.tolerance, 1), _STAGE))
        stage = max(0, stages - 1)
        while True:
            goal = self.tolerance * _STAGE**stage
            # An early stage may fall short: the next one makes up for it.
            slack = 1.5 if stage else 1
            if finest not in self.tallies or self._sampling_error() > SAMPLING * goal * slack:
                self._add_samples(range(first, finest + 1), SAMPLING * goal, fewest)
                continue
            if self._lengthen_words():
                finest = self.pilot.levels[-1]
                continue
            bias = self.bias()
            if stage:
                coming = EULER * goal / _STAGE
                deeper = bias is not None and bias.at_least > coming and finest < self.max_level
                finest, stage = (finest + 1, stage) if deeper else (finest, stage - 1)
            elif bias is not None and bias.careful <= EULER * goal and self.pilot.resolved:
                return
            elif finest < self.max_level:
                finest += 1
            else:
                self.stopped_by = "max-level"
                return

    def _lengthen_words(self) -> bool:
        """Start again with a larger q if the samples show far more than the pilot saw."""
        if self.word_bias is None or not self.sampler.variant.uses_bits or self.q == MAX_Q:
            return False
        seen, allowed = (
            least_sensitivity(self.sampler.problem, self.tallies.values()),
            WORDS * self.tolerance,
        )
        if seen * quantised_moments(self.q)[0] <= 2 * allowed:
            return False
        self.q, self.word_bias = shortest_word(seen, allowed)
        self.tallies = {}
        return True

    def _add_samples(self, levels: range, error: float, fewest: int) -> None:
        """Top the levels up towards N_ℓ ∝ √(V_ℓ/C_ℓ), the cheapest way to this sampling error."""
        have = {level: self.tallies.get(level, Tally()).samples.count for level in levels}
        if self.tallies and not have[levels[-1]]:
            more = {levels[-1]: fewest}  # a new level is looked at before the others follow it
        else:
            variances = self.variances(levels)
            for level, tally in self.tallies.items():
                variances[level] = max(variances[level], tally.samples.variance or 0)
            costs = {k: self.sampler.work(Batch(k, 1, k > levels.start)) for k in levels}
            effort = sum(math.sqrt(variances[k] * costs[k]) for k in levels) * _OVERSHOOT / error
            wanted = {k: effort * math.sqrt(variances[k] / costs[k]) / error for k in levels}
            more = {k: max(fewest, math.ceil(min(n, 1e17))) - have[k] for k, n in wanted.items()}

        def batches(share: float) -> list[Batch]:
            counts = {k: max(int(n * share), 0 if have[k] else 2) for k, n in more.items()}
            return [Batch(k, n, k > levels.start) for k, n in counts.items() if n > 0]

        share = 1.0
        while batches(share) and share > 1e-18 and not self.sampler.affords(batches(share), self.q):
            share *= 0.8
        if share < 1 and (not batches(share) or not have[levels[-1]]):
            raise OutOfBudget
        for family, tally in self.sampler.round(batches(share), self.q):
            level = family.batch.level
            self.tallies[level] = self.tallies.get(level, Tally()) + tally
        _check_stable(self.tallies)
        if share < 1:
            raise OutOfBudget


def _check_stable(tallies: dict[int, Tally]) -> None:
    """Raise for the highest level that is not finite, or coarse and all but so."""
    if faulty := [level for level, tally in tallies.items() if not tally.is_finite]:
        raise _Unstable(max(faulty))
    finest = max(tallies)
    usual = _EXPLOSION * (tallies[finest].fine.variance or math.inf)
    coarse = [level for level in tallies if level < min(finest, _FINEST_RESTART)]
    if exploded := [level for level in coarse if (tallies[level].samples.variance or 0) > usual]:
        raise _Unstable(max(exploded))
