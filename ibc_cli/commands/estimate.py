"""`ibc estimate`."""

import math
import time
from collections.abc import Callable
from typing import Any

import click

from algorithms import estimate
from algorithms.internal import DEFAULT_MAX_LEVEL
from ibc_cli import options
from ibc_cli.output import NO, print_cautions, print_json, print_text, show
from ibc_cli.running import running, running_options

_SECONDS_OF_A_LONG_RUN = 5


def _mentioning_fast(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    due = time.monotonic() + _SECONDS_OF_A_LONG_RUN

    def report(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            print_text("note: this is a long run, and --fast may make it far shorter.", err=True)
            due = math.inf
        progress(done, total)

    return report


@click.command()
@options.problem_options
@click.option(
    "--tol", required=True, metavar="T", help="The RMS error to reach, in the units of f."
)
@options.method_options
@click.option("--fast", is_flag=True, help="Choose the rows, the path and the scheme for speed.")
@options.source_options
@options.count_option("--max-level", "The finest level allowed.", default=DEFAULT_MAX_LEVEL)
@running_options
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    tol: str,
    variant: str,
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    as_json: bool,
    **how: Any,
) -> int:
    """Estimate E f(X) to a tolerance, at the least cost.

    The levels, their samples and q are chosen from the run's own statistics. At a limit it prints
    what it has, and exits with 1.
    """
    loaded = options.read_problem(problem, settings)
    source = options.read_source(seed, tape, tape_format, entropy, variant)
    pinned = variant if options.given("variant") else None
    with running(**how) as keywords:
        if not keywords["fast"]:
            keywords["progress"] = _mentioning_fast(keywords["progress"])
        result = estimate(loaded, tol, pinned, source, **keywords)
    if as_json:
        print_json({"problem": loaded.name, **result.to_dict(), "exact": loaded.exact})
    else:
        show(result)
    print_cautions(result)
    return 0 if result.converged else NO
