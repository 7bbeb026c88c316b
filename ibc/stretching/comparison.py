"""An algorithm on random bits, on each of some generators, and derandomised by trying all seeds."""

import collections
import contextlib
import functools
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, LimitError, quoted
from ibc.core.exact_or_bounded import Bounds
from ibc.core.rationals import as_fraction, binary_digits
from ibc.laws.walk_setup import (
    DEFAULT_MAX_RUNS,
    Clock,
    NotDeterministicError,
    checked_limits,
    with_signs,
)
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    as_algorithm,
    functions_of,
    ready,
    signs_of_a_misplaced_source,
)
from ibc.model.audit import Meter
from ibc.model.oracle import Oracle, oracle_or_none
from ibc.showing.output_formatting import as_json
from ibc.showing.progress import Progress, part_of
from ibc.sources.bit_source import BitSource
from ibc.sources.drawing_methods import DOUBLE_BITS
from ibc.sources.exact_choices import Branch
from ibc.stretching.best import Best, BestRun, Run, all_runs
from ibc.stretching.generators import Generator, KWise, Nisan, SmallBias
from ibc.stretching.stretched import Forwarding, PastTheEndError, stretch
from ibc.uncounted.detection import detecting, warn_of

SAMPLED_RUNS = 1000
_PROBES = 32
_MOST_BITS = 10**8


@attrs.frozen
class Promise:
    """A generator that has no size yet. `kind` is "k", "bias" or "space"."""

    kind: str
    number: Any

    def __str__(self) -> str:
        return f"{self.number}-wise" if self.kind == "k" else f"{self.kind} {self.number}"

    def generator(self, words: int, width: int) -> Generator:
        """Return the generator for this many words."""
        if self.kind == "k":
            return KWise(self.number, words, width)
        return (SmallBias if self.kind == "bias" else Nisan)(self.number, words * width)


@attrs.frozen(kw_only=True)
class Trial:
    """The scores on one source of bits: over all runs if it `is_exact`, and else over a sample.

    `bits` is the mean number that a run drew. If the generator was too short, `failure` says so.
    """

    name: str
    generator: Generator | None
    bits: Fraction
    runs: int = 0
    is_exact: bool = False
    law: dict[Fraction, Fraction] = attrs.Factory(dict)
    best: BestRun | None = None
    best_score: Fraction | None = None
    failure: str = ""

    @functools.cached_property
    def mean(self) -> Fraction:
        return sum((p * score for score, p in self.law.items()), Fraction(0))

    @functools.cached_property
    def variance(self) -> Fraction:
        """That of the law, or the unbiased estimate of it."""
        spread = sum((p * score**2 for score, p in self.law.items()), -(self.mean**2))
        return spread if self.is_exact else spread * self.runs / (self.runs - 1)

    @property
    def deviation(self) -> float:
        return float(Bounds(self.variance, self.variance).root().low)

    @property
    def standard_error(self) -> float:
        return 0.0 if self.is_exact else self.deviation / math.sqrt(self.runs)


@attrs.frozen(kw_only=True)
class Comparison:
    """The first trial has full randomness. `draws` has the sizes of the draws that were seen."""

    trials: list[Trial]
    words: int
    width: int
    draws: frozenset[int]
    scores_first_entries: bool
    uncounted: tuple[str, ...]


@attrs.define
class _Probed:
    """What some runs drew: the sizes of draws, the bits of runs, and the most ways of a path."""

    sizes: set[int] = attrs.Factory(set)
    counts: set[int] = attrs.Factory(set)
    log_of_ways: float = 0


class _Probe(Forwarding):
    """Notes the draws of one run. A choice counts by its ways, however many bits it takes."""

    def __init__(self, meter: Meter, probed: _Probed) -> None:
        super().__init__(meter)
        self._sizes, self.log_of_ways = probed.sizes, 0.0

    def _noted(self, bits: int) -> int:
        # Many of NumPy's floats come as one word.
        is_floats = bits % DOUBLE_BITS == 0 and bits >= 64 * DOUBLE_BITS
        self._sizes.add(DOUBLE_BITS if is_floats else bits)
        return self.outer.word(bits)

    def word(self, bits: int) -> int:
        self.log_of_ways += bits
        return self._noted(bits)

    def choose(self, branch: Branch) -> int:
        self.log_of_ways += math.log2(branch.ways)
        return branch.draw(self._noted)


