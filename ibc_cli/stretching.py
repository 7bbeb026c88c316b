"""`ibc derandomise FILE.py:NAME` with --stretch or --best."""

import click

from ibc import BitSource, InputError
from ibc.core.errors import quoted, whole_number
from ibc.expressions import read_rational
from ibc.showing.progress import progress_bar
from ibc.stretching.comparison import SAMPLED_RUNS, Comparing, Promise
from ibc.stretching.comparison_page import comparison_document, comparison_figure, comparison_page
from ibc_cli import options
from ibc_cli.loading import users_code
from ibc_cli.output import UNDECIDED, print_json, show
from ibc_cli.plots import plot_option, save_figure
from ibc_cli.watchdog import ending_when_stuck

OF_STRETCHING = ("stretch", "best", "key", "words", "width", "sample", "seed", "plot")
_MOST_GENERATORS = 12

stretching_options = options.together(
    click.option(
        "--stretch",
        metavar="LIST",
        help="Generators to compare: K for K-wise words, bias=B, or space=S for Nisan's.",
    ),
    click.option("--best", type=click.Choice(["max", "min"]), help="Find the best output too."),
    click.option("--key", metavar="FILE.py:NAME", help="A function that scores an output."),
    options.count_option("--words", "The words of a generator.  [default: from a few runs]"),
    options.count_option("--width", "The bits of a word.  [default: those of a draw]"),
    options.count_option(
        "--sample", f"The runs where there are too many to try.  [default: {SAMPLED_RUNS}]"
    ),
    options.seed_option,
    plot_option,
)


def _read_promise(text: str) -> Promise:
    kind, _, number = (part.strip() for part in text.rpartition("="))
    if kind not in ("", "k", "bias", "space") or not number:
        raise InputError(
            f"--stretch lists generators, as in 2,3,bias=1/8,space=64, and {quoted(text)} is none."
        )
    read = read_rational if kind == "bias" else options.read_count
    promise = Promise(kind or "k", read("--stretch", number))
    promise.generator(1, 1)  # this checks the number
    return promise


def compare_generators(
    name: str,
    oracle: str | None,
    time_limit: float,
    limits: dict[str, int],
    as_json: bool,
    *,
    stretch: str | None,
    best: str | None,
    key: str | None,
    words: int | None,
    width: int | None,
    sample: int | None,
    seed: int | None,
    plot: str | None,
) -> int:
    """Show the comparison, and return the exit code."""
    if stretch is None:
        options.refuse(("words", "width"), "there is no --stretch")
    promises = [] if stretch is None else [*map(_read_promise, stretch.split(","))]
    if len(promises) > _MOST_GENERATORS:
        raise InputError(f"--stretch takes at most {_MOST_GENERATORS} generators.")
    for option, value, least in (
        ("--words", words, 1),
        ("--width", width, 1),
        ("--sample", sample, 2),
    ):
        whole_number(option, least if value is None else value, least)
    # Each row has the time limit for all its runs, and then again for a sample.
    with (
        progress_bar("runs") as progress,
        ending_when_stuck(2 * time_limit * (1 + len(promises))),
        users_code() as code,
    ):
        algorithm, f, score = code.load(name), code.oracle(oracle), key and code.load(key)
        if key is not None and not callable(score):
            raise InputError(f"--key must name a function of an output, not {quoted(score)}.")
        found = Comparing(
            algorithm=algorithm,
            oracle=f,
            key=score or None,
            best=best,
            sampled_runs=sample or SAMPLED_RUNS,
            source=BitSource.from_seed(seed or 0),
            time_limit=time_limit,
            limits=limits,
        ).compare(promises, words, width, progress)
    if as_json:
        print_json({"problem": name, **comparison_document(found)})
    else:
        show(comparison_page(found, name, best))
    if plot is not None:
        save_figure(comparison_figure(found, name), plot)
    return UNDECIDED if any(each.failure for each in found.trials) else 0
