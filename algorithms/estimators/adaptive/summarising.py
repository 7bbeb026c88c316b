"""Make an `Estimate` from a finished search, or from the rounds that a record holds."""

import math
from collections.abc import Sequence
from typing import Any

import attrs

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.cross_check import CrossCheck
from algorithms.estimators.adaptive.result import BUDGET_PARTS, BudgetPart, Estimate
from algorithms.estimators.adaptive.rounds import Rounds, Sampled, telescope
from algorithms.estimators.adaptive.search import Search
from algorithms.estimators.results import Result
from algorithms.estimators.summarising import summarise
from algorithms.stats.intervals import Interval, half_width
from ibc.ledger import Ledger


def summary_of(rounds: Rounds, kept: Sequence[Sampled], confidence: float) -> Result:
    """Return the result of the kept batches. Its first level pays for all that was given up."""
    tallies = telescope(kept)
    first, *rest = tallies
    ledgers = {level: rounds.spent[level] for level in rest}
    ledgers = {first: rounds.ledger - sum(ledgers.values(), Ledger()), **ledgers}
    charged = {k: attrs.evolve(tallies[k], ledger=ledger) for k, ledger in ledgers.items()}
    q = kept[0].rows.format.q
    sampler = rounds.runner.sampler
    return summarise(sampler, rounds.variant, [charged], q=q, confidence=confidence, searched=True)


def _with_cautious_error(plain: Result, search: Search) -> Result:
    """Give the search's cautious error where the samples that were kept agree all too well."""
    cautious, interval = search.sampling_error(), plain.interval
    if (plain.std_error or 0) > policy.LEAST_SHARE_OF_THE_ERROR * cautious or math.isinf(cautious):
        return plain
    if not cautious:
        return plain if search.rounds.traits.deterministic else attrs.evolve(plain, std_error=None)
    replicates = len(plain.replicate_estimates)
    freedom = (replicates if replicates > 1 else plain.levels[0].samples) - 1
    is_the_pilots = interval.method == "replicates" and replicates == 1
    method = "chebyshev" if is_the_pilots else interval.method
    errors = half_width(method, interval.confidence, 1, freedom)
    low, high = (errors and plain.estimate + side * errors * cautious for side in (-1, 1))
    interval = Interval(low, high, interval.confidence, method)
    return attrs.evolve(plain, std_error=cautious, interval=interval)


def estimate_of(search: Search, confidence: float) -> Estimate:
    """Return the result of a finished search, with its error budget."""
    plain, tolerance = summary_of(search.rounds, search.kept, confidence), search.tolerance
    plain = _with_cautious_error(plain, search) if search.second_look else plain
    bias, allowed = search.bias(max(search.tallies)), policy.WORD_BIAS_SHARE * tolerance
    return Estimate(
        **attrs.asdict(plain, recurse=False),
        tolerance=tolerance,
        stopped_by=search.stopped_by or ("max-q" if (search.word_bias or 0) > allowed else None),
        sampling=BudgetPart(plain.std_error, policy.SAMPLING_SHARE * tolerance),
        euler_bias=BudgetPart(bias.careful if bias else None, policy.STEP_BIAS_SHARE * tolerance),
        quantisation_bias=BudgetPart(search.word_bias, allowed),
        weak_order=bias.order if bias else None,
        pilot=search.pilot_cost or search.rounds.ledger,
        cross_check=search.checked,
    )


def with_recorded_budget(recorded: dict[str, Any], plain: Result) -> Estimate:
    """Return a replayed result with what the search said of it, from `Estimate.to_dict`."""
    error, checked = recorded["std_error"], recorded.get("cross_check")
    if not plain.std_error or plain.std_error <= policy.LEAST_SHARE_OF_THE_ERROR * (error or 0):
        # The error bar was the search's own, which the kept samples alone do not give.
        ends = {key: recorded["interval"][key] for key in ("low", "high", "method")}
        plain = attrs.evolve(plain, std_error=error, interval=attrs.evolve(plain.interval, **ends))
    return Estimate(
        **attrs.asdict(plain, recurse=False),
        **{part: BudgetPart(**recorded["budget"][part]) for part in BUDGET_PARTS},  # type: ignore[arg-type]
        tolerance=recorded["tol"],
        stopped_by=recorded["stopped_by"],
        weak_order=recorded["weak_order"],
        pilot=Ledger.from_dict(recorded["pilot"]),
        choices=recorded.get("choices", {}),
        cross_check=checked and CrossCheck(**checked),
    )
