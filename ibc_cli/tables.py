"""The tables of plans, results and ledgers, which several commands print."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ibc_cli.output import count, number, print_table, print_text

if TYPE_CHECKING:
    from algorithms import Diagnosis, Plan, Result
    from ibc import Ledger
    from problems import SDEProblem

_LINE, _MOST_LINES = 160, 8
_METHODS = {
    "normal": "normal",
    "replicates": "Student, over the shifts",
    "chebyshev": "Chebyshev",
    "median-of-replicates": "median of replicates",
}


def _drawn(ledger: Ledger) -> str:
    return count(ledger.bits + ledger.random_numbers)


def _drawn_heading(q: int | None) -> str:
    return "random numbers" if q is None else "bits"


def describe_schedule(
    run: Plan | Result | Diagnosis, finest: int, q: int | None, replicates: int = 1
) -> str:
    """Word a run's main settings."""
    words = "" if q is None else f", q = {q}"
    times = f", {replicates} replicates" if replicates > 1 else ""
    named = [run.variant, *({run.brownian} - {"steps"}), *({run.scheme} - {"euler"})]
    return f"{', '.join(named)}, L = {finest}{words}{times}"


def _short(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _LINE else f"{line[: _LINE - 20]} … {line[-15:]}"


def _few(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _MOST_LINES + 1
    return lines if more <= 1 else [*lines[: _MOST_LINES - 1], f"… and {more} more {what}"]


def print_problem(problem: SDEProblem) -> None:
    """Print the equation, the horizon and f as they were read, and then an empty line."""
    if (written := getattr(problem, "definition", None)) is None:
        print_text()
        return

    def equation(name: str, x0: float, drift: str, row: list[str]) -> str:
        mark = "∘ " if written.calculus == "stratonovich" else ""
        noises = [f"{mark}dW{j + 1 if len(row) > 1 else ''}" for j in range(len(row))]
        pairs = zip([drift, *row], ["dt", *noises], strict=True)
        terms = [f"({factor.strip()}) {by}" for factor, by in pairs if factor.strip() != "0"]
        return f"d{name} = {' + '.join(terms) or 0}, {name}(0) = {x0:.10g}"

    rows = zip(written.state, problem.x0, written.drift, written.diffusion, strict=True)
    lines = _few([equation(*row) for row in rows], "equations")
    if written.correlation:
        lines.append(f"correlation = {'; '.join(', '.join(row) for row in written.correlation)}")
    stop = f", or until {written.stop}" if written.stop else ""
    lines += [f"up to the horizon {problem.horizon:.10g}{stop}", f"f = {written.f}"]
    lines += _few([f"{name} = {text}" for name, text in written.definitions.items()], "definitions")
    if written.parameters:
        lines.append(", ".join(f"{name} = {text}" for name, text in written.parameters.items()))
    print_text("".join(f"  {_short(line)}\n" for line in lines))


def print_ledgers(ledgers: Mapping[str, Ledger], *, err: bool = False) -> None:
    """Print ledgers side by side, each under its heading, to the last digit."""
    columns = [ledger.to_dict() for ledger in ledgers.values()]
    keys = max(columns, key=len)
    rows = [[key.replace("_", " "), *(f"{c.get(key, 0):,}" for c in columns)] for key in keys]
    print_table(["ledger", *ledgers], rows[:-1], footer=rows[-1], err=err)


def print_plan(plan: Plan, *, err: bool = False) -> None:
    """Print a plan by level, and its whole ledger."""
    settings = describe_schedule(plan, len(plan.levels) - 1, plan.q, plan.replicates)
    print_text(f"plan: {settings}, d = {plan.noises}\n", err=err)

    def cells(label: str, samples: int, ledger: Ledger) -> list[str]:
        counts = (ledger.information_cost, ledger.total)
        return [label, count(samples * plan.replicates), _drawn(ledger), *map(count, counts)]

    levels = enumerate(zip(plan.schedule.samples, plan.levels, strict=True))
    print_table(
        ["level", "samples", _drawn_heading(plan.q), "information cost", "total"],
        [cells(str(level), samples, ledger) for level, (samples, ledger) in levels],
        footer=cells("all", sum(plan.schedule.samples), plan.ledger),
        err=err,
    )
    print_text(err=err)
    print_ledgers({"predicted": plan.ledger}, err=err)


def print_levels(problem: SDEProblem, result: Result, plan: Plan | None = None) -> None:
    """Print a result by level, with a plan's predicted cost beside the counted one."""
    replicates = len(result.replicate_estimates)
    settings = describe_schedule(result, result.levels[-1].level, result.q, replicates)
    print_text(f"{problem.name}: {settings}, on {result.engine}")
    print_problem(problem)
    headings = ["level", "samples", "mean", "variance", _drawn_heading(result.q), "counted total"]
    rows = [
        [
            str(level.level),
            count(level.samples),
            number(level.mean, 4),
            number(level.variance, 3),
            _drawn(level.ledger),
            count(level.ledger.total),
            *([count(plan.levels[level.level].total)] if plan else []),
        ]
        for level in result.levels
    ]
    print_table(headings + ["predicted total"] * (plan is not None), rows)
    print_text()


def print_answer(problem: SDEProblem, result: Result) -> None:
    """Print the estimate and its error bar."""
    interval = result.interval
    ends = "unknown (too few samples, no spread, or a variance beyond a float)"
    if interval.method == "replicates" and len(result.replicate_estimates) == 1:
        ends = "unknown (sobol needs --replicates, such as 32)"
    if interval.low is not None:
        ends = f"[{number(interval.low, 8)}, {number(interval.high, 8)}]"
    print_text(f"\nestimate        {number(result.estimate, 10)}")
    print_text(f"standard error  {number(result.std_error, 3)}")
    print_text(f"{f'{interval.confidence * 100:.10g}% interval':<15} {ends}")
    print_text(f"{'':<15} {_METHODS[interval.method]}; covers sampling error, not bias")
    if problem.exact is not None:
        error = number(result.estimate - problem.exact, 3)
        print_text(f"exact value     {number(problem.exact, 10)} (error {error})")
