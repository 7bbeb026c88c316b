"""`ibc compare`."""

import math
from fractions import Fraction

import click

from algorithms import VARIANTS, Comparison, Schedule, compare
from algorithms.internal import COMPARED_MAX_COST, DEFAULT_REPLICATES
from ibc import InputError, Prices
from ibc.errors import unknown
from ibc.expressions import read_rational
from ibc.ledger import COUNTS
from ibc_cli import options
from ibc_cli.output import count, number, print_json, print_table, print_text
from ibc_cli.plots.saving import check_plot_path, plot_option
from ibc_cli.progress import progress_bar
from ibc_cli.running import max_cost_option, workers_option
from ibc_cli.tables import print_problem


def _read_prices(assignments: tuple[str, ...]) -> Prices:
    prices: dict[str, Fraction] = {}
    for name, text in options.read_assignments("--price", assignments).items():
        if name.replace("-", "_") not in COUNTS:
            raise InputError(f"--price: {unknown('count', name, COUNTS)}")
        prices[name.replace("-", "_")] = read_rational(f"the price of {name}", text)
    return Prices(**prices)


def _names(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",")]


def _power(exponent: float) -> str:
    if exponent == -math.inf:
        return "0"
    return f"2^{exponent:,.1f}" if exponent < 1e9 else f"2^({exponent:.4g})"


def _priced_counts(comparisons: list[Comparison]) -> list[str]:
    return [key for key in COUNTS if key in comparisons[0].variants[0].ledger.to_dict()]


def _print_comparison(comparison: Comparison, error_heading: str) -> None:
    schedule, fixed = comparison.schedule, comparison.derandomised
    ran = comparison.variants[0].seconds is not None
    accuracy = "" if schedule.eps is None else f"eps = {float(schedule.eps):.6g}, "
    how = "counted" if ran else "planned, not run"
    print_text(f"{accuracy}L = {schedule.finest_level}, q = {schedule.q} ({how})")

    def measured(seconds: float | None, error: float | None) -> list[str]:
        cells = ["not run"] * 2 if seconds is None else [number(seconds, 3), number(error, 3)]
        return cells if ran else []

    rows = [
        [
            each.label,
            count(each.ledger.bits)
            if each.ledger.bits
            else f"{count(each.ledger.random_numbers)} numbers",
            count(each.ledger.information_cost),
            count(int(each.priced))
            if each.priced.denominator == 1
            else number(float(each.priced), 10),
            *measured(each.seconds, each.error),
        ]
        for each in comparison.variants
    ]
    costs = (fixed.log2(fixed.each_run.information_cost), fixed.log2(fixed.each_priced))
    rows.append(
        [
            f"derandomised {fixed.of}",
            "0",
            *map(_power, costs),
            *measured(fixed.seconds, fixed.error),
        ]
    )
    headings = ["", "bits", "information cost", "priced total", "seconds", error_heading]
    print_table(headings[: len(rows[0])], rows)
    print_text()


@click.command()
@options.problem_options
@click.option("--eps", metavar="E1,E2,…", help="The paper's schedule for each accuracy.")
@click.option("--samples", metavar="N0,N1,…", help="One schedule of your own, instead of --eps.")
@click.option("--q", type=options.COUNT, help="Bits of a word; goes with --samples.")
@click.option(
    "--price",
    "prices",
    multiple=True,
    metavar="COUNT=PRICE",
    help="The price of one count of the ledger, as in bits=100. May be repeated.",
)
@click.option(
    "--replicates",
    type=options.COUNT,
    default=DEFAULT_REPLICATES,
    show_default=True,
    help="Runs for an RMS error.",
)
@click.option("--variant", "variants", metavar="NAME,…", help="Those to show.  [default: five]")
@click.option("--brownian", "brownians", metavar="NAME,…", help="Show each variant with each.")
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
    replicates: int,
    variants: str | None,
    brownians: str | None,
    scheme: str | None,
    seed: int | None,
    exact: str | None,
    max_cost: float,
    workers: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Compare all variants and the derandomised algorithm.

    For each accuracy it gives bits, information cost, total, time and measured RMS error.
    """
    loaded, priced = options.read_problem(problem, settings, exact), _read_prices(prices)
    accuracies: list[str | None] = [None] if eps is None else [*eps.split(",")]
    schedules: list[Schedule] = [options.read_schedule(e, samples, q, "bit") for e in accuracies]
    if plot is not None:
        if eps is None:
            raise InputError("--plot draws costs against eps. Give --eps E1,E2,… to plot.")
        check_plot_path(plot)
    with progress_bar("Euler steps") as progress:
        comparisons = compare(
            loaded,
            schedules,
            prices=priced,
            replicates=replicates,
            seed=seed or 0,
            max_cost=max_cost,
            workers=workers,
            progress=progress,
            variants=_names(variants) or VARIANTS,
            brownians=_names(brownians),
            scheme=scheme,
        )
    known = loaded.exact is not None
    ran = any(each.variants[0].seconds is not None for each in comparisons)
    for name in ("replicates", "seed", "exact", "workers"):
        if not ran and options.given(name):
            raise options.without_effect(f"--{name}", "all is past --max-cost, and only planned")
    if as_json:
        print_json(
            {
                "problem": loaded.name,
                "exact": loaded.exact,
                "replicates": replicates,
                "error_includes_bias": known,
                "prices": {key: float(getattr(priced, key)) for key in _priced_counts(comparisons)},
                "schedules": [each.to_dict() for each in comparisons],
            }
        )
    else:
        print_text(f"{loaded.name}: the cost and time of one run; errors over {replicates} runs")
        print_problem(loaded)
        for each in comparisons:
            _print_comparison(each, "RMS error" if known else "sampling error")
        if priced.bits != priced.random_numbers:
            print_text("classical pays the price of random_numbers, and not that of bits.")
        if eps and "graded" in _names(brownians):
            print_text("On the paper's schedule, graded takes q = 2.")
        if ran:
            print_text(
                "On one kind of path, bit, bakhvalov, bakhvalov-log and toeplitz have the same "
                "true error. Few runs understate it for toeplitz, where rare runs carry most of it."
            )
            if not known:
                print_text("The errors leave out the bias. Give E f(X) with --exact to include it.")
    if plot is not None:
        from ibc_cli.plots.comparison import plot_comparison

        plot_comparison(plot, loaded, comparisons, priced)
