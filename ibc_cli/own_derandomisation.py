"""The table and the JSON of `ibc derandomise` for a user's own algorithm."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from algorithms.internal import SideBySide
from ibc import Bounds, InputError
from ibc.core.rationals import as_fraction, in_full
from ibc.showing.output_formatting import (
    as_json,
    as_text,
    bounds_as_text,
    float_or_none,
    fraction_and_decimal,
)
from ibc.showing.table_cells import count
from ibc_cli.output import print_table, print_text

_UNKNOWN = Bounds(-math.inf, math.inf)


def _expected_counts(both: SideBySide) -> dict[str, Bounds]:
    random = both.random
    counts = {
        key: _UNKNOWN if used else Bounds(0, 0) for key, used in both.ledger.to_dict().items()
    }
    bits, cost = random.expected_bits, random.expected_cost
    counts |= {"bits": bits, "evaluations": random.expected_evaluations, "information_cost": cost}
    # An analysis does not follow the work that an algorithm notes itself.
    has_notes = both.ledger.total != both.ledger.information_cost
    total = Bounds(bits.low + cost.low, math.inf if has_notes else bits.high + cost.high)
    return counts | {"total": total}


def _moments(both: SideBySide, exact: Fraction | None) -> dict[str, Bounds]:
    """The moments of the random output, and the errors of both outputs."""
    random = both.random
    moments = dict.fromkeys(
        ("mean", "variance", "fourth_central_moment", "error", "bias"), _UNKNOWN
    )
    if random.has_mean:
        moments |= {"mean": random.mean(), "variance": random.central_moment(2)}
        moments["fourth_central_moment"] = random.central_moment(4)
    if exact is not None:
        if np.ndim(both.value):
            raise InputError("--exact is one number, but the output is a vector. Leave it out.")
        squared = (as_fraction("the value", both.value) - exact) ** 2
        moments["bias"] = Bounds(squared, squared).root()
        moments["error"] = random.error(exact) if random.has_mean else _UNKNOWN
    return moments


def _known(bounds: Bounds) -> float | None:
    return float_or_none(bounds.low) if bounds.low == bounds.high else None


def _known_count(bounds: Bounds) -> float | None:
    mean = _known(bounds)
    return int(bounds) if mean is not None and mean.is_integer() else mean


def as_document(name: str, both: SideBySide, exact: Fraction | None) -> dict[str, Any]:
    """Return the JSON. It has the keys of a variant's, and `random` has the expected ledger."""
    moments = {key: _known(bounds) for key, bounds in _moments(both, exact).items()}
    bias = moments.pop("bias")
    ledger = {key: _known_count(bounds) for key, bounds in _expected_counts(both).items()}
    return {
        "problem": name,
        "variant": None,
        "exact": None if exact is None else float_or_none(exact),
        "cost_bound": both.k,
        "dropped": in_full(both.dropped),
        "random": {**moments, "ledger": ledger},
        "deterministic": {
            "value": as_json(np.vectorize(float_or_none, [object])(np.array(both.value, object))),
            "value_in_full": as_json(both.value),
            "variance": 0.0,
            "error": bias,
            "ledger": both.ledger.to_dict(),
        },
    }


def print_both(name: str, both: SideBySide, exact: Fraction | None, found: bool) -> None:
    """Print the table. `found` says that the cost bound came from the analysis."""
    print_text(f"{name}: cost bound {both.k}{', from its exact expected cost' * found}\n")
    counts, moments = _expected_counts(both), _moments(both, exact)
    rows = [
        [key.replace("_", " "), bounds_as_text(counts[key]), count(getattr(both.ledger, key))]
        for key in ("bits", "evaluations", "information_cost", "total")
    ]
    is_number = np.ndim(both.value) == 0
    if is_number:
        rows.append(["mean", bounds_as_text(moments["mean"]), as_text(both.value)])
        rows.append(["variance", bounds_as_text(moments["variance"]), "0"])
    if exact is not None:
        rows.append(["RMS error", *(bounds_as_text(moments[key]) for key in ("error", "bias"))])
    rows.append(["probability dropped", "", fraction_and_decimal(both.dropped)])
    print_table(["", "random-bit, expected", "derandomised"], rows)
    if not is_number:
        print_text(f"\nvalue  {as_text(both.value)}")
    elif exact is None:
        print_text("\nThe errors need the solution: give it with --exact.")
