"""`ibc analyse`."""

import ast
import contextlib
import re
from fractions import Fraction
from typing import Any

import click

from ibc import Analysis, BitSource, InputError, analyse, sample_law
from ibc.core.copying_and_hashing import as_outcome
from ibc.laws.law_page import law_page
from ibc.laws.sampled import sampled_page
from ibc.showing.progress import progress_bar
from ibc_cli import options
from ibc_cli.loading import algorithm_options, limit_options, users_code
from ibc_cli.output import UNDECIDED, print_json, show
from ibc_cli.plots import plot_option, save_figure
from ibc_cli.watchdog import ending_when_stuck

_MOST_OUTPUTS = 10**6
_LONGEST_LABEL = 200
_OF_A_WALK = ("max_evaluations", "max_runs", "max_states", "time_limit", "plot", "outputs", "trust")


def _read_outputs(text: str) -> list[str]:
    """Return the labels that --outputs lists."""
    if ends := re.fullmatch(r"\s*(-?\d{1,30})\s*\.\.\s*(-?\d{1,30})\s*", text):
        low, high = map(int, ends.groups())
        if not 0 <= high - low < _MOST_OUTPUTS:
            raise InputError(f"--outputs LOW..HIGH takes from 1 to {_MOST_OUTPUTS:,} numbers.")
        return [str(each) for each in range(low, high + 1)]
    labels, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth <= 0:
            labels.append("")
        else:
            labels[-1] += character
    labels = [each.strip() for each in labels]
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError("--outputs lists each output once, as in 1..6 or heads,tails.")
    return labels


def _outputs_named(labels: list[str], analysis: Analysis) -> list[Any]:
    known = dict(zip(analysis.labels(), analysis.law, strict=True))
    return [known[each] if each in known else _as_output(each, analysis) for each in labels]


def _as_output(label: str, analysis: Analysis) -> Any:
    """Read a label that the table does not have in this spelling, such as True, 0.5 or [0,1]."""
    for read in (ast.literal_eval, lambda text: Fraction(*map(int, text.split("/")))):
        with contextlib.suppress(
            ValueError, TypeError, SyntaxError, ArithmeticError, RecursionError
        ):
            found = as_outcome(read(label) if len(label) < _LONGEST_LABEL else label)
            are_texts = all(isinstance(each, str) for each in analysis.law)
            return label if are_texts and not isinstance(found, str) else found
    return label


def _sample(algorithm: str, oracle: str | None, seed: int, as_json: bool, **given: int) -> None:
    with progress_bar("runs") as progress, users_code() as code:
        loaded, f, source = code.load(algorithm), code.oracle(oracle), BitSource.from_seed(seed)
        sampled = sample_law(loaded, f, source, progress=progress, **given)
    if as_json:
        print_json({"algorithm": algorithm, **sampled.to_dict()})
    else:
        show(sampled_page(sampled, algorithm))


@click.command()
@algorithm_options
@limit_options
@click.option(
    "--outputs", metavar="LIST", help="Those that should be equally likely, as in 1..6 or H,T."
)
@click.option(
    "--no-check-promises", "trust", is_flag=True, help="Do not test states or subroutines."
)
@options.count_option("--sample", "Give a sampled law, from this number of runs, and no exact one.")
@options.seed_option
@plot_option
@options.json_option
def command(
    algorithm: str,
    oracle: str | None,
    time_limit: float,
    outputs: str | None,
    trust: bool,
    sample: int | None,
    seed: int | None,
    plot: str | None,
    as_json: bool,
    **limits: int | None,
) -> int:
    """Find the exact law and expected cost of your own algorithm.

    This runs FILE.py, with all that it imports, so give it only code that you trust. NAME is an
    algorithm, or a function of (source) or (source, f), or one of no arguments that calls random,
    secrets or NumPy. It exits with 3 if a limit cut the walk, so that the answers are only bounds.
    """
    given = {name: limit for name, limit in limits.items() if limit is not None}
    if sample is not None:
        options.refuse(_OF_A_WALK, "--sample walks no tree")
        _sample(algorithm, oracle, seed or 0, as_json, runs=sample, **given)
        return 0
    options.refuse(("seed",), "there is no --sample")
    labels = None if outputs is None else _read_outputs(outputs)
    with progress_bar("walking") as progress, ending_when_stuck(time_limit), users_code() as code:
        loaded, f = code.load(algorithm), code.oracle(oracle)
        analysis = analyse(
            loaded, f, time_limit=time_limit, progress=progress, check_promises=not trust, **given
        )
    wanted = None if labels is None else _outputs_named(labels, analysis)
    if plot is not None:
        from ibc.laws.law_figure import law_figure

        save_figure(law_figure(analysis, algorithm), plot)
    if as_json:
        bias = {"bias": analysis.bias(wanted).to_dict()} if wanted and analysis.law else {}
        print_json({"algorithm": algorithm, **analysis.to_dict(), **bias})
    else:
        show(law_page(analysis, algorithm, wanted))
    return 0 if analysis.exact else UNDECIDED
