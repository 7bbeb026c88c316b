"""The words that the pages of plans and runs share."""

from typing import Any

from algorithms.costs.shapes import unusual
from algorithms.noise.nisan import DISTANCE_BITS
from ibc.ledger import Ledger
from ibc.showing.pages import Facts, Page
from ibc.showing.table_cells import count
from ibc.stretching.generators import Nisan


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


def generator_json(generator: Nisan | None) -> dict[str, Any]:
    """Return the numbers of Nisan's theorem under the key `nisan`, if a run has a generator."""
    keys = ("space", "bits", "distance", "depth", "block_bits", "seed_bits")
    return {"nisan": {key: getattr(generator, key) for key in keys}} if generator else {}


def generator_page(generator: Nisan | None, replicates: int) -> Page:
    """Show the numbers of Nisan's theorem."""
    if generator is None:
        return
    if generator.is_the_seed:
        yield from ("A seed would be no shorter than the rows, so this is the variant bit.", "")
        return
    b, k, each = generator.block_bits, generator.depth, " of each replicate" * (replicates > 1)
    law = f"within 2^-{DISTANCE_BITS} of that under bit, apart from the rounding of sums"
    rows = [
        ("space", f"{count(generator.space)} bits are kept between two reads"),
        (
            "stretched to",
            f"{count(generator.bits)} bits, of 2^k blocks of b: k = {k}, b = {count(b)}",
        ),
        (f"seed{each}", f"b·(1 + 4k) = {count(generator.seed_bits)} bits"),
        (f"law{each}", law),
    ]
    yield from (Facts(rows), "")
