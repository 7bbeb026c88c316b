"""The page of the adversary's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ibc.showing.cells import count, number
from ibc.showing.pages import Page, Table

if TYPE_CHECKING:
    from algorithms.adversary.fooling import Fooled


def adversary_page(results: Sequence[Fooled]) -> Page:
    """Show the results of one algorithm on one problem, with a column for each."""
    first = results[0]
    fresh = f" on fixed bits, and {len(first.random_values)} times on fresh ones"
    yield from first.caption.heading(
        (first.method or "your algorithm") + fresh * bool(first.random_values)
    )
    headings = ["", *("" if x.eps is None else f"eps = {float(x.eps):.6g}" for x in results)]
    rows = [
        ["nodes", *(count(each.nodes) for each in results)],
        ["information cost", *(count(each.ledger.information_cost) for each in results)],
        ["E f(X)", *(number(each.true_value, 3) for each in results)],
        ["its error bar, ±", *(number(each.margin, 2) for each in results)],
        ["fixed bits: answer", *(number(each.value) for each in results)],
        ["fixed bits: error", *(number(each.deterministic_error, 3) for each in results)],
        ["fresh bits: RMS error", *(number(each.random_error, 2) for each in results)],
        ["fixed bits, the problem's f: answer", *(number(each.own_value, 4) for each in results)],
        ["fixed bits, the problem's f: error", *(number(each.own_error, 2) for each in results)],
    ]
    yield ("The nodes are the paths that the fixed bits ask for. Below, f is the adversary's:")
    yield ("the distance to the nearest node, in the supremum norm. It is in Lip_1.")
    yield ""
    yield Table(headings, rows if first.method else rows[:-2])
    yield ""
    yield ("The error bar is 95% for sampling, plus an estimate of the discretisation of X.")
    yield ("Both errors on f inherit it. The RMS error also has the scatter of its few runs.")
