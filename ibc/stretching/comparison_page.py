"""The page, the JSON and the figure of a comparison of generators."""

import math
from fractions import Fraction
from typing import Any

from ibc.core.errors import InputError, shortened
from ibc.core.rationals import in_full
from ibc.showing.output_formatting import as_text, decimal, float_or_none, fraction_and_decimal
from ibc.showing.pages import Facts, Page, Table, Title
from ibc.showing.table_cells import count, number
from ibc.stretching.comparison import Comparison, Trial

_LONGEST_FRACTION = 12
_LONGEST_OUTPUT = 300
_LARGEST_DRAWN = 10**150
# The standard errors by which a sampled mean must differ for a warning.
_FAR = 4


def _exact(value: Fraction) -> str:
    text = fraction_and_decimal(value).partition(" ≈")[0]
    if value.denominator > 1 and Fraction(short := decimal(value)) == value:
        return short
    return text if len(text) <= _LONGEST_FRACTION else f"≈ {decimal(value)}"


def _bits(trial: Trial) -> str:
    return count(int(trial.bits)) if trial.bits.denominator == 1 else f"≈ {float(trial.bits):,.1f}"


def _rows(trial: Trial) -> list[list[str]]:
    name, bits = trial.name, _bits(trial)
    if trial.failure:
        return [[name, bits, "", "too short", "", ""]]
    best = "" if trial.best_score is None else _exact(trial.best_score)
    if trial.is_exact:
        mean = _exact(trial.mean)
        return [
            [name, bits, "1", mean, _exact(trial.variance), ""],
            ["  derandomised", "0", count(trial.runs), mean, "0", best],
        ]
    error, value = trial.standard_error, float_or_none(trial.mean)
    digits = math.log10(abs(value) / error) + 2 if value and 0 < error < math.inf else 0
    mean = f"{number(value, min(17, max(6, math.ceil(digits))))} ± {number(error, 2)}"
    return [
        [f"{name}, sampled", bits, count(trial.runs), mean, f"≈ {decimal(trial.variance)}", best]
    ]


def _winner(comparison: Comparison, best: str) -> Trial | None:
    """Return the trial with the best output. Of equals, an exact one with the fewest bits."""
    sign = 1 if best == "max" else -1
    ranks = {
        (sign * each.best_score, each.is_exact, -each.bits): each
        for each in reversed(comparison.trials)
        if each.best_score is not None
    }
    return ranks[max(ranks)] if ranks else None


def _is_far(trial: Trial, full: Trial) -> bool:
    if trial.is_exact or trial.failure:
        return False
    error = math.hypot(trial.standard_error, full.standard_error)
    return abs(trial.mean - full.mean) > _FAR * error


def _notes(comparison: Comparison) -> Page:
    trials, width = comparison.trials, comparison.width
    if trials[1:]:
        yield f"The generators have the size --words {comparison.words} --width {width}."
        if any(width % size for size in comparison.draws):
            yield "Some draws span several words. A promise on k words does not cover k such draws."
        elif width >= 32 and not any(each.is_exact for each in trials[1:]):
            yield (
                "If only one bit of each draw matters, as in random() < 0.5 but not < 0.3, "
                "try --width 1."
            )
    if comparison.scores_first_entries:
        yield "An output is scored by its first entry."
    if any(each.is_exact for each in trials):
        yield "Rows without ± are exact. To derandomise is to try all runs."
    if any(not each.is_exact and not each.failure for each in trials):
        yield (
            "A sampled row has too many bit strings for --max-runs and --time-limit. Its ± is "
            "one standard error, and it misses what only rare seeds do."
        )
    for each in trials[1:]:
        if _is_far(each, trials[0]):
            yield (
                f"Distrust the row of {each.name}: its mean is far from that of full randomness. "
                "Rare seeds may carry the mean, and then a sample and its ± say nothing."
            )
    if comparison.uncounted:
        yield f"Randomness went round the source: {'; '.join(comparison.uncounted)}."
    yield from (f"{each.name}: {each.failure}" for each in trials if each.failure)


