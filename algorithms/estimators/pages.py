"""The pages of a run, of a run to a tolerance, and of a replay."""

from __future__ import annotations

from typing import TYPE_CHECKING

from algorithms.costs.wording import drawn, drawn_heading, settings_of
from ibc.core.errors import quoted
from ibc.ledger import Ledger, ledger_table
from ibc.showing.cells import count, number
from ibc.showing.pages import Caution, Facts, Page, Table

if TYPE_CHECKING:
    from algorithms.estimators.adaptive.estimation import Estimate
    from algorithms.estimators.replaying import Replay
    from algorithms.estimators.results import Result

_LABELS = len("standard error")
_METHODS = {
    "normal": "normal",
    "replicates": "Student, over the shifts",
    "chebyshev": "Chebyshev",
    "median-of-replicates": "median of replicates",
}
_WAYS_OUT = {
    "max-level": "--max-level was reached before the Euler bias was seen to be small. Raise it"
    ", or loosen --tol",
    "max-cost": "--max-cost was reached. Raise it, or loosen --tol",
    "max-q": "even words of 52 bits leave too much bias. Use the variant classical, or "
    "loosen --tol",
    "no-spread": "no two samples differ, so nothing bounds the error. A smaller --tol takes more "
    "samples",
    "rare-event": "a rare event may move the answer, and meeting it would pass a limit. The "
    "warning says which",
    "cross-check": "the plain grid contradicts the estimate, so looking between breakpoints may "
    "have failed on this problem. Run it with --scheme euler",
}


def _levels(result: Result) -> Page:
    settings = settings_of(result, result.levels[-1].level, len(result.replicate_estimates))
    yield from result.caption.heading(f"{settings}, on {result.engine}")
    plan = result.predicted
    headings = ["level", "samples", "mean", "variance", drawn_heading(result.q), "counted total"]
    rows = [
        [
            str(level.level),
            count(level.samples),
            number(level.mean, 4),
            number(level.variance, 3),
            count(drawn(level.ledger)),
            count(level.ledger.total),
            *([count(plan[level.level].total)] if plan else []),
        ]
        for level in result.levels
    ]
    yield from (Table(headings + ["predicted total"] * bool(plan), rows), "")
    if result.between_breakpoints:
        yield from (f"between breakpoints: {result.between_breakpoints}", "")


def _answer(result: Result, takes_replicates: bool = True) -> list[tuple[str, str]]:
    interval = result.interval
    ends = "unknown (too few samples, no spread, or a variance beyond a float)"
    if takes_replicates and interval.method == "replicates" and not result.replicate_estimates[1:]:
        ends = "unknown (sobol needs --replicates, such as 32)"
    if interval.low is not None:
        ends = f"[{number(interval.low, 8)}, {number(interval.high, 8)}]"
    rows = [
        ("estimate", number(result.estimate, 10)),
        ("standard error", number(result.std_error, 3)),
        (f"{interval.confidence * 100:.10g}% interval", ends),
        ("", f"{_METHODS[interval.method]}; covers sampling error, not bias"),
    ]
    if (exact := result.caption.exact) is not None:
        error = number(result.estimate - exact, 3)
        rows.append(("exact value", f"{number(exact, 10)} (error {error})"))
    return rows


def result_page(result: Result) -> Page:
    """Show a run by level, its ledger beside the plan's, and its answer."""
    yield from _levels(result)
    predicted = {"predicted": sum(result.predicted, Ledger())} if result.predicted else {}
    yield ledger_table({"counted": result.ledger, **predicted})
    yield from ("", Facts(_answer(result), _LABELS))


def _choices(result: Estimate) -> Table:
    rows = [[key, getattr(result, key), reason] for key, reason in result.choices.items()]
    rows += [["first level", str(result.levels[0].level), "the cheapest, by the run's variances"]]
    rows += [["q", str(result.q), "the least whose bias fits"]] if result.q else []
    return Table(["--fast picked", "", "since"], rows, text_columns=(0, 1, 2))


def _budget(result: Estimate) -> Table:
    order = "" if result.weak_order is None else f" (weak order {result.weak_order:.2g})"
    parts = {
        "sampling": result.sampling,
        f"{result.scheme.partition('-')[0].capitalize()} bias{order}": result.euler_bias,
        "bias from q": result.quantisation_bias,
    }
    rows = [[name, number(p.estimate, 3), number(p.allowed, 3)] for name, p in parts.items()]
    return Table([f"error budget for {result.tolerance:g}", "estimated", "allowed"], rows)


def estimate_page(result: Estimate) -> Page:
    """Show a run to a tolerance, with what it chose and its error budget."""
    yield from _levels(result)
    if result.choices:
        yield from (_choices(result), "")
    yield ledger_table({"counted": result.ledger, "of which pilot": result.pilot})
    answer = _answer(result, takes_replicates=False)
    if check := result.cross_check:
        ends = f"[{number(check.low, 4)}, {number(check.high, 4)}]"
        answer.append(("plain grid", f"{ends}, which {'agrees' if check.agrees else 'disagrees'}"))
    answer.append(("converged", "yes" if result.converged else "no"))
    yield from ("", _budget(result), "", Facts(answer, _LABELS))
    if result.stopped_by is not None:
        yield Caution(f"not converged: {_WAYS_OUT[result.stopped_by]}.")


def replay_page(again: Replay) -> Page:
    """Show whether a replay matches its record, and where it does not."""
    width = len("recorded estimate")
    yield from (ledger_table({"replayed": again.result.ledger}), "")
    estimates = {"recorded": again.recorded_estimate, "replayed": again.result.estimate}
    yield Facts([(f"{which} estimate", repr(value)) for which, value in estimates.items()])
    for package, (then, now) in again.changed_versions.items():
        yield f"{package} was {then} and is {now}"
    yield Facts([("matches", "yes" if again.matches else "no")], width)
    if not again.matches:
        rows = [[key, quoted(old), quoted(new)] for key, old, new in again.differences]
        yield from ("", Table(["differs", "recorded", "replayed"], rows))
