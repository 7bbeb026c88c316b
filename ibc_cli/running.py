"""The options that say where and how a run is carried out, shared by `run` and `estimate`."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import click

from algorithms.cluster import connect
from algorithms.engines import ENGINES
from ibc.expressions import read_rational
from ibc_cli.options import together, without_effect
from ibc_cli.output import progress_bar


def _read_cost(context: click.Context, option: click.Parameter, text: str) -> Fraction:
    return read_rational("--max-cost", text)


max_cost_option = click.option(
    "--max-cost",
    default="1e12",
    show_default=True,
    metavar="TOTAL",
    callback=_read_cost,
    help="The most that the ledger's total may reach.",
)

workers_option = click.option("--workers", type=int, help="Threads.  [default: all cores]")

running_options = together(
    click.option(
        "--confidence", type=float, default=0.95, show_default=True, help="Of the interval."
    ),
    max_cost_option,
    click.option("--engine", type=click.Choice(ENGINES), help="[default: numba]"),
    workers_option,
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    click.option("--checkpoint", metavar="FILE", help="Save progress here, and go on from it."),
    click.option("--record", metavar="FILE", help="Write an audit record for `ibc replay`."),
    click.option("--overwrite", is_flag=True, help="Let --record replace any file."),
)


@contextlib.contextmanager
def running(scheduler: str | None, **options: Any) -> Iterator[dict[str, Any]]:
    """Yield the keyword arguments that `running_options` stand for."""
    if scheduler is not None and options["workers"] is not None:
        raise without_effect("--workers", "the scheduler's own workers do the work")
    if options["overwrite"] and options["record"] is None:
        raise without_effect("--overwrite", "there is no --record")
    cluster = contextlib.nullcontext() if scheduler is None else connect(scheduler)
    with cluster as executor, progress_bar("Euler steps") as progress:
        yield {**options, "executor": executor, "progress": progress}