def comparison_page(comparison: Comparison, name: str, best: str | None) -> Page:
    """Show a row for each source of bits, and under it its derandomisation if there is one."""
    headings = ["", "seed bits", "runs", "mean", "variance", *([f"best ({best})"] if best else [])]
    rows = [row[: len(headings)] for each in comparison.trials for row in _rows(each)]
    yield from (Title(name), "", Table(headings, rows), "")
    if best and (winner := _winner(comparison, best)) and winner.best:
        seed = shortened(winner.best.to_dict()["bits"], 64)
        how = (
            winner.name if winner.is_exact else f"a sample of {winner.name}, which may miss better"
        )
        finder = f"{how}, on the bits {seed}"
        output = shortened(as_text(winner.best.value), _LONGEST_OUTPUT)
        yield from (
            Facts([("best output", output), ("found by", finder)]),
            "",
        )
    yield from _notes(comparison)


def _as_dict(trial: Trial) -> dict[str, Any]:
    moments = {} if trial.failure else {"mean": trial.mean, "variance": trial.variance}
    names, best = ("mean", "variance"), None
    if trial.best is not None and trial.best_score is not None:
        best = {**trial.best.to_dict(), "score": float_or_none(trial.best_score)}
    return {
        "name": trial.name,
        "generator": None if trial.generator is None else repr(trial.generator),
        "seed_bits": int(trial.bits) if trial.bits.denominator == 1 else float(trial.bits),
        "runs": trial.runs,
        "exact": trial.is_exact,
        **{key: float_or_none(moments[key]) if moments else None for key in names},
        **{f"{key}_in_full": in_full(moments[key]) if trial.is_exact else None for key in names},
        "standard_error": trial.standard_error if moments else None,
        "best": best,
        "failure": trial.failure or None,
    }


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    """Return the JSON. A row that is exact is its derandomisation too."""
    trials = comparison.trials
    return {
        "words": comparison.words,
        "width": comparison.width,
        "rows": [_as_dict(each) | {"far_from_full": _is_far(each, trials[0])} for each in trials],
        "uncounted": list(comparison.uncounted),
    }


def comparison_figure(comparison: Comparison, name: str) -> Any:
    """Draw the seed of each source of bits, and the mean, the spread and the best of its scores."""
    from ibc.showing.figures import COLOURS, drawing

    trials = [each for each in comparison.trials if not each.failure]
    if any(abs(score) > _LARGEST_DRAWN for each in trials for score in each.law):
        raise InputError("a figure shows scores up to 1e150. Scale them down with --key.")
    places, bits = range(len(trials)), [float(each.bits) for each in trials]
    with drawing(name, 1, 2) as (figure, (seeds, scores)):
        figure.set_size_inches(9, 1.8 + 0.4 * len(trials))
        bars = seeds.barh(places, bits, 0.6, color=COLOURS[0])
        seeds.bar_label(bars, [*map(_bits, trials)], padding=3)
        seeds.set(xscale="log", xlabel="seed bits", xlim=(0.7, 4 * max(1, *bits)))
        seeds.set_yticks(places, [x.name + ", sampled" * (not x.is_exact) for x in trials])
        means, spreads = [float(x.mean) for x in trials], [x.deviation for x in trials]
        look = {"fmt": "o", "color": COLOURS[0], "capsize": 3}
        scores.errorbar(means, places, xerr=spreads, label="mean ± standard deviation", **look)
        if bests := [float(x.best_score) for x in trials if x.best_score is not None]:
            scores.plot(bests, places, "D", color=COLOURS[1], label="best")
        scores.set(xlabel="score", yticks=[])
        scores.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        for axes in seeds, scores:
            axes.set(ylim=(len(trials) - 0.5, -0.5), axisbelow=True)
            axes.grid(visible=False, axis="y")
    return figure