@attrs.define(kw_only=True)
class Comparing:
    """The settings of a comparison. `best` is "max", "min" or None, and `key` scores an output."""

    algorithm: Any = attrs.field(converter=as_algorithm)
    oracle: Oracle = attrs.field(converter=oracle_or_none)
    key: Callable[[Any], Any] | None = None
    best: str | None = None
    sampled_runs: int = SAMPLED_RUNS
    source: BitSource
    time_limit: float | None = None
    limits: dict[str, Any] = attrs.field(factory=dict, converter=checked_limits)
    _scores_first_entries: bool = attrs.field(default=False, init=False)

    def compare(
        self,
        promises: Sequence[Promise],
        words: int | None = None,
        width: int | None = None,
        progress: Progress | None = None,
    ) -> Comparison:
        """Try full randomness and each generator. Sizes that are left out come from a few runs."""
        probed, signs = _Probed(), dict[str, None]()
        with self._detecting() as seen, ready(self.algorithm):
            start, first = self.source.again(), self._probe(self.source, probed)
            for _ in Clock(self.time_limit).for_a_while(range(_PROBES - 1)):
                self._probe(self.source, probed)
            self._check_the_first_run(start, first)
        sizes, counts = probed.sizes, probed.counts
        if not max(counts):
            warn_of([*seen, *signs_of_a_misplaced_source(self.algorithm)], "no bits were seen")
            raise InputError("the algorithm drew no bits, so there is nothing to stretch.")
        width = width or math.gcd(*sizes)
        # Where the count varies, rarer runs than these will draw more.
        words = words or -(-max(counts) * (1 if len(counts) == 1 else 4) // width)
        generators = {str(each): each.generator(words, width) for each in promises}
        trials = []
        for index, (name, generator) in enumerate([("full randomness", None), *generators.items()]):
            report = part_of(progress, index, 1 + len(generators))
            with self._detecting() as seen:
                trials.append(self._trial(name, generator, probed.log_of_ways, report))
                self._check_the_first_run(start, first)
            signs |= dict.fromkeys(seen)
        warn_of(signs, "the table may be wrong")
        return Comparison(
            trials=trials,
            words=words,
            width=width,
            draws=frozenset(sizes - {0}),
            scores_first_entries=self._scores_first_entries,
            uncounted=tuple(signs),
        )

    def _detecting(self) -> contextlib.AbstractContextManager[list[str]]:
        return detecting(*functions_of(self.algorithm), self.oracle.function, but=self.source)

    def _probe(self, source: BitSource, probed: _Probed) -> tuple[Fraction, int]:
        """Make a run, and return its score and its bits."""
        meter = Meter(self.oracle, source, math.inf, _MOST_BITS)
        score = self._score(self.algorithm._carry_out(probe := _Probe(meter, probed)))
        probed.counts.add(meter.ledger.bits)
        probed.log_of_ways = max(probed.log_of_ways, probe.log_of_ways)
        return score, meter.ledger.bits

    def _check_the_first_run(self, start: BitSource, first: tuple[Fraction, int]) -> None:
        """Only that run found caches empty, and no best score kept from earlier ones."""
        if self._probe(start.again(), _Probed()) != first:
            error = NotDeterministicError.on([], "gave another score, or drew other bits")
            raise with_signs(error, self.algorithm)

    def _score(self, output: Any) -> Fraction:
        if self.key is not None:
            return as_fraction("what --key returns", self.key(output))
        if isinstance(output, tuple | list) and output and not _is_a_vector(output):
            self._scores_first_entries, output = True, output[0]
        if not _is_a_number(output):
            raise InputError(
                f"the output {quoted(output)} has no score. Return a number or a pair (score, "
                "solution), or name a function that scores an output with --key FILE.py:NAME."
            )
        return as_fraction("an output", output)

    def _trial(
        self, name: str, generator: Generator | None, log_of_ways: float, progress: Progress | None
    ) -> Trial:
        algorithm = self.algorithm if generator is None else stretch(self.algorithm, generator)
        seed_bits = generator.seed_bits if generator else 0
        trial = Trial(name=name, generator=generator, bits=Fraction(seed_bits))
        try:
            if (seed_bits or log_of_ways) < math.log2(
                self.limits.get("max_runs", DEFAULT_MAX_RUNS) + 0.5
            ):
                with contextlib.suppress(LimitError):
                    clock = Clock(self.time_limit, progress)
                    runs = all_runs(algorithm, self.oracle, clock, self.limits)
                    with contextlib.closing(runs):
                        return self._summed(attrs.evolve(trial, is_exact=True), algorithm, runs)
            with ready(algorithm):
                return self._summed(trial, algorithm, self._sample(algorithm, progress))
        except PastTheEndError as error:
            return attrs.evolve(trial, failure=str(error))

    def _sample(self, algorithm: Any, progress: Progress | None) -> Iterator[Run]:
        clock = Clock(self.time_limit, progress)
        for done in range(self.sampled_runs):
            if clock.used(done / self.sampled_runs) >= 1 and done >= 2:
                return
            again, meter = (
                self.source.again(),
                Meter(self.oracle, self.source, math.inf, _MOST_BITS),
            )
            output, bits = algorithm._carry_out(meter), meter.ledger.bits
            yield Run(binary_digits(again.word(bits), bits), bits, Fraction(1), output)

    def _summed(self, trial: Trial, algorithm: AnyAlgorithm, runs: Iterable[Run]) -> Trial:
        sign, best, bits = -1 if self.best == "min" else 1, Best(), Fraction(0)
        weights = collections.defaultdict[Fraction, Fraction](Fraction)
        for each in runs:
            weights[score := self._score(each.output)] += each.probability
            best.show(each.bits, sign * score)
            bits += each.probability * each.mean_bits
        # This also checks that the algorithm gives the same score again.
        found = best.replayed(algorithm, self.oracle, lambda output: sign * self._score(output))
        total = sum(weights.values())
        return attrs.evolve(
            trial,
            bits=bits / total,
            runs=best.runs,
            law={score: weights[score] / total for score in sorted(weights)},
            # The output is written down now, since later runs may change what it holds.
            best=attrs.evolve(found, value=as_json(found.value)) if self.best else None,
            best_score=sign * best.key if self.best else None,
        )


def _is_a_number(value: Any) -> bool:
    return isinstance(value, numbers.Number | np.bool_) or getattr(value, "shape", None) == ()


def _is_a_vector(output: Sequence[Any]) -> bool:
    """Say whether an output is more likely a solution, such as an assignment, than its score."""
    return all(map(_is_a_number, output)) and (len(output) > 2 or isinstance(output, list))
