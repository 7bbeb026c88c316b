"""`ibc audit`."""

import math
import statistics
import warnings
from typing import Any

import attrs
import click

from ibc import Audit, IbcWarning, Ledger, run
from ibc.core.copying_and_hashing import snapshot
from ibc.core.errors import whole_number
from ibc.core.rationals import rational_or_none
from ibc.model.algorithm_as_function import as_algorithm
from ibc.model.audit import NOT_WHOLE
from ibc.profiling.profile import table_of_lines
from ibc.profiling.source_lines import counting_lines
from ibc.showing.output_formatting import as_json as value_as_json
from ibc.showing.output_formatting import as_text
from ibc.showing.pages import Table, page_of
from ibc.showing.progress import progress_bar
from ibc.showing.table_cells import count, number
from ibc_cli import options
from ibc_cli.loading import algorithm_options, users_code
from ibc_cli.output import print_json, print_text, show

MAX_RUNS = 10**6


def _mean_and_error(values: list[Any]) -> tuple[float | None, float | None]:
    exact = [x for value in values if (x := rational_or_none(value)) is not None]
    if len(exact) < len(values) or max(map(abs, exact)) > 1e150:
        return None, None
    floats = list(map(float, exact))
    spread = statistics.stdev(floats) / math.sqrt(len(floats)) if len(floats) > 1 else None
    return statistics.fmean(floats), spread


def _print_runs(audits: list[Audit]) -> None:
    ledgers = [audit.ledger.to_dict() for audit in audits]
    rows = []
    for key in ledgers[0]:
        counts = [ledger[key] for ledger in ledgers]
        mean = number(sum(counts) / len(counts))
        cells = [count(sum(counts)), mean, count(min(counts)), count(max(counts))]
        rows.append([key.replace("_", " "), *cells])
    show([Table(["ledger", "all runs", "mean", "least", "most"], rows[:-1], footer=rows[-1])])


@click.command()
@algorithm_options
@options.source_options
@options.count_option("--runs", "The number of runs, on one source.", default=1)
@options.count_option("--budget", "The most information cost of a run.")
@options.count_option("--max-bits", "The most bits of a run.")
@click.option("--once", is_flag=True, help="Do not repeat the first run to check it.")
@options.json_option
def command(
    algorithm: str,
    oracle: str | None,
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    runs: int,
    budget: int | None,
    max_bits: int | None,
    once: bool,
    as_json: bool,
) -> None:
    """Run your own algorithm, and count its bits and evaluations.

    This runs FILE.py, with all that it imports, so give it only code that you trust. NAME is an
    algorithm, or a function of (source) or (source, f). The first run is repeated on the same bits,
    without calling f, to notice randomness that goes round the source.
    """
    total = whole_number("--runs", runs, 1, MAX_RUNS)
    if budget is not None and oracle is None:
        raise options.without_effect("--budget", "there is no --oracle")
    source = options.read_source(seed, tape, tape_format, entropy)
    audits: list[Audit] = []
    with (
        progress_bar("runs") as progress,
        users_code() as code,
        warnings.catch_warnings(),
        counting_lines(source) as tally,
    ):
        loaded, f = as_algorithm(code.load(algorithm)), code.oracle(oracle)
        for done in range(total):
            repeat = done == 0 and not once
            audit = run(loaded, f, source, budget=budget, max_bits=max_bits, repeat=repeat)
            audits.append(attrs.evolve(audit, value=snapshot(audit.value)))
            if audit.uncounted:  # warn for the first such run only
                warnings.filterwarnings("ignore", "randomness went round", IbcWarning)
            progress(done + 1, total)
        values = [audit.value for audit in audits]
        page = page_of(audits[0]) if total == 1 and not as_json else []
        shown = [*map(value_as_json, values)] if as_json else [as_text(values[0])]
    mean, error = _mean_and_error(values)
    uncounted = list(dict.fromkeys(sign for audit in audits for sign in audit.uncounted))
    ledger = sum((audit.ledger for audit in audits), Ledger())
    lines = tally.lines()
    if as_json:
        result = {"value": shown[0], "ledger": ledger.to_dict(), "uncounted": uncounted}
        several = {"runs": total, "values": shown, "mean": mean, "std_error": error}
        print_json({"algorithm": algorithm, **result, **several, "lines": lines})
        return
    print_text(f"{algorithm}: {count(total)} run{'s' * (total > 1)}\n")
    if lines:
        show([*table_of_lines(lines), ""])
    if page:
        show(page)
        return
    _print_runs(audits)
    print_text(f"\nfirst value  {shown[0]}")
    if mean is not None:
        print_text(f"mean value   {number(mean, 10)}, with a standard error of {number(error, 3)}")
    if uncounted:
        print_text(f"\n{NOT_WHOLE}")
