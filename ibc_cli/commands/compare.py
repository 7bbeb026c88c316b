"""`ibc compare`."""

from fractions import Fraction
from typing import Any

import click

from algorithms import VARIANTS, compare
from algorithms.internal import COMPARED_MAX_COST, DEFAULT_REPLICATES
from ibc import InputError, Prices
from ibc.core.errors import unknown
from ibc.expressions import read_rational
from ibc.ledger import COUNTS
from ibc_cli import options
from ibc_cli.output import print_json, print_text, show
from ibc_cli.plots import plot_option, save_figure
from ibc_cli.running import max_cost_option, workers_option


def _read_prices(assignments: tuple[str, ...]) -> Prices:
    prices: dict[str, Fraction] = {}
    for name, text in options.read_assignments("--price", assignments).items():
        if name.replace("-", "_") not in COUNTS:
            raise InputError(f"--price: {unknown('count', name, COUNTS)}")
        prices[name.replace("-", "_")] = read_rational(f"the price of {name}", text)
    return Prices(**prices)


def _names(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",")]


@click.command()
@options.problem_options
@options.schedules_options
@click.option(
    "--price",
    "prices",
    multiple=True,
    metavar="COUNT=PRICE",
    help="The price of one count of the ledger, as in bits=100. May be repeated.",
)
@options.count_option("--replicates", "Runs for an RMS error.", default=DEFAULT_REPLICATES)
@click.option(
    "--variant", "variants", metavar="NAME,…", help="Those to show.  [default: all but sobol]"
)
@click.option(
    "--brownian", "brownians", metavar="NAME,…", help="Ways to make a path, for each variant."
)
@options.scheme_option
@options.seed_option
@options.exact_option
@max_cost_option(COMPARED_MAX_COST, "Only plan a schedule where a variant's runs would cost more.")
@workers_option
@plot_option
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    eps: str | None,
    samples: str | None,
    q: int | None,
    prices: tuple[str, ...],
    variants: str | None,
    brownians: str | None,
    seed: int | None,
    exact: str | None,
    plot: str | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Compare the variants and the derandomised algorithm.

    For each accuracy it gives bits, information cost, total, time and measured RMS error.
    """
    loaded, priced = options.read_problem(problem, settings, exact), _read_prices(prices)
    schedules = options.read_schedules(eps, samples, q, "bit")
    if plot is not None and eps is None:
        raise InputError("--plot draws costs against eps. Give --eps E1,E2,… to plot.")
    keywords |= {"variants": _names(variants) or VARIANTS, "brownians": _names(brownians)}
    comparisons = compare(
        loaded, schedules, prices=priced, seed=seed or 0, progress=True, **keywords
    )
    ran = any(each.ran for each in comparisons)
    for name in ("replicates", "seed", "exact", "workers"):
        if not ran and options.given(name):
            raise options.without_effect(f"--{name}", "no schedule is within --max-cost")
    if as_json:
        print_json(comparisons.to_dict())
    else:
        show(comparisons)
        if ran and loaded.exact is None:
            print_text("The errors leave out the bias. Give E f(X) with --exact to include it.")
    if plot is not None:
        save_figure(comparisons.plot(), plot)
