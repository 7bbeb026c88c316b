"""`ibc diagnose`."""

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
    "--variant",
    default="bit",
    show_default=True,
    metavar="NAME",
    help="The variant in the table by level.",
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
    q: int,
    variant: str,
    brownian: str | None,
    scheme: str | None,
    seed: int | None,
    max_cost: float,
    workers: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Report multilevel convergence, and the effect of q.

    It gives the mean, variance and kurtosis by level, fitted rates and a consistency check.
    """
    options.check_q_has_effect(options.given("q"), variant)
    loaded = options.read_problem(problem, settings)
    report = diagnose(
        loaded,
        finest_level=max_level,
        samples=options.read_count("--samples", samples),
        q=q,
        variant=variant,
        brownian=brownian,
        scheme=scheme,
        seed=seed or 0,
        max_cost=max_cost,
        workers=workers,
        progress=True,
    )
    if as_json:
        print_json({"problem": loaded.name, **report.to_dict()})
    else:
        show(report)
    print_cautions(report)
    if plot is not None:
        save_figure(report.plot(), plot)
