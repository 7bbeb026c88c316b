"""`ibc independence`."""

import click

from algorithms import check_rows
from algorithms.internal import METHODS
from ibc_cli import options
from ibc_cli.output import NO, UNDECIDED, print_json, show


@click.command()
@options.schedule_options
@options.variant_option
@options.brownian_option
@options.count_option("--dim", "d, the number of Brownian motions.", default=1)
@click.option("--method", type=click.Choice(METHODS), help="[default: enumeration if it is quick]")
@options.json_option
def command(
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    brownian: str | None,
    dim: int,
    method: str | None,
    as_json: bool,
) -> int:
    """Decide whether a variant's rows are uniform and independent.

    It checks whole rows, within and across levels. It exits with 0 if they are uniform and pairwise
    independent, which is all that the paper needs.
    """
    schedule = options.read_schedule(eps, samples, q, variant)
    report = check_rows(schedule, variant, noises=dim, method=method, brownian=brownian)
    if as_json:
        print_json({"variant": variant, **report.to_dict()})
    else:
        show(report)
    needed = (report.uniform, report.pairwise)
    return NO if False in needed else UNDECIDED if None in needed else 0
