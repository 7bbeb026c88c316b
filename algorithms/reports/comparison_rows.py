"""The rows of a comparison: what one algorithm costs on one schedule, and their table."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.shapes import unusual
from ibc.ledger import Ledger
from ibc.showing.pages import Table
from ibc.showing.table_cells import count, number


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
    brownian: str = "steps"

    @property
    def label(self) -> str:
        """The variant, and the way to make a path unless that is the paper's."""
        return label_of(self.variant, self.brownian)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON."""
        return {
            "variant": self.variant,
            **unusual(self.brownian, "euler"),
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
        """Return log₂ of a cost over all 2^bits runs, given the cost of each."""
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


def label_of(variant: str, brownian: str) -> str:
    """Name a row by its variant, and by its way to make a path unless that is the default."""
    return variant if brownian == "steps" else f"{variant}, {brownian}"


def _plain(number: Fraction) -> int | float:
    return int(number) if number.denominator == 1 else float(number)


def _power(exponent: float) -> str:
    if exponent == -math.inf:
        return "0"
    return f"2^{exponent:,.1f}" if exponent < 1e9 else f"2^({exponent:.4g})"


def cost_table(
    variants: Sequence[VariantCost], derandomised: DerandomisedCost, error_heading: str
) -> Table:
    """Return the table of one schedule. It has times and errors only if the variants were run."""
    ran = variants[0].seconds is not None

    def measured(row: VariantCost | DerandomisedCost) -> list[str]:
        if not ran:
            return []
        if row.seconds is None:
            return ["not run", "not run"]
        return [number(row.seconds, 3), number(row.error, 3)]

    rows = []
    for row in variants:
        ledger, priced = row.ledger, row.priced
        drawn = count(ledger.bits) if ledger.bits else f"{count(ledger.random_numbers)} numbers"
        total = count(int(priced)) if priced.denominator == 1 else number(float(priced), 10)
        rows.append([row.label, drawn, count(ledger.information_cost), total, *measured(row)])
    per_run = derandomised.each_run.information_cost, derandomised.each_priced
    powers = (_power(derandomised.log2(cost)) for cost in per_run)
    rows.append([f"derandomised {derandomised.of}", "0", *powers, *measured(derandomised)])
    headings = ["", "bits", "information cost", "priced total", "seconds", error_heading]
    return Table(headings[: len(rows[0])], rows)
