"""A page as text. Importing this loads rich."""

import io
import sys
from collections.abc import Sequence
from typing import IO, Any

import rich.box
import rich.console
import rich.table
from rich.cells import cell_len
from rich.text import Text

from ibc.showing.ascii_spelling import fit_for
from ibc.showing.page_parts import Caution, Facts, Listing, Page, Part, Table, Title
from ibc.showing.table_cells import printable

# The width of a table that goes anywhere but to a terminal.
_ROOM = 120


def _widths(
    headings: Sequence[str], columns: list[list[str]], texts: list[bool], room: int
) -> list[int]:
    """Narrow the columns until they fit, but only where there is a space to wrap at.

    Left to itself, rich would cut numbers short.
    """
    widths, least = [], []
    for heading, cells, is_text in zip(headings, columns, texts, strict=True):
        unbroken = " ".join(cells).split() if is_text else cells
        lines = "\n".join([heading, *cells]).split("\n")
        widths.append(max(map(cell_len, lines)))
        least.append(min(widths[-1], max(map(cell_len, [*heading.split(), *unbroken, ""]))))
    while sum(widths) + 2 * (len(widths) - 1) > room and widths != least:
        widths[max(range(len(widths)), key=lambda i: widths[i] - least[i])] -= 1
    return widths


def _print_table(table: Table, file: IO[str], plain: bool) -> None:
    def shown(cell: str) -> str:
        return fit_for(file, printable(cell))

    headings, footer = [*map(shown, table.headings)], table.footer
    body = [[*map(shown, row)] for row in table.rows]
    drawn = rich.table.Table(
        box=rich.box.SIMPLE_HEAD if footer is None else rich.box.SIMPLE,
        show_edge=False,
        show_footer=footer is not None,
        pad_edge=False,
        collapse_padding=True,
    )
    console = rich.console.Console(
        file=file, highlight=False, force_jupyter=False, force_terminal=False if plain else None
    )
    columns = [
        [shown(footer[i]) if footer else "", *(row[i] for row in body)]
        for i in range(len(headings))
    ]
    texts = [index in table.text_columns for index in range(len(headings))]
    widths = _widths(headings, columns, texts, console.width if console.is_terminal else _ROOM)
    for heading, cells, is_text, width in zip(headings, columns, texts, widths, strict=True):
        justify: Any = "left" if is_text else "right"
        drawn.add_column(Text(heading), Text(cells[0]), justify=justify, width=width)
    for row in body:
        drawn.add_row(*map(Text, row))
    console.width = sum(widths) + 3 * len(widths)
    console.print(drawn)


def _lines(part: Part) -> list[str]:
    match part:
        case Title(text) | Caution(text):
            return [text]
        case Listing(lines):
            return [f"  {line}" for line in lines]
        case Facts(rows, width):
            width = width or max(len(label) for label, _ in rows)
            return [f"{label:{width + 1}} {value}" for label, value in rows]
    return [str(part)]


def print_page(page: Page, file: IO[str], *, plain: bool = False) -> None:
    """Print a page. Unless it is `plain`, its tables fit a terminal and have bold headings."""
    for part in page:
        if isinstance(part, Table):
            _print_table(part, file, plain)
        else:
            file.write("".join(f"{printable(line)}\n" for line in _lines(part)))
    file.flush()


def page_as_text(page: Page) -> str:
    """Return what `print_page` writes to a file, without the blanks at the ends."""
    text = io.StringIO()
    print_page(page, text, plain=True)
    lines = fit_for(sys.stdout, text.getvalue()).splitlines()  # it is most often printed
    return "\n".join(line.rstrip() for line in lines).strip("\n")
