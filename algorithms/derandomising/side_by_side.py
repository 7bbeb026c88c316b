"""A user's algorithm beside its derandomisation: what `ibc derandomise FILE.py:NAME` reports."""

import math
from fractions import Fraction
from typing import Any

import attrs

from algorithms.derandomising.lemma import Lemma
from ibc.core.errors import InputError
from ibc.laws.analysis import Analysis, analyse
from ibc.laws.walk_setup import Clock
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import AnyAlgorithm
from ibc.model.algorithm_as_maps import algorithm_of
from ibc.model.audit import run
from ibc.model.oracle import Oracle
from ibc.showing.progress import Progress, part_of


@attrs.frozen(kw_only=True)
class SideBySide:
    """The analysis of an algorithm, and the run of its derandomisation with the bound k."""

    random: Analysis
    k: int
    value: Any
    ledger: Ledger
    dropped: Fraction


def side_by_side(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None,
    cost_bound: Any = None,
    *,
    time_limit: float | None = None,
    progress: Progress | None = None,
    **limits: Any,
) -> SideBySide:
    """Analyse and derandomise, each within the time limit. The default bound is the exact cost."""
    lemma = Lemma(algorithm, 1 if cost_bound is None else cost_bound, limits=limits)
    report = part_of(progress, 0, 2)
    analysis = analyse(algorithm, oracle, time_limit=time_limit, progress=report, **limits)
    if cost_bound is None:
        cost = analysis.expected_cost
        if cost.high == math.inf:
            known = "infinite" if cost.low == math.inf else str(cost)
            raise InputError(
                f"the expected cost is {known}, so no bound follows from it. Give --cost-bound."
            )
        lemma = attrs.evolve(lemma, k=max(1, cost.value))
    lemma = attrs.evolve(lemma, clock=Clock(time_limit, part_of(progress, 1, 2)))
    audit = run(algorithm_of(lemma.apply, "nothing"), oracle)
    value, kept = audit.value
    return SideBySide(
        random=analysis, k=lemma.k, value=value, ledger=audit.ledger, dropped=1 - kept
    )
