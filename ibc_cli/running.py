"""The options that say where and how a run is carried out, shared by `run` and `estimate`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import click

from algorithms.internal import DEFAULT_MAX_COST, ENGINES, connect
from ibc.expressions import read_rational
from ibc.showing.progress import progress_bar
from ibc_cli.options import Function, count_option, together, without_effect


def max_cost_option(
    default: float = DEFAULT_MAX_COST, meaning: str = "The most that the ledger's total may reach."
) -> Callable[[Function], Function]:
    """Make the option --max-cost, whose value is read exactly."""
    return click.option(
        "--max-cost",
        default=f"{default:g}",
        show_default=True,
        metavar="TOTAL",
        callback=lambda context, option, text: read_rational("--max-cost", text),
        help=meaning,
    )


workers_option = count_option("--workers", "Threads.  [default: all cores]")

running_options = together(
    click.option(
        "--confidence",
        type=float,
        default=0.95,
        show_default=True,
        help="The confidence level of the interval.",
    ),
    max_cost_option(),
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
    is_euler = options.get("scheme") in (None, "euler") and not options.get("fast")
    with cluster as executor, progress_bar("Euler steps" if is_euler else "steps") as progress:
        yield {**options, "executor": executor, "progress": progress}
