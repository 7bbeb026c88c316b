"""`ibc independence`."""

import click

from algorithms import RowReport, check_rows, plan
from algorithms.internal import METHODS
from ibc_cli import options
from ibc_cli.output import NO, UNDECIDED, count, print_json, print_table, print_text
from ibc_cli.tables import describe_schedule

_ANSWERS = {True: "yes", False: "no", None: "undecided"}


def _print_report(report: RowReport) -> None:
    verdicts = {
        "each row is uniform": report.uniform,
        "pairwise independent": report.pairwise,
        "mutually independent": report.mutual,
    }
    method = f"enumeration of 2^{report.bits} bit strings"
    if report.method == "rank":
        method = "rank over GF(2)"
    rows = [[claim, _ANSWERS[verdict], method] for claim, verdict in verdicts.items()]
    print_table([f"all {count(report.rows)} rows", "", "method"], rows, text_columns=(0, 1, 2))
    if witness := report.witness:
        print_text(f"\nwitness: the rows (level, sample) {', '.join(map(str, witness.members))}")
        if witness.values is None:
            print_text("are linearly dependent mod 2.")
        else:
            print_text(
                f"are {witness.values} with probability {witness.probability}, not "
                f"{witness.expected}. A row is written as one integer."
            )


@click.command()
@options.schedule_options
@options.variant_option
@options.brownian_option
@click.option(
    "--dim",
    type=options.COUNT,
    default=1,
    show_default=True,
    help="d, the number of Brownian motions.",
)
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
        planned = plan(schedule, variant, noises=dim, brownian=brownian)
        print_text(f"{describe_schedule(planned, schedule.finest_level, planned.q)}, d = {dim}\n")
        _print_report(report)
    needed = (report.uniform, report.pairwise)
    return NO if False in needed else UNDECIDED if None in needed else 0
