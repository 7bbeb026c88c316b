"""The words that the pages of plans and runs share."""

from typing import Any

from algorithms.costs.shapes import unusual
from ibc.ledger import Ledger


def drawn(ledger: Ledger) -> int:
    """Return the bits or the random numbers: a run draws only one of the two."""
    return ledger.bits + ledger.random_numbers


def drawn_heading(q: int | None) -> str:
    """Name what a run draws."""
    return "random numbers" if q is None else "bits"


def settings_of(run: Any, finest: int, replicates: int = 1) -> str:
    """Word the main settings of a `Plan`, a `Result` or a `Diagnosis`."""
    words = "" if run.q is None else f", q = {run.q}"
    times = f", {replicates} replicates" if replicates > 1 else ""
    named = [run.variant, *unusual(run.brownian, run.scheme).values()]
    return f"{', '.join(named)}, L = {finest}{words}{times}"
