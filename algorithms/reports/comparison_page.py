"""The page of `Comparisons`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ibc.showing.cells import count, number
from ibc.showing.pages import Page, Table, Title

if TYPE_CHECKING:
    from algorithms.reports.comparison import Comparison


def _power(exponent: float) -> str:
    if exponent == -math.inf:
        return "0"
    return f"2^{exponent:,.1f}" if exponent < 1e9 else f"2^({exponent:.4g})"


def _schedule(comparison: Comparison) -> Page:
    schedule, fixed = comparison.schedule, comparison.derandomised
    ran = comparison.ran
    accuracy = "" if schedule.eps is None else f"eps = {float(schedule.eps):.6g}, "
    how = "counted" if ran else "planned, not run"
    yield Title(f"{accuracy}L = {schedule.finest_level}, q = {schedule.q} ({how})")

    def measured(seconds: float | None, error: float | None) -> list[str]:
        cells = ["not run"] * 2 if seconds is None else [number(seconds, 3), number(error, 3)]
        return cells if ran else []

    rows = [
        [
            each.label,
            count(each.ledger.bits)
            if each.ledger.bits
            else f"{count(each.ledger.random_numbers)} numbers",
            count(each.ledger.information_cost),
            count(int(each.priced))
            if each.priced.denominator == 1
            else number(float(each.priced), 10),
            *measured(each.seconds, each.error),
        ]
        for each in comparison.variants
    ]
    costs = (fixed.log2(fixed.each_run.information_cost), fixed.log2(fixed.each_priced))
    rows.append(
        [
            f"derandomised {fixed.of}",
            "0",
            *map(_power, costs),
            *measured(fixed.seconds, fixed.error),
        ]
    )
    error_heading = "sampling error" if comparison.caption.exact is None else "RMS error"
    headings = ["", "bits", "information cost", "priced total", "seconds", error_heading]
    yield Table(headings[: len(rows[0])], rows)
    yield ""


def comparison_page(comparisons: Sequence[Comparison]) -> Page:
    """Show a table for each schedule, and what a reader needs to judge them."""
    if not comparisons:
        yield "no schedules"
        return
    first = comparisons[0]
    subject = f"the cost and time of one run; errors over {first.replicates} runs"
    yield from first.caption.heading(subject)
    for each in comparisons:
        yield from _schedule(each)
    if first.prices.bits != first.prices.random_numbers:
        yield "classical pays the price of random_numbers, and not that of bits."
    if first.schedule.eps and any(row.brownian == "graded" for row in first.variants):
        yield "On the paper's schedule, graded takes q = 2."
    if any(each.ran for each in comparisons):
        yield (
            "On one kind of path, bit, bakhvalov, bakhvalov-log and toeplitz have the same "
            "true error. Few runs understate it for toeplitz, where rare runs carry most of it."
        )
