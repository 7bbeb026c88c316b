"""The adaptive loop: add samples until the variance is small, and levels until the bias is."""

import contextlib
import math
from collections.abc import Iterator, Mapping

import attrs

from algorithms.estimators.adaptive import one_level, policy, second_look
from algorithms.estimators.adaptive.bias import EulerBias, euler_bias
from algorithms.estimators.adaptive.cross_check import CrossCheck, cross_check
from algorithms.estimators.adaptive.missed_events import MissedEvents, missed_events
from algorithms.estimators.adaptive.pilot import (
    Pilot,
    least_sensitivity,
    shortest_word,
    still_not_finite,
)
from algorithms.estimators.adaptive.rounds import OutOfBudget, Rounds, Sampled, telescope
from algorithms.estimators.adaptive.variances import (
    correction_variances,
    emerging_variances,
    fine_variances,
    with_coarser_levels_raised,
)
from algorithms.levels.schedule import MAX_Q, Batch
from algorithms.noise.normal import quantised_moments
from algorithms.stats.moments import Moments, Tally
from ibc.ledger import Ledger
from problems.convergence.traits import UNKNOWN_ORDER, GridRisk, Overshoot, WeakOrder


class _Unstable(Exception):
    """A sample was not finite. The arguments are its level, and whether its path blew up."""


class _CoarseLevelsMisled(Exception):
    """A second look found what the coarse levels had missed. The argument is its finest level."""


def _check_finite(corrections: Mapping[int, Moments]) -> None:
    if faulty := [level for level, each in corrections.items() if each.variance is None]:
        raise _Unstable(max(faulty), False)


