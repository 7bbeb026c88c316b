"""`ibc diagnose`."""

import click

from algorithms import Diagnosis, diagnose
from algorithms.internal import Rate
from ibc_cli import options
from ibc_cli.output import count, number, print_json, print_table, print_text
from ibc_cli.plots.saving import check_plot_path, plot_option
from ibc_cli.progress import progress_bar
from ibc_cli.running import max_cost_option, workers_option
from ibc_cli.tables import describe_schedule, print_problem


def _with_error(value: float, error: float) -> str:
    return f"{number(value, 3)} ± {number(error, 2)}"


def _rate(rate: Rate | None) -> str:
    return "unknown" if rate is None else f"{rate.value:.2f} ± {rate.error:.2f}"


def _print_report(report: Diagnosis) -> None:
    print_table(
        ["level", "mean", "variance", "kurtosis", "mean of f", "variance of f", "check", "cost"],
        [
            [
                str(each.level),
                _with_error(each.mean, each.mean_error),
                number(each.variance, 3),
                number(each.kurtosis, 3),
                number(each.fine_mean, 5),
                number(each.fine_variance, 3),
                "" if each.consistency is None else f"{each.consistency:.2f}",
                count(round(each.cost)),
            ]
            for each in report.levels
        ],
    )
    print_text("\nThe check is the gap in the telescoping sum, which should stay below 1.")
    print_text(f"alpha (weak order)      {_rate(report.alpha)}")
    print_text(f"beta (variance decay)   {_rate(report.beta)}")
    print_text(f"gamma (cost growth)     {_rate(report.gamma)}")
    print_text(
        f"\nWords of q bits against true normals; strong errors on level {report.strong_level}\n"
    )
    print_table(
        ["q", "strong error, fine", "coarse", "2^(-q/2)/√q", "bias", "of which coarse ≠ fine"],
        [
            [
                str(each.q),
                *(
                    number(x, 3)
                    for x in (each.strong_error_fine, each.strong_error_coarse, each.strong_rate)
                ),
                _with_error(each.bias, each.bias_error),
                _with_error(each.mismatch, each.mismatch_error),
            ]
            for each in report.words
        ],
    )


@click.command()
@options.problem_options
@click.option(
    "--max-level", type=options.COUNT, default=8, show_default=True, help="The finest level."
)
@click.option("--samples", default="20000", show_default=True, metavar="N", help="On each level.")
@click.option(
    "--q",
    type=options.COUNT,
    default=16,
    show_default=True,
    help="Bits of a word in the table by level.",
)
@click.option("--variant", default="bit", show_default=True, metavar="NAME", help="For that table.")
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
    if plot is not None:
        check_plot_path(plot)
    with progress_bar("Euler steps") as progress:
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
            progress=progress,
        )
    if as_json:
        print_json({"problem": loaded.name, **report.to_dict()})
    else:
        settings_line = describe_schedule(report, max_level, report.q)
        print_text(f"{loaded.name}: {settings_line}, {count(report.samples)} samples a level")
        print_problem(loaded)
        _print_report(report)
    for remark in report.remarks:
        print_text(f"warning: {remark}", err=True)
    if plot is not None:
        from ibc_cli.plots.diagnosis import plot_diagnosis

        plot_diagnosis(plot, loaded.name, report)
