"""`ibc plan`."""

import click

from algorithms import plan
from ibc_cli import options
from ibc_cli.output import print_json
from ibc_cli.tables import print_plan


@click.command()
@click.argument("problem", required=False)
@options.schedule_options
@options.variant_option
@options.replicates_option
@options.json_option
def command(
    problem: str | None,
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    replicates: int,
    as_json: bool,
) -> None:
    """Give a run's exact counts without running it.

    The counts depend on PROBLEM only through d, its number of Brownian motions. Without one, d = 1.
    """
    noises = 1 if problem is None else options.read_problem(problem, ()).noises
    schedule = options.read_schedule(eps, samples, q, variant)
    planned = plan(schedule, variant, noises=noises, replicates=replicates)
    if as_json:
        print_json(planned.to_dict())
    else:
        print_plan(planned)