@attrs.define
class Search:
    """One adaptive run. `tallies` are those of the batches `kept` for the estimate.

    Without `second_look` it searches as the records of format version 1 did. Only a `fast`
    search may take other rounds than in earlier releases. `unchecked_risk` is a risk of coarse
    grids that `max_level` kept it from checking, `missed` the rare events that its first answer may
    have missed, and `checked` what the plain grid says of the answer.
    """

    rounds: Rounds
    tolerance: float
    max_level: int
    second_look: bool = True
    fast: bool = False
    kept: list[Sampled] = attrs.field(factory=list)
    tallies: dict[int, Tally] = attrs.field(factory=dict)
    q: int = policy.PILOT_Q
    word_bias: float | None = None
    stopped_by: str | None = None
    pilot_cost: Ledger | None = None
    unchecked_risk: GridRisk | None = None
    missed: MissedEvents | None = None
    checked: CrossCheck | None = None
    paths_converge: bool = True
    first: int = 0
    order: WeakOrder = attrs.field(init=False)
    pilot: Pilot = attrs.field(init=False)
    _given_up: dict[int, Moments] = attrs.field(factory=dict)
    _met_a_risk: bool = False
    # Whether the means alone would have ended the search on a level that hides a bias.
    _misled: bool = False
    _must_be_thorough: bool = False
    _level_seen_to_matter: int = 0
    # The first level on which a few paths were stable, and that on which all samples have been.
    _first_stable: int = 0
    stable: int = 0
    _one_level_corrections: dict[int, Tally] = attrs.field(factory=dict)

    @property
    def is_one_level(self) -> bool:
        """Whether coupling gained nothing, so that one fine level makes the estimate."""
        return bool(self._one_level_corrections)

    def run(self) -> None:
        """Search until the tolerance or a limit is reached. `stopped_by` names the limit."""
        self.pilot, self.order = Pilot(self.rounds, self.max_level), self.rounds.traits.order
        try:
            self.pilot.find_stable_level()
            self._first_stable = self.stable = self.pilot.first
            self._attempt_until_sound()
            if self.second_look and self.stopped_by is None:
                self._meet_rare_events()
            if self.max_level < self.rounds.traits.stop_level:
                self.unchecked_risk, self.stopped_by = (
                    self.rounds.traits.grid_risk(self.max_level),
                    "max-level",
                )
            if self.second_look and self.stopped_by is None:
                self._confirm()
        except OutOfBudget:
            self.stopped_by = "max-cost"
        if not self.tallies and self.pilot.tallies and self.pilot.is_finite:
            self._adopt_pilot()

    def _attempt_until_sound(self) -> None:
        """Whole levels are given up, never single samples: that would bias the estimate."""
        while True:
            try:
                return self._attempt()
            except _Unstable as fault:
                level, blew_up = fault.args
                if level >= self.max_level or not self._finer_may_cure(level, blew_up):
                    raise still_not_finite(level, self.max_level) from None
                self.stable = level + 1
            except _CoarseLevelsMisled as fault:
                earlier = self._level_seen_to_matter * self._must_be_thorough
                self._level_seen_to_matter = max(earlier, *fault.args)
            self._start_again()

    @property
    def _first_trial_level(self) -> int:
        return min(self.first, self.stable + policy.PILOT_CORRECTIONS)

    @property
    def overshoot(self) -> Overshoot:
        """The bias from ending paths beyond their boundary, which the levels do not show."""
        return self.rounds.traits.overshoot(self._first_trial_level, max(self.tallies))

    def _meet_rare_events(self) -> None:
        """Start again, on a level that shows them, if the samples may have missed rare events."""
        events = self.rounds.traits.rare_events(self._first_trial_level)
        words = 2**self.q if self.rounds.variant.uses_bits else math.inf
        self.missed = missed_events(
            events, self.evidence(), self.pooled.tail, words, self.stable, self.tolerance
        )
        if self.missed is None:
            return
        cost = sum(map(self.rounds.work, self.missed.pilot))
        most = max(self._restart_cost, policy.RARE_EVENT_LIMIT_SHARE * self.rounds.limit)
        is_in_reach = cost <= most and self.missed.first <= self.max_level
        if is_in_reach and self.rounds.can_draw(self.missed.pilot, policy.PILOT_Q):
            self._start_again()
            self._attempt_until_sound()
        else:
            self.stopped_by = "rare-event"

    def _start_again(self) -> None:
        self.pilot = Pilot(
            self.rounds,
            self.max_level,
            max(self.stable, self.missed.first if self.missed else 0),
            self._level_seen_to_matter,
            self._must_be_thorough,
            self.missed,
        )
        self._one_level_corrections = {}
        self._keep([])
        self.rounds.forecast.expect(None)

    @property
    def _coarse_until(self) -> int:
        """The level below which any outlier is put down to steps that are too long."""
        return max(policy.FINEST_RESTART_LEVEL, self._first_stable + policy.RESTART_LEVELS)

    @property
    def _restart_cost(self) -> float:
        """What a new start may cost, if it is not sure to help."""
        is_compiled = self.rounds.runner.sampler.engine == "numba"
        return policy.RESTART_COST if is_compiled else policy.RESTART_COST_ON_NUMPY

    def _finer_may_cure(self, level: int, blew_up: bool) -> bool:
        may_go_on = blew_up and self.rounds.ledger.total < self._restart_cost
        return level < self._coarse_until or may_go_on

    def _check_stable(self, tallies: dict[int, Tally]) -> None:
        """Raise for the highest level that is not finite, or is coarse and has a huge variance."""
        if faulty := [level for level, tally in tallies.items() if not tally.is_finite]:
            raise _Unstable(max(faulty), tallies[max(faulty)].lost_a_path)
        finest = max(tallies)
        usual = policy.EXPLOSION_RATIO * (tallies[finest].fine.variance or math.inf)
        coarse = [level for level in tallies if level < min(finest, self._coarse_until)]
        if exploded := [k for k in coarse if (tallies[k].samples.variance or 0) > usual]:
            raise _Unstable(max(exploded), True)

    @contextlib.contextmanager
    def _charged_to_the_pilot(self) -> Iterator[None]:
        before = self.rounds.ledger
        yield
        self.pilot_cost = (self.pilot_cost or Ledger()) + self.rounds.ledger - before

    def _confirm(self) -> None:
        """Withhold convergence where all levels may agree on a wrong value."""
        allowed = policy.STEP_BIAS_SHARE * self.tolerance
        if (
            self.rounds.traits.missed_instant is not None
            or self.overshoot.of_small_targets > allowed
        ):
            self.stopped_by = "stepped-over"
            return
        if self.overshoot.hidden > allowed:
            self.stopped_by = "overshoot"
            return
        if self.rounds.plain is not None and not self.rounds.traits.deterministic:
            first = self.tallies[min(self.tallies)]
            answer = sum(each.samples.mean for each in self.tallies.values())
            with self._charged_to_the_pilot():
                self.checked = cross_check(
                    self.rounds, self.stable, max(self.tallies), answer, first.fine, self.tolerance
                )
        if self.checked and not self.checked.agrees:
            self.stopped_by = "cross-check"
        elif not (self.rounds.traits.deterministic or self.sampling_error()):
            self.stopped_by = "no-spread"

    def _attempt(self) -> None:
        pilot, deterministic = self.pilot, self.rounds.traits.deterministic
        pilot.survey(self.tolerance, deterministic)
        self._check_stable(pilot.tallies)
        pilot.drop_useless_levels(self.tolerance if self.fast else None)
        self._check_stable(pilot.tallies)
        self.first, self.word_bias = pilot.first, None
        if deterministic or not self.rounds.variant.uses_bits:
            self.q, self.word_bias = 1, 0.0
        elif pilot.saw_spread:
            allowed = policy.WORD_BIAS_SHARE * self.tolerance
            self.q, self.word_bias = shortest_word(pilot.sensitivity(), allowed)
        self.pilot_cost = self.rounds.ledger
        fewest = 2 if deterministic else policy.FEWEST_SAMPLES
        if self.second_look and one_level.coupling_is_useless(pilot):
            self._refine_one_level()
        else:
            if not (deterministic or pilot.saw_spread):
                self._adopt_pilot()  # they are the evidence that f is constant, so are reported
            self._refine(pilot.levels[-1], self._first_stage(), fewest)
        if self.second_look and self.stopped_by is None:
            self._check_weak_noise()
            self._check_grid_risks(fewest)

    def _check_weak_noise(self) -> None:
        """Where noise is weak, the pilot's paths may all keep away from an event that matters."""
        surveyed = self.pilot.first + policy.PILOT_CORRECTIONS
        error = (
            policy.WEAK_NOISE_ERROR_IF_RARE
            if self._expects_rare_corrections
            else policy.WEAK_NOISE_ERROR
        )
        if self.pilot.is_thorough or not (risk := self.rounds.traits.weak_noise(surveyed, error)):
            return
        if self.max_level < risk.level:
            self.unchecked_risk = risk
        if not (levels := range(surveyed + 1, min(risk.level, self.max_level) + 1)):
            return
        finest = max(self.tallies)
        batches = [Batch(level, self.pilot.thorough_count(level), True) for level in levels]
        with self._charged_to_the_pilot():
            fine = {e.level: e.tally.samples for e in self.rounds.sample(batches, policy.PILOT_Q)}
        _check_finite(fine)
        reckoned = self._correction_variances(self._corrections())
        beyond = {level: each for level, each in fine.items() if level > finest}
        if second_look.exceeds(fine, reckoned, self._scale) or second_look.means_add_up(
            beyond, policy.STEP_BIAS_SHARE * self.tolerance
        ):
            self._misled = self._must_be_thorough = True
            raise _CoarseLevelsMisled(levels[-1])

    def _check_grid_risks(self, fewest: int) -> None:
        """If coarse grids may mislead, assume a slower order, and check it on fine ones."""
        traits, finest = self.rounds.traits, max(self.tallies)
        risk = traits.grid_risk(min(finest, self.pilot.levels[-1]))
        self._met_a_risk |= risk is not None
        if risk and risk.order and not self.is_one_level:
            self.order = risk.order
            self._refine(finest, 0, fewest)
            finest = max(self.tallies)
        coarse = {level: each for level, each in self._corrections().items() if level <= finest}
        slow = second_look.falls_slowly(traits, coarse, self._scale)
        if slow and not risk:
            risk = GridRisk(reason="the variances of the levels hardly fall")
        if traits.uses_time and self.max_level < policy.LEAST_LEVEL_WITH_TIME:
            self.unchecked_risk = GridRisk(reason="the problem changes in time")
        if self.stopped_by or not risk:
            return
        with self._charged_to_the_pilot():
            self._take_the_second_look(risk, coarse, slow, fewest)
        if self.max_level < risk.least:
            self.stopped_by = "max-level"

    def _take_the_second_look(
        self, risk: GridRisk, coarse: dict[int, Moments], slow: bool, fewest: int
    ) -> None:
        """Sample far finer levels, and probe q on one. `slow` says that variances hardly fall."""
        traits, finest = self.rounds.traits, max(self.tallies)
        needed = max(risk.level, policy.LOOK_LEVEL)
        if self.max_level < needed:
            self.unchecked_risk = risk
        if finest < needed or slow or second_look.peaks_at_the_end(coarse, self._scale):
            deepest = min(max(needed, finest + policy.LOOK_DEPTH), self.max_level)
            fine = self._look(coarse, range(finest + 1, deepest + 1), fewest)
            self.paths_converge = not (
                slow and second_look.falls_slowly(traits, coarse | fine, self._scale)
            )
        if (
            self.word_bias
            and not self.pilot.level_seen_to_matter
            and finest > self.pilot.levels[-1]
        ):
            seen = second_look.word_bias(self.rounds, min(finest, needed), self.q)
            if seen > policy.WORD_BIAS_RESTART_RATIO * policy.WORD_BIAS_SHARE * self.tolerance:
                raise _CoarseLevelsMisled(min(finest, needed))

    def _look(self, coarse: dict[int, Moments], levels: range, fewest: int) -> dict[int, Moments]:
        """Return the corrections of finer levels, unless they show that the coarse ones misled."""
        size = max(each.fine.large_deviation for each in self.tallies.values())
        to_meet_events = policy.LOOK_EVENTS * size / self.tolerance
        fine = second_look.look(self.rounds, levels, fewest, to_meet_events) if levels else {}
        _check_finite(fine)
        # Once the levels are fine, it is enough that their variances do not rise.
        rates = (
            (0, 0) if self.pilot.level_seen_to_matter or self.is_one_level else policy.LOOK_RATES
        )
        allowed = policy.STEP_BIAS_SHARE * self.tolerance
        if second_look.means_add_up(fine, allowed) or second_look.variances_rise(
            coarse, fine, self._scale, rates
        ):
            raise _CoarseLevelsMisled(levels[-1])
        return fine

    def _refine_one_level(self) -> None:
        """Find the first level whose bias is small enough, and take all samples there."""
        pilot, self.order = self.pilot, UNKNOWN_ORDER
        least = max(pilot.least_level, self.rounds.traits.stop_level)
        level = max(min(pilot.tallies), min(least, self.max_level))
        while True:
            one_level.survey_bias(pilot, level, self.tolerance, self._one_level_corrections)
            bias = self.bias(level)
            if bias is not None and bias.careful <= policy.STEP_BIAS_SHARE * self.tolerance:
                break
            if level == self.max_level:
                self.stopped_by = "max-level"
                break
            level += 1
        self.pilot_cost, goal = self.rounds.ledger, policy.SAMPLING_SHARE * self.tolerance
        while not self.tallies or self.sampling_error() > goal:
            self._add_samples(range(level, level + 1), goal, policy.FEWEST_SAMPLES)
            self._lengthen_words()

    def _keep(self, sampled: list[Sampled]) -> None:
        """Make the estimate of these batches."""
        self.kept, self.tallies = sampled, telescope(sampled)

    def _keep_too(self, sampled: list[Sampled]) -> None:
        self.kept, self.tallies = self.kept + sampled, telescope(sampled, self.tallies)

    def _adopt_pilot(self) -> None:
        self._keep([each for each in self.pilot.sampled if each.level >= self.pilot.first])
        self.first, self.q, self.pilot.tallies = self.pilot.first, policy.PILOT_Q, {}
        self._one_level_corrections = {}

    @property
    def _scale(self) -> float:
        """The size of f."""
        seen = (self.tallies or self.pilot.tallies).values()
        return max(abs(each.fine.mean) + each.fine.large_deviation for each in seen)

    @property
    def _jump(self) -> float:
        """The size of a jump of f, where its corrections may be too rare for the pilot to meet.

        That is so if paths are close from the start, if a level gets very few samples, or if the
        jump itself is rare.
        """
        traits, known = self.rounds.traits, 0.0
        if self.missed and any(self.pooled.tail):  # where no samples differ, the error is unknown
            known = self.missed.size
        if not (traits.jumps and (traits.strong_order > 0.5 or self.rounds.variant.quasi_random)):
            return known
        seen = (self.pilot.tallies or self.tallies).values()
        return max(known, *(each.fine.large_deviation for each in seen))

    def _corrections(self) -> dict[int, Moments]:
        """All that is known of each coupled level: the pilot's samples and the estimate's."""
        known = self.pilot.corrections
        for level, moments in self._given_up.items():
            known[level] = known.get(level, Moments()) + moments
        more = self._one_level_corrections or {
            k: t for k, t in self.tallies.items() if k > self.first
        }
        for level, tally in more.items():
            if tally.is_finite:
                known[level] = known.get(level, Moments()) + tally.samples
        return known

    @property
    def pooled(self) -> Tally:
        """The samples of the estimate, and the pilot's from the first level on, as one tally."""
        piloted = (each for level, each in self.pilot.tallies.items() if level >= self.first)
        return sum((*self.tallies.values(), *piloted), Tally())

    def evidence(self) -> dict[int, Moments]:
        """All that is known of each level of the estimate, from the pilot too."""
        first, corrections = min(self.tallies), self._corrections()
        own = self.pilot.fine.get(first, Moments()) + self.tallies[first].samples
        return {level: corrections[level] if level > first else own for level in self.tallies}

    def variances(self, levels: range) -> dict[int, float]:
        """A cautious variance for each level of the estimate, the first of which is not coupled."""
        traits, first, fine = self.rounds.traits, levels.start, self.pilot.fine
        fine |= {
            level: tally.fine
            for level, tally in self._one_level_corrections.items()
            if level == first
        }
        fine[first] = fine.get(first, Moments()) + self.tallies.get(first, Tally()).samples
        found = self._correction_variances(self._corrections())
        return {k: found[k] if k > first else fine_variances(traits, fine)[k] for k in levels}

    def bias(self, finest: int) -> EulerBias | None:
        """The Euler bias beyond the level `finest`."""
        found = self._shown_bias(finest)
        if found is None or not self.second_look:
            return found
        return attrs.evolve(found, careful=max(found.careful, self._hidden_bias(finest)))

    def _shown_bias(self, finest: int) -> EulerBias | None:
        values = self.tallies.get(self.first, Tally()).samples
        return euler_bias(
            self.order, self._means(finest), abs(values.mean), capped=self._met_a_risk
        )

    @property
    def _expects_rare_corrections(self) -> bool:
        """Whether corrections may be rare. Other searches keep the digits of earlier releases."""
        traits = self.rounds.traits
        is_rare = traits.strong_order > 0.5 and traits.had_a_jump
        return self.second_look and (self.fast or self._misled or is_rare or bool(self.missed))

    def _hidden_bias(self, level: int) -> float:
        values = self.tallies.get(self.first, Tally()).samples
        spread = math.sqrt(values.variance or 0)
        return self.rounds.traits.hidden_bias(
            level, spread, values.mean, self._expects_rare_corrections
        )

    def _correction_variances(self, corrections: dict[int, Moments]) -> dict[int, float]:
        """Cautious variances of the coupled levels."""
        traits = self.rounds.traits
        found = correction_variances(traits, corrections, self._jump)
        if not self._expects_rare_corrections:
            return found
        seen = (each.fine for each in (*self.pilot.tallies.values(), *self.tallies.values()))
        values = max(seen, key=lambda each: each.large_deviation)
        least = emerging_variances(traits, corrections, values, self._hidden_bias, self.tolerance)
        found = {level: max(found[level], least.get(level, 0)) for level in found}
        return (
            with_coarser_levels_raised(found, corrections, values)
            if self.pilot.level_seen_to_matter
            else found
        )

    def _means(self, finest: int) -> dict[int, tuple[float, float]]:
        """The mean of each coupled level up to `finest`, with a cautious standard error."""
        known = {level: each for level, each in self._corrections().items() if level <= finest}
        variances = self._correction_variances(known)
        return {k: (m.mean, math.sqrt(variances[k] / m.count)) for k, m in known.items()}

    def sampling_error(self) -> float:
        """A cautious standard error, which allows for events that the samples missed."""
        variances = self.variances(range(min(self.tallies), max(self.tallies) + 1))
        # Whichever is larger: what the estimate's own samples show, or all the evidence.
        return math.sqrt(
            max(
                sum(variances[level] / t.samples.count for level, t in self.tallies.items()),
                sum(t.samples.error**2 for t in self.tallies.values()),
            )
        )

    def _first_stage(self) -> int:
        """The number of stages before the last, from the error that the pilot has."""
        seen = self.pilot.tallies or self.tallies
        variances = self.variances(self.pilot.levels)
        start = math.sqrt(sum(v / seen[level].samples.count for level, v in variances.items()))
        return max(0, math.ceil(math.log(max(start / self.tolerance, 1), policy.STAGE_RATIO)) - 1)

    def _refine(self, finest: int, stage: int, fewest: int) -> None:
        while True:
            goal = self.tolerance * policy.STAGE_RATIO**stage
            slack = policy.STAGE_SLACK if stage else 1
            if (
                finest not in self.tallies
                or self.sampling_error() > policy.SAMPLING_SHARE * goal * slack
            ):
                self._add_samples(
                    range(self.first, finest + 1), policy.SAMPLING_SHARE * goal, fewest
                )
                continue
            if self._lengthen_words():
                self.first, finest = self.pilot.first, self.pilot.levels[-1]
                continue
            bias = self.bias(finest)
            if stage:
                coming = policy.STEP_BIAS_SHARE * goal / policy.STAGE_RATIO
                deeper = bias is not None and bias.at_least > coming and finest < self.max_level
                finest, stage = (finest + 1, stage) if deeper else (finest, stage - 1)
            elif (
                bias is not None
                and bias.careful <= policy.STEP_BIAS_SHARE * goal
                and self.pilot.resolved
            ):
                return
            elif finest < self.max_level:
                shown, allowed = self._shown_bias(finest), policy.STEP_BIAS_SHARE * goal
                self._misled |= bool(shown and shown.careful <= allowed < self._hidden_bias(finest))
                finest += 1
            else:
                self.stopped_by = "max-level"
                return

    def _lengthen_words(self) -> bool:
        """Start again with a larger q if the samples show far more than the pilot saw."""
        if self.word_bias is None or not self.rounds.variant.uses_bits or self.q == MAX_Q:
            return False
        seen, allowed = (
            least_sensitivity(self.rounds.traits, self.tallies.values()),
            policy.WORD_BIAS_SHARE * self.tolerance,
        )
        if seen * quantised_moments(self.q)[0] <= policy.WORD_BIAS_RESTART_RATIO * allowed:
            return False
        self.q, self.word_bias = shortest_word(seen, allowed)
        self._keep([])
        return True

    def _expect(self, samples: Mapping[int, float]) -> None:
        """Tell the progress bar the samples that are still to come. A risk may need far more."""
        shape, risk = self.rounds.runner.sampler.shape, self.rounds.traits.grid_risk(max(samples))
        steps = sum(count * shape.steps(level) for level, count in samples.items())
        self.rounds.forecast.expect(steps * (10 if risk and not self._met_a_risk else 1))

    def _outlying_variance(self, variances: dict[int, float]) -> dict[int, float]:
        """Return a likelier variance for the finest level, if its few samples met a rare event."""
        top, below = (self.tallies.get(max(variances) - k) for k in (0, 1))
        if not (self._met_a_risk and top and below) or 4 * top.samples.count > below.samples.count:
            return {}
        likely = policy.LOOK_VARIANCE_RATIO * variances[max(variances) - 1]
        return {max(variances): likely} if variances[max(variances)] > likely else {}

    def _add_samples(self, levels: range, error: float, fewest: int) -> None:
        """Top the levels up towards N_ℓ ∝ √(V_ℓ/C_ℓ), the cheapest way to this sampling error."""
        have = {level: self.tallies.get(level, Tally()).samples.count for level in levels}
        if self.tallies and not have[levels[-1]]:
            more = {levels[-1]: fewest}  # a new level is looked at before the others follow it
        else:
            variances = self.variances(levels)
            for level, tally in self.tallies.items():
                variances[level] = max(variances[level], tally.samples.variance or 0)
            outlying = self._outlying_variance(variances)
            variances |= outlying
            costs = {k: self.rounds.work(Batch(k, 1, k > levels.start)) for k in levels}
            effort = (
                sum(math.sqrt(variances[k] * costs[k]) for k in levels) * policy.OVERSHOOT / error
            )
            wanted = {k: effort * math.sqrt(variances[k] / costs[k]) / error for k in levels}
            more = {k: max(fewest, math.ceil(min(n, 1e17))) - have[k] for k, n in wanted.items()}
            growth = (error / (policy.SAMPLING_SHARE * self.tolerance)) ** 2
            self._expect({k: max(0, n * growth - have[k]) for k, n in wanted.items()})
            more |= {level: max(more[level], have[level]) for level in outlying}

        def batches(share: float) -> list[Batch]:
            counts = {k: max(int(n * share), 0 if have[k] else 2) for k, n in more.items()}
            return [Batch(k, n, k > levels.start) for k, n in counts.items() if n > 0]

        share = 1.0
        while batches(share) and share > 1e-18 and not self.rounds.affords(batches(share), self.q):
            share *= policy.SHRINK_TO_FIT
        if share < 1 and (not batches(share) or not have[levels[-1]]):
            raise OutOfBudget
        self._keep_too(self.rounds.sample(batches(share), self.q))
        self._check_stable(self.tallies)
        if share < 1:
            raise OutOfBudget
