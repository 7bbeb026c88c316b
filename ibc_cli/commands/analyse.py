"""`ibc analyse`."""

import heapq

import click

from ibc import Analysis, analyse
from ibc_cli import options
from ibc_cli.loading import algorithm_options, time_limit_option, users_code
from ibc_cli.output import UNDECIDED, count, print_json, print_table, print_text
from ibc_cli.plots.saving import check_plot_path, plot_option
from ibc_cli.progress import progress_bar
from ibc_cli.values import bounds_as_text, decimal, fraction_and_decimal, short_fraction, shortened

_ROWS = 40
_LONGEST_LABEL = 60


def _print_law(analysis: Analysis) -> None:
    masses, labels = list(analysis.law.values()), analysis.labels()
    shown = sorted(heapq.nlargest(_ROWS, range(len(masses)), key=masses.__getitem__))
    rows = [(shortened(labels[i], _LONGEST_LABEL), masses[i]) for i in shown]
    rest = 1 - analysis.unexplored - analysis.never_stops - sum(mass for _, mass in rows)
    others = {
        f"({count(len(masses) - len(shown))} more)": rest,
        "(unexplored)": analysis.unexplored,
        "(never stops)": analysis.never_stops,
    }
    rows += [(label, mass) for label, mass in others.items() if mass]
    heading = "probability" if analysis.exact else "probability, at least"
    cells = [[label, short_fraction(mass), decimal(mass)] for label, mass in rows]
    if any(fraction for _, fraction, _ in cells):
        print_table(["output", heading, "rounded"], cells)
    else:
        print_table(["output", f"{heading}, rounded"], [row[::2] for row in cells])


def _print_answers(analysis: Analysis) -> None:
    answers = {"expected bits": analysis.expected_bits, "entropy, their floor": analysis.entropy()}
    if analysis.expected_evaluations.low:
        answers["expected evaluations"] = analysis.expected_evaluations
        answers["expected information cost"] = analysis.expected_cost
    lines = {name: bounds_as_text(bounds) for name, bounds in answers.items()}
    if analysis.exact and analysis.has_mean:
        lines["mean"] = bounds_as_text(analysis.mean())
        lines["variance"] = bounds_as_text(analysis.central_moment(2))
    if analysis.exact and len(analysis.law) > 1:
        distance = analysis.distance(list(analysis.law)).value
        lines[f"distance to uniform on these {count(len(analysis.law))}"] = fraction_and_decimal(
            distance
        )
    print_text()
    for name, text in lines.items():
        print_text(f"{name:{max(map(len, lines))}}  {text}")


@click.command()
@algorithm_options
@click.option(
    "--max-bits", type=options.COUNT, help="Of a path, since its last state.  [default: 64]"
)
@click.option("--max-evaluations", type=options.COUNT, help="Likewise.  [default: 10000]")
@click.option("--max-runs", type=options.COUNT, help="Paths to follow.  [default: 2^17]")
@click.option("--max-states", type=options.COUNT, help="States of a chain.  [default: 2^14]")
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
    if plot is not None:
        check_plot_path(plot)
    with progress_bar("walking") as progress, users_code() as code:
        loaded, f = code.load(algorithm), code.oracle(oracle)
        analysis = analyse(loaded, f, time_limit=time_limit, progress=progress, **given)
    if plot is not None:
        from ibc_cli.plots.law import plot_law

        plot_law(plot, algorithm, analysis)
    if as_json:
        print_json({"algorithm": algorithm, **analysis.to_dict()})
    else:
        verdict = "exact" if analysis.exact else f"cut by {' and '.join(analysis.cut_by)}"
        if analysis.states:
            verdict += f", {count(analysis.states)} state{'s' * (analysis.states > 1)}"
        print_text(f"{algorithm}: {verdict}\n")
        _print_law(analysis)
        _print_answers(analysis)
        if analysis.rests_on_promises:
            print_text("\nThis rests on the promises of source.state, which passed their tests.")
    return 0 if analysis.exact else UNDECIDED
