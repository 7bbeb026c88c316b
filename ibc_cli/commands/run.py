"""`ibc run`."""

from typing import Any

import click

from algorithms import multilevel, plan
from ibc_cli import options
from ibc_cli.output import print_json, show
from ibc_cli.running import running, running_options


@click.command()
@options.problem_options
@options.schedule_options
@options.method_options
@options.source_options
@options.replicates_option
@running_options
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    brownian: str | None,
    scheme: str | None,
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    replicates: int,
    as_json: bool,
    **how: Any,
) -> None:
    """Estimate E f(X) on a schedule, counting every bit and evaluation.

    PROBLEM is a problem file, or a name that `ibc problems` lists.
    """
    loaded = options.read_problem(problem, settings)
    schedule = options.read_schedule(eps, samples, q, variant)
    source = options.read_source(seed, tape, tape_format, entropy, variant)
    chosen: dict[str, Any] = {"brownian": brownian, "scheme": scheme, "replicates": replicates}
    planned = plan(schedule, variant, problem=loaded, **chosen)
    with running(**how) as keywords:
        result = multilevel(loaded, schedule, variant, source, **chosen, **keywords)
    if as_json:
        extra = {"samples": list(schedule.samples), "predicted": planned.ledger.to_dict()}
        print_json({"problem": loaded.name, **result.to_dict(), **extra, "exact": loaded.exact})
    else:
        show(result)
