"""What every command prints with: strict JSON, and plain tables."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import click

from ibc.errors import approximately

NO = 1
FAILED = 2
UNDECIDED = 3
INTERRUPTED = 130


def printable(text: str) -> str:
    """Escape control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: dict[str, Any]) -> None:
    """Print one strict JSON object. A float that is not finite becomes null."""
    click.echo(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_text(text: str = "", *, err: bool = False) -> None:
    """Print a line as it is."""
    click.echo(printable(text), err=err)


def count(value: int) -> str:
    """Write a count: exactly up to 18 digits, and marked as rounded beyond."""
    return f"{value:,}" if value < 10**18 else f"≈{approximately(value)}"


def number(value: float | None, digits: int = 6) -> str:
    """Write a float, or "unknown"."""
    return "unknown" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"


def _widths(
    headings: Sequence[str], columns: list[list[str]], texts: list[bool], room: int
) -> list[int]:
    """Narrow the columns until they fit, but only where there is a space to wrap at.

    Left to itself, rich would cut numbers short.
    """
    widths, least = [], []
    for heading, cells, is_text in zip(headings, columns, texts, strict=True):
        unbroken = " ".join(cells).split() if is_text else cells
        widths.append(max(map(len, [heading, *cells])))
        least.append(max(map(len, [*heading.split(), *unbroken, ""])))
    while sum(widths) + 2 * (len(widths) - 1) > room and widths != least:
        widths[max(range(len(widths)), key=lambda i: widths[i] - least[i])] -= 1
    return widths


def print_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    footer: Sequence[str] | None = None,
    text_columns: Sequence[int] = (0,),
    err: bool = False,
) -> None:
    """Print a table. Cells are text and never markup; a number is never cut or wrapped.

    The columns in `text_columns` are aligned left and may wrap between words.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = [[printable(cell) for cell in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD if footer is None else box.SIMPLE,
        show_edge=False,
        show_footer=footer is not None,
        pad_edge=False,
        collapse_padding=True,
    )
    console = Console(highlight=False, stderr=err)
    columns = [
        [footer[i] if footer else "", *(row[i] for row in body)] for i in range(len(headings))
    ]
    texts = [index in text_columns for index in range(len(headings))]
    widths = _widths(headings, columns, texts, console.width if console.is_terminal else 120)
    for heading, cells, is_text, width in zip(headings, columns, texts, widths, strict=True):
        justify: Any = "left" if is_text else "right"
        table.add_column(Text(heading), Text(cells[0]), justify=justify, width=width)
    for row in body:
        table.add_row(*map(Text, row))
    console.width = sum(widths) + 3 * len(widths)
    console.print(table)
