"""`ibc adversary`."""

from typing import Any

import click

from algorithms import fool_multilevel
from algorithms.internal import FRESH_RUNS, adversary_figure, adversary_page, check_foolable
from ibc import BitSource
from ibc.showing.progress import progress_bar
from ibc_cli import options
from ibc_cli.output import print_json, show
from ibc_cli.plots import plot_option, save_figure


@click.command()
@options.problem_options
@options.schedules_options
@options.variant_option
@options.brownian_option
@options.seed_option
@options.count_option("--replicates", "Runs on fresh bits.", default=FRESH_RUNS)
@options.count_option(
    "--reference-level",
    "The finest level for estimating E f(X): 7..16.  [default: L + 2, within 12..16]",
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
    plot: str | None,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Fix a variant's bits, and build a Lipschitz f that it cannot tell from 0.

    This is Theorem 15 made visible: the error on f hardly falls with the cost, while that of the
    same variant on fresh bits falls like eps.
    """
    loaded = options.read_problem(problem, settings)
    schedules = options.read_schedules(eps, samples, q, variant)
    for schedule in schedules:
        check_foolable(loaded, schedule, variant, brownian)
    results = []
    for index, schedule in enumerate(schedules, 1):
        with progress_bar(f"schedule {index} of {len(schedules)}") as progress:
            source = BitSource.from_seed(seed or 0)
            fooled = fool_multilevel(
                loaded, schedule, variant, source, brownian=brownian, progress=progress, **keywords
            )
        results.append(fooled)
    if as_json:
        entries = [
            {"eps": None if schedule.eps is None else str(schedule.eps), **each.to_dict()}
            for schedule, each in zip(schedules, results, strict=True)
        ]
        alone = entries[0] if len(entries) == 1 else {}
        chosen = {"variant": variant, **({} if brownian is None else {"brownian": brownian})}
        print_json({"problem": loaded.name, **chosen, **alone, "schedules": entries})
    else:
        show(adversary_page(results))
    if plot is not None:
        save_figure(adversary_figure(results), plot)
