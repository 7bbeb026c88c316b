"""`ibc analyse`."""

import click

from ibc import analyse
from ibc.laws.law_page import law_page
from ibc.showing.progress import progress_bar
from ibc_cli import options
from ibc_cli.loading import algorithm_options, time_limit_option, users_code
from ibc_cli.output import UNDECIDED, print_json, show
from ibc_cli.plots import plot_option, save_figure
from ibc_cli.watchdog import ending_when_stuck


@click.command()
@algorithm_options
@options.count_option("--max-bits", "The most bits of a path, since its last state.  [default: 64]")
@options.count_option("--max-evaluations", "The same limit for evaluations.  [default: 10000]")
@options.count_option("--max-runs", "The most paths to follow.  [default: 2^17]")
@options.count_option("--max-states", "The most states of a chain.  [default: 2^14]")
@time_limit_option
@plot_option
@options.json_option
def command(
    algorithm: str,
    oracle: str | None,
    time_limit: float,
    plot: str | None,
    as_json: bool,
    **limits: int | None,
) -> int:
    """Find the exact law and expected cost of your own algorithm.

    This runs FILE.py, with all that it imports, so give it only code that you trust. NAME is an
    algorithm, or a function of (source) or (source, f). It exits with 3 if a limit cut the walk,
    so that the answers are only bounds.
    """
    given = {name: limit for name, limit in limits.items() if limit is not None}
    with progress_bar("walking") as progress, ending_when_stuck(time_limit), users_code() as code:
        loaded, f = code.load(algorithm), code.oracle(oracle)
        analysis = analyse(loaded, f, time_limit=time_limit, progress=progress, **given)
    if plot is not None:
        from ibc.laws.law_figure import law_figure

        save_figure(law_figure(analysis, algorithm), plot)
    if as_json:
        print_json({"algorithm": algorithm, **analysis.to_dict()})
    else:
        show(law_page(analysis, algorithm))
    return 0 if analysis.exact else UNDECIDED
