"""`ibc derandomise`."""

from fractions import Fraction
from typing import Any

import click

from algorithms import derandomise_multilevel
from algorithms.internal import check_uses_bits, side_by_side
from ibc import InputError
from ibc.expressions import read_constant, read_rational
from ibc.showing.progress import progress_bar
from ibc_cli import options
from ibc_cli.loading import limit_options, names_code, oracle_option, users_code
from ibc_cli.output import print_json, print_text, show
from ibc_cli.own_derandomisation import as_document, print_both
from ibc_cli.stretching import OF_STRETCHING, compare_generators, stretching_options
from ibc_cli.watchdog import ending_when_stuck


def _read_solution(text: str) -> Fraction:
    try:
        return read_rational("--exact", text)
    except InputError:
        return Fraction(read_constant("--exact", text))


def _own_algorithm(
    name: str,
    oracle: str | None,
    cost_bound: str | None,
    time_limit: float,
    exact: str | None,
    as_json: bool,
    limits: dict[str, int],
) -> None:
    bound = None if cost_bound is None else read_rational("--cost-bound", cost_bound)
    solution = None if exact is None else _read_solution(exact)
    # The analysis and the derandomisation each have the time limit.
    with (
        progress_bar("walking") as progress,
        ending_when_stuck(2 * time_limit),
        users_code() as code,
    ):
        algorithm, f = code.load(name), code.oracle(oracle)
        both = side_by_side(algorithm, f, bound, time_limit=time_limit, progress=progress, **limits)
    if as_json:
        print_json(as_document(name, both, solution))
    else:
        print_both(name, both, solution, found=bound is None)


@click.command()
@options.problem_options
@options.schedule_options
@options.method_options
@oracle_option
@click.option(
    "--cost-bound", metavar="K", help="Bounds the expected cost.  [default: its exact value]"
)
@limit_options
@stretching_options
@options.exact_option
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    brownian: str | None,
    scheme: str | None,
    oracle: str | None,
    cost_bound: str | None,
    time_limit: float,
    exact: str | None,
    as_json: bool,
    **more: Any,
) -> int:
    """Set a variant, or your algorithm, beside its derandomisation.

    For a variant, the deterministic algorithm runs it on every bit string and takes the mean, so
    the schedule must be tiny: at most 24 bits, as in --samples 9,2 --q 1.

    PROBLEM may instead be FILE.py:NAME, an algorithm or a function of (source, f), with --oracle.
    This runs FILE.py, with all that it imports, so give it only code that you trust. The value is
    the mean of the runs whose information cost is at most twice the cost bound.

    With --stretch or --best, it is run on full randomness and on each generator, and derandomised
    by trying all seeds. It exits with 3 if it drew past a generator's end.
    """
    stretching = {name: more.pop(name) for name in OF_STRETCHING}
    limits = {name: limit for name, limit in more.items() if limit is not None}
    if names_code(problem):
        options.refuse(
            ("settings", "eps", "samples", "q", "variant", "brownian", "scheme"),
            "FILE.py:NAME has no schedule",
        )
        if stretching["stretch"] is not None or stretching["best"]:
            options.refuse(
                ("cost_bound", "exact", "max_states"), "--stretch and --best try all runs"
            )
            return compare_generators(problem, oracle, time_limit, limits, as_json, **stretching)
        options.refuse(OF_STRETCHING, "there is no --stretch or --best")
        _own_algorithm(problem, oracle, cost_bound, time_limit, exact, as_json, limits)
        return 0
    own = ("oracle", "cost_bound", "time_limit", *more, *OF_STRETCHING)
    options.refuse(own, "it is for FILE.py:NAME")
    check_uses_bits(variant)
    loaded = options.read_problem(problem, settings, exact)
    schedule = options.read_schedule(eps, samples, q, variant)
    both = derandomise_multilevel(
        loaded, schedule, variant, progress=True, brownian=brownian, scheme=scheme
    )
    if as_json:
        print_json(
            {"problem": loaded.name, "variant": variant, "exact": loaded.exact, **both.to_dict()}
        )
        return 0
    show(both)
    if loaded.exact is None:
        print_text("\nThe errors need the exact value of E f(X): give it with --exact.")
    return 0
