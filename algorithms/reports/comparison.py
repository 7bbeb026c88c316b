"""Set all variants, and the derandomised algorithm, side by side over a list of schedules."""

import math
import statistics
import time
import warnings
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.limits import cost_limit
from algorithms.costs.planning import plan_for
from algorithms.costs.shapes import Problem, shape_of
from algorithms.estimators.fixed import multilevel
from algorithms.exact.in_the_model import can_derandomise, derandomise_multilevel
from algorithms.levels.schedule import Schedule
from algorithms.noise.variants import VARIANTS
from algorithms.running.runner import Progress
from ibc.bits import BitSource
from ibc.errors import IbcWarning, InputError, whole_number
from ibc.ledger import Ledger, Prices

DEFAULT_REPLICATES = 20
COMPARED_MAX_COST = 1e11


@attrs.frozen(kw_only=True)
class VariantCost:
    """One run of one variant. The ledger is counted if it was run, and planned if not.

    `error` is the RMS error over the replicates. Without an exact value it is their standard
    deviation, which leaves out the bias.
    """

    variant: str
    ledger: Ledger
    priced: Fraction
    seconds: float | None = None
    error: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return JSON."""
        return {
            "variant": self.variant,
            "ran": self.seconds is not None,
            "ledger": self.ledger.to_dict(),
            "priced_total": _plain(self.priced),
            "seconds": self.seconds,
            "rms_error": self.error,
        }


@attrs.frozen(kw_only=True)
class DerandomisedCost:
    """The derandomisation of the variant with the fewest bits: 2^bits runs, without their bits."""

    of: str
    bits: int
    each_run: Ledger
    each_priced: Fraction
    seconds: float | None = None
    error: float | None = None
    value: float | None = None

    def log2(self, each: Fraction | int) -> float:
        """Return log₂ of the sum over all runs of something that each run has so much of."""
        if not each:
            return -math.inf
        return self.bits + math.log2(each.numerator) - math.log2(each.denominator)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON."""
        ran = self.seconds is not None
        return {
            "of": self.of,
            "ran": ran,
            "log2_runs": self.bits,
            "log2_information_cost": self.log2(self.each_run.information_cost),
            "log2_total": self.log2(self.each_run.total),
            "log2_priced_total": self.log2(self.each_priced),
            "ledger": (self.each_run * 2**self.bits).to_dict() if ran else None,
            "seconds": self.seconds,
            "value": self.value,
            "error": self.error,
        }


@attrs.frozen
class Comparison:
    """All algorithms on one schedule."""

    schedule: Schedule
    variants: tuple[VariantCost, ...]
    derandomised: DerandomisedCost

    def to_dict(self) -> dict[str, Any]:
        """Return one entry of the `schedules` that `ibc compare` prints."""
        return {
            "eps": self.schedule.eps and str(self.schedule.eps),
            "L": self.schedule.finest_level,
            "q": self.schedule.q,
            "variants": [each.to_dict() for each in self.variants],
            "derandomised": self.derandomised.to_dict(),
        }


def _plain(number: Fraction) -> int | float:
    return int(number) if number.denominator == 1 else float(number)


def compare(
    problem: Problem,
    schedules: Iterable[Schedule | str | float | Fraction],
    *,
    prices: Prices | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 0,
    max_cost: float = COMPARED_MAX_COST,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Comparison]:
    """Compare on each schedule, which may be given as its ε.

    A schedule is run if no variant's replicates together cost more than `max_cost`, and is only
    planned otherwise. Times leave out compilation.
    """
    shape = shape_of(problem)
    if isinstance(schedules, str) or not isinstance(schedules, Iterable):
        raise InputError("compare takes a list of schedules, or of values of eps.")
    chosen = [each if isinstance(each, Schedule) else Schedule.from_eps(each) for each in schedules]
    if any(each.eps and each.eps < Fraction(1, 10**100) for each in chosen):
        raise InputError("a comparison is made in floats, for eps down to 1e-100. Use a plan.")
    replicates, prices = whole_number("replicates", replicates, 2), prices or Prices()
    limit, source = cost_limit(max_cost), BitSource.from_seed(seed)
    plans = [{v: plan_for(shape, each, v).ledger for v in VARIANTS} for each in chosen]
    runs = [max(ledger.total for ledger in each.values()) * replicates <= limit for each in plans]
    steps = [sum(n * shape.steps(k) for k, n in enumerate(each.samples)) for each in chosen]
    work = sum(n for n, run in zip(steps, runs, strict=True) if run) * len(VARIANTS) * replicates
    done = 0

    def measure(schedule: Schedule, variant: str) -> VariantCost:
        nonlocal done

        def report(steps: int, total: int) -> None:
            if progress:
                progress(done + steps, work)

        with warnings.catch_warnings(action="ignore", category=IbcWarning):
            multilevel(problem, Schedule([4], schedule.q), variant)  # compiles, and loads
        start = time.perf_counter()
        result = multilevel(
            problem,
            schedule,
            variant,
            source,
            replicates=replicates,
            max_cost=limit,
            workers=workers,
            progress=report,
        )
        seconds, estimates = (time.perf_counter() - start) / replicates, result.replicate_estimates
        done += steps[chosen.index(schedule)] * replicates
        if problem.exact is None:
            error = statistics.stdev(estimates)
        else:
            error = math.dist(estimates, [problem.exact] * replicates) / math.sqrt(replicates)
        ledger = result.ledger // replicates
        return VariantCost(
            variant=variant,
            ledger=ledger,
            priced=ledger.priced(prices),
            seconds=seconds,
            error=error,
        )

    return [
        Comparison(
            schedule,
            tuple(
                measure(schedule, variant)
                if run
                else VariantCost(variant=variant, ledger=ledger, priced=ledger.priced(prices))
                for variant, ledger in ledgers.items()
            ),
            _derandomised(problem, schedule, ledgers, prices, limit),
        )
        for schedule, ledgers, run in zip(chosen, plans, runs, strict=True)
    ]


def _derandomised(
    problem: Problem, schedule: Schedule, plans: dict[str, Ledger], prices: Prices, limit: int
) -> DerandomisedCost:
    variant = min((name for name in plans if plans[name].bits), key=lambda name: plans[name].bits)
    bits = plans[variant].bits
    each = plans[variant] - Ledger(bits=bits)
    cost = DerandomisedCost(of=variant, bits=bits, each_run=each, each_priced=each.priced(prices))
    if not can_derandomise(plans[variant]) or each.total << bits > limit:
        return cost
    start = time.perf_counter()
    found = derandomise_multilevel(problem, schedule, variant)
    return attrs.evolve(
        cost,
        each_run=found.deterministic_ledger // 2**bits,
        seconds=time.perf_counter() - start,
        error=found.deterministic_error,
        value=found.mean,
    )
