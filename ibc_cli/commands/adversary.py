"""`ibc adversary`."""

from collections.abc import Sequence

import click

from algorithms import Fooled, Schedule, fool_multilevel
from algorithms.internal import FRESH_RUNS, check_foolable
from ibc import BitSource
from ibc_cli import options
from ibc_cli.output import count, number, print_json, print_table, print_text
from ibc_cli.plots.saving import check_plot_path, plot_option
from ibc_cli.progress import progress_bar
from ibc_cli.tables import print_problem


def _print_results(schedules: Sequence[Schedule], results: Sequence[Fooled]) -> None:
    headings = ["", *("" if s.eps is None else f"eps = {float(s.eps):.6g}" for s in schedules)]
    rows = [
        ["nodes", *(count(each.nodes) for each in results)],
        ["information cost", *(count(each.ledger.information_cost) for each in results)],
        ["E f(X)", *(number(each.true_value, 3) for each in results)],
        ["its error bar, ±", *(number(each.margin, 2) for each in results)],
        ["fixed bits: answer", *(number(each.value) for each in results)],
        ["fixed bits: error", *(number(each.deterministic_error, 3) for each in results)],
        ["fresh bits: RMS error", *(number(each.random_error, 2) for each in results)],
        ["fixed bits, the problem's f: answer", *(number(each.own_value, 4) for each in results)],
        ["fixed bits, the problem's f: error", *(number(each.own_error, 2) for each in results)],
    ]
    print_text("The nodes are the paths that the fixed bits ask for. Below, f is the adversary's:")
    print_text("the distance to the nearest node, in the supremum norm. It is in Lip_1.")
    print_text()
    print_table(headings, rows)
    print_text()
    print_text("The error bar is 95% for sampling, plus an estimate of the discretisation of X.")
    print_text("Both errors on f inherit it. The RMS error also has the scatter of its few runs.")


@click.command()
@options.problem_options
@click.option("--eps", metavar="E1,E2,…", help="The paper's schedule for each accuracy.")
@click.option("--samples", metavar="N0,N1,…", help="One schedule of your own, instead of --eps.")
@click.option("--q", type=options.COUNT, help="Bits of a word; goes with --samples.")
@options.variant_option
@options.brownian_option
@options.seed_option
@click.option(
    "--replicates",
    type=options.COUNT,
    default=FRESH_RUNS,
    show_default=True,
    help="Runs on fresh bits.",
)
@click.option(
    "--reference-level",
    type=options.COUNT,
    help="E f(X) rests on up to 2^this steps: 7..16.  [default: L + 2, within 12..16]",
)
@plot_option
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    brownian: str | None,
    seed: int | None,
    replicates: int,
    reference_level: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Fix a variant's bits, and build a Lipschitz f that it cannot tell from 0.

    This is Theorem 15 made visible: the error on f hardly falls with the cost, while that of the
    same variant on fresh bits falls like eps.
    """
    loaded = options.read_problem(problem, settings)
    accuracies: list[str | None] = [None] if eps is None else [*eps.split(",")]
    schedules = [options.read_schedule(each, samples, q, variant) for each in accuracies]
    for schedule in schedules:
        check_foolable(loaded, schedule, variant, brownian)
    if plot is not None:
        check_plot_path(plot)
    results = []
    for index, schedule in enumerate(schedules, 1):
        with progress_bar(f"schedule {index} of {len(schedules)}") as progress:
            fooled = fool_multilevel(
                loaded,
                schedule,
                variant,
                BitSource.from_seed(seed or 0),
                brownian=brownian,
                replicates=replicates,
                reference_level=reference_level,
                progress=progress,
            )
        results.append(fooled)
    method = variant if brownian is None else f"{variant} with {brownian}"
    if as_json:
        entries = [
            {"eps": None if schedule.eps is None else str(schedule.eps), **each.to_dict()}
            for schedule, each in zip(schedules, results, strict=True)
        ]
        alone = entries[0] if len(entries) == 1 else {}
        chosen = {"variant": variant, **({} if brownian is None else {"brownian": brownian})}
        print_json({"problem": loaded.name, **chosen, **alone, "schedules": entries})
    else:
        print_text(f"{loaded.name}: {method} on fixed bits, and {replicates} times on fresh ones")
        print_problem(loaded)
        _print_results(schedules, results)
    if plot is not None:
        from ibc_cli.plots.adversary import plot_adversary

        plot_adversary(plot, f"{loaded.name}, {method}", schedules, results)
