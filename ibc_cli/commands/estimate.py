"""`ibc estimate`."""

import math
import time
from collections.abc import Callable
from typing import Any

import click

from algorithms import Estimate, estimate
from algorithms.internal import DEFAULT_MAX_LEVEL
from ibc_cli import options
from ibc_cli.output import NO, number, print_json, print_table, print_text
from ibc_cli.running import running, running_options
from ibc_cli.tables import print_answer, print_ledgers, print_levels

_SECONDS_OF_A_LONG_RUN = 5
_WAYS_OUT = {
    "max-level": "--max-level was reached before the Euler bias was seen to be small. Raise it",
    "max-cost": "--max-cost was reached. Raise it",
    "max-q": "even words of 52 bits leave too much bias. Use the variant classical",
}


def _mentioning_fast(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    due = time.monotonic() + _SECONDS_OF_A_LONG_RUN

    def report(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            print_text("note: this is a long run, and --fast may make it far shorter.", err=True)
            due = math.inf
        progress(done, total)

    return report


def _print_choices(result: Estimate) -> None:
    if result.choices:
        rows = [[key, getattr(result, key), reason] for key, reason in result.choices.items()]
        rows += [
            ["first level", str(result.levels[0].level), "the cheapest, by the run's variances"]
        ]
        rows += [["q", str(result.q), "the least whose bias fits"]] if result.q else []
        print_table(["--fast picked", "", "since"], rows, text_columns=(0, 1, 2))
        print_text()


def _print_budget(result: Estimate) -> None:
    order = "" if result.weak_order is None else f" (weak order {result.weak_order:.2g})"
    parts = {
        "sampling": result.sampling,
        f"{result.scheme.capitalize()} bias{order}": result.euler_bias,
        "bias from q": result.quantisation_bias,
    }
    rows = [[name, number(p.estimate, 3), number(p.allowed, 3)] for name, p in parts.items()]
    print_text()
    print_table([f"error budget for {result.tolerance:g}", "estimated", "allowed"], rows)


@click.command()
@options.problem_options
@click.option("--tol", required=True, metavar="T", help="The RMS error to reach.")
@options.method_options
@click.option("--fast", is_flag=True, help="Choose the rows, the path and the scheme for speed.")
@options.source_options
@click.option(
    "--max-level",
    type=options.COUNT,
    default=DEFAULT_MAX_LEVEL,
    show_default=True,
    help="The finest level allowed.",
)
@running_options
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    tol: str,
    variant: str,
    brownian: str | None,
    scheme: str | None,
    fast: bool,
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    max_level: int,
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
    how |= {"brownian": brownian, "scheme": scheme, "fast": fast, "max_level": max_level}
    with running(**how) as keywords:
        if not fast:
            keywords["progress"] = _mentioning_fast(keywords["progress"])
        result = estimate(loaded, tol, pinned, source, **keywords)
    if as_json:
        print_json({"problem": loaded.name, **result.to_dict(), "exact": loaded.exact})
    else:
        print_levels(loaded, result)
        _print_choices(result)
        print_ledgers({"counted": result.ledger, "of which pilot": result.pilot})
        _print_budget(result)
        print_answer(loaded, result)
        print_text(f"converged       {'yes' if result.converged else 'no'}")
    if result.stopped_by is None:
        return 0
    print_text(f"not converged: {_WAYS_OUT[result.stopped_by]}, or loosen --tol.", err=True)
    return NO
