"""`ibc diagnose`."""

from typing import Any

import click

from algorithms import diagnose
from ibc_cli import options
from ibc_cli.output import print_cautions, print_json, show
from ibc_cli.plots import plot_option, save_figure
from ibc_cli.running import max_cost_option, workers_option


@click.command()
@options.problem_options
@options.count_option("--max-level", "The finest level.", default=8)
@click.option(
    "--samples", default="20000", show_default=True, metavar="N", help="Samples on each level."
)
@options.count_option("--q", "Bits of a word in the table by level.", default=16)
@click.option(
    "--variant", default="bit", show_default=True, metavar="NAME", help="For the table by level."
)
@options.brownian_option
@options.scheme_option
@options.seed_option
@max_cost_option()
@workers_option
@plot_option
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    max_level: int,
    samples: str,
    seed: int | None,
    plot: str | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Report multilevel convergence, and the effect of q.

    It gives the mean, variance and kurtosis by level, fitted rates and a consistency check.
    """
    options.check_q_has_effect(options.given("q"), keywords["variant"])
    loaded = options.read_problem(problem, settings)
    count = options.read_count("--samples", samples)
    report = diagnose(
        loaded, finest_level=max_level, samples=count, seed=seed or 0, progress=True, **keywords
    )
    if as_json:
        print_json({"problem": loaded.name, **report.to_dict()})
    else:
        show(report)
    print_cautions(report)
    if plot is not None:
        save_figure(report.plot(), plot)
