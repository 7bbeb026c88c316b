"""`ibc replay`."""

import click

from algorithms import replay
from ibc_cli import options
from ibc_cli.output import NO, print_json, show
from ibc_cli.running import max_cost_option, workers_option


@click.command()
@click.argument("record")
@click.option("--tape", metavar="FILE", help="Where the record's tape is now.")
@max_cost_option()
@workers_option
@options.json_option
def command(
    record: str, tape: str | None, max_cost: float, workers: int | None, as_json: bool
) -> int:
    """Run an audit record again, and say whether it matches.

    The ledger must be the same, and the estimate the same to rounding. If not, it exits with 1.
    """
    again = replay(record, tape=tape, max_cost=max_cost, workers=workers, progress=True)
    if as_json:
        print_json(again.to_dict())
    else:
        show(again)
    return 0 if again.matches else NO
