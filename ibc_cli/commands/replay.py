"""`ibc replay`."""

import click

from algorithms import replay
from ibc.errors import quoted
from ibc_cli import options
from ibc_cli.output import NO, print_json, print_table, print_text
from ibc_cli.progress import progress_bar
from ibc_cli.running import max_cost_option, workers_option
from ibc_cli.tables import print_ledgers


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
    with progress_bar("Euler steps") as progress:
        again = replay(record, tape=tape, max_cost=max_cost, workers=workers, progress=progress)
    if as_json:
        print_json(again.to_dict())
    else:
        print_ledgers({"replayed": again.result.ledger})
        print_text(f"\nrecorded estimate  {again.recorded_estimate!r}")
        print_text(f"replayed estimate  {again.result.estimate!r}")
        for package, (then, now) in again.changed_versions.items():
            print_text(f"{package} was {then} and is {now}")
        print_text(f"matches            {'yes' if again.matches else 'no'}")
        if not again.matches:
            print_text()
            rows = [[key, quoted(old), quoted(new)] for key, old, new in again.differences]
            print_table(["differs", "recorded", "replayed"], rows)
    return 0 if again.matches else NO
