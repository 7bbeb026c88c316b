"""The page of an `Analysis`."""

import heapq
import re
from fractions import Fraction
from typing import Any

from ibc.core.errors import shortened
from ibc.laws.bias import rows_of
from ibc.laws.law import LawAndCost
from ibc.showing.output_formatting import (
    bounds_as_text,
    decimal,
    is_plain_text,
    short_fraction,
)
from ibc.showing.pages import Facts, Page, Table, Title
from ibc.showing.table_cells import count

_ROWS = 40
_NEGLIGIBLE = Fraction(1, 10**6)
_LONGEST_LABEL = 60
# The labels of the table's extra rows. An output that looks like one is put in quotes.
_OUR_LABEL = re.compile(r"\((unexplored|never stops|.* more)\)")


def legible(analysis: LawAndCost) -> list[str]:
    """The labels of the outputs, each on one line. Texts are quoted if one of them needs it."""
    labels = analysis.labels()
    texts = [i for i, x in enumerate(analysis.law) if isinstance(x, str) and labels[i] == str(x)]
    if not all(is_plain_text(labels[i]) and not _OUR_LABEL.fullmatch(labels[i]) for i in texts):
        for i in texts:
            labels[i] = repr(labels[i])
    return [label.replace("\n", "\\n") for label in labels]


def _law(analysis: LawAndCost) -> Table:
    masses, labels = list(analysis.law.values()), legible(analysis)
    shown = sorted(heapq.nlargest(_ROWS, range(len(masses)), key=masses.__getitem__))
    rows = [(shortened(labels[i], _LONGEST_LABEL), masses[i]) for i in shown]
    if len(dict(rows)) < len(rows):  # two labels are the same once shortened
        half = _LONGEST_LABEL // 2
        whole = (labels[i] for i in shown)
        ends = (x if len(x) <= 2 * half else f"{x[:half]}…{x[-half:]}" for x in whole)
        rows = [(f"{end} #{i + 1}", masses[i]) for i, end in zip(shown, ends, strict=True)]
    rest = 1 - analysis.unexplored - analysis.never_stops - sum(mass for _, mass in rows)
    others = {
        f"({count(len(masses) - len(shown))} more)": rest,
        "(unexplored)": analysis.unexplored,
        "(never stops)": analysis.never_stops,
    }
    rows += [(label, mass) for label, mass in others.items() if mass]
    heading = "probability" if analysis.exact else "probability, at least"
    cells = [[label, short_fraction(mass), decimal(mass)] for label, mass in rows]
    if any(fraction for _, fraction, _ in cells[: len(shown) or None]):
        return Table(["output", heading, "rounded"], cells)
    return Table(["output", f"{heading}, rounded"], [row[::2] for row in cells])


def _answers(analysis: LawAndCost, outputs: list[Any] | None) -> Facts:
    answers = {
        "expected bits": analysis.expected_bits,
        "entropy, their lower bound": analysis.entropy(),
    }
    if analysis.expected_evaluations.low:
        answers["expected evaluations"] = analysis.expected_evaluations
        answers["expected information cost"] = analysis.expected_cost
    lines = {name: bounds_as_text(bounds) for name, bounds in answers.items()}
    if analysis.exact and analysis.has_mean:
        lines["mean"] = bounds_as_text(analysis.mean())
        lines["variance"] = bounds_as_text(analysis.central_moment(2))
    # Where much is unexplored, other outputs may well come, and "these" would mislead.
    is_known = len(analysis.law) > 1 and analysis.unexplored < _NEGLIGIBLE
    if outputs is not None and analysis.law:
        lines |= rows_of(analysis.bias(outputs))
    elif is_known and (analysis.exact or min(analysis.law.values()) > _NEGLIGIBLE):
        lines |= rows_of(analysis.bias())
    return Facts(list(lines.items()))


def _promises(analysis: LawAndCost) -> str:
    kinds = ["source.state"] * bool(analysis.states) + ["its subroutines"] * bool(
        analysis.subroutines
    )
    return f"promises of {' and '.join(kinds)}"


def verdict_of(analysis: LawAndCost) -> str:
    """Say whether the answers are exact, and on what condition."""
    conditions = [f"the {_promises(analysis)} hold"] * analysis.rests_on_promises
    conditions += ["other randomness has no effect"] * bool(analysis.uncounted)
    condition = f" only if {' and '.join(conditions)}" if conditions else ""
    if analysis.exact:
        return f"exact{condition}"
    return f"cut by {' and '.join(analysis.cut_by)}{condition and ', and right'}{condition}"


def law_page(
    analysis: LawAndCost, name: str = "analysis", outputs: list[Any] | None = None
) -> Page:
    """Show the law of the algorithm with this name, and the answers that follow from it."""
    verdict = verdict_of(analysis)
    if analysis.states:
        verdict += f", {count(analysis.states)} state{'s' * (analysis.states > 1)}"
    yield from (
        Title(f"{name}: {verdict}"),
        "",
        _law(analysis),
        "",
        _answers(analysis, outputs),
        "",
    )
    if analysis.rests_on_promises and analysis.promises_checked:
        yield f"The {_promises(analysis)} passed their tests, which could not try every path."
    elif analysis.rests_on_promises:
        yield f"The {_promises(analysis)} were not tested."
    if analysis.uncounted:
        yield f"Randomness went round the source: {'; '.join(analysis.uncounted)}."
    elif analysis.expected_bits.high == 0:
        yield "It drew no bits. The clock, and numbers that were drawn earlier, count as fixed."
    else:
        yield "This assumes that the source is the only randomness. Repeated runs showed no other."
