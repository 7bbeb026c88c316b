"""What a table says of its problem. A result keeps this, and not the problem with its functions."""

from typing import Any

import attrs

from ibc.showing.pages import Facts, Listing, Page, Title
from ibc.showing.table_cells import number

_LINE, _MOST_LINES = 160, 8


@attrs.frozen
class Caption:
    """A problem's name, its equation and f as they were read, and its exact value."""

    name: str = "problem"
    lines: tuple[str, ...] = ()
    exact: float | None = None

    def heading(self, subject: str) -> Page:
        """Start a page on this problem."""
        yield Title(f"{self.name}: {subject}")
        if self.lines:
            yield Listing(self.lines)
        yield ""

    def page(self, subject: str) -> Page:
        """Show the problem alone."""
        yield from self.heading(subject)
        if self.exact is not None:
            yield Facts([("exact value", number(self.exact, 10))])


def caption_of(problem: Any) -> Caption:
    """Describe an `SDEProblem` or a `LevelProblem`."""
    is_written = getattr(problem, "definition", None) is not None
    lines = tuple(map(_short, _equations(problem))) if is_written else ()
    return Caption(problem.name, lines, problem.exact)


def _short(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _LINE else f"{line[: _LINE - 20]} … {line[-15:]}"


def _few(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _MOST_LINES + 1
    return lines if more <= 1 else [*lines[: _MOST_LINES - 1], f"… and {more} more {what}"]


def _equations(problem: Any) -> list[str]:
    written = problem.definition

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
    return lines
