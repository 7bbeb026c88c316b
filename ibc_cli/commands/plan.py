"""`ibc plan`."""

from typing import Any

import click

from algorithms import plan
from ibc_cli import options
from ibc_cli.output import print_json, show


@click.command()
@click.argument("problem", required=False)
@options.schedule_options
@options.method_options
@options.replicates_option
@options.json_option
def command(
    problem: str | None,
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Give a run's exact counts without running it.

    Euler's counts depend on PROBLEM only through d, its Brownian motions. Without one, d = 1.
    The seed of nisan also depends on its states and readings.
    """
    loaded = None if problem is None else options.read_problem(problem, ())
    schedule = options.read_schedule(eps, samples, q, variant)
    planned = plan(schedule, variant, problem=loaded, **keywords)
    if as_json:
        print_json(planned.to_dict())
    else:
        show(planned)
