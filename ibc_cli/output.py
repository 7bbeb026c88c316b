"""What every command prints with: strict JSON, and pages."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import click

from ibc.showing.pages import Caution, Page, Shown, Table, page_of
from ibc.showing.table_cells import printable

# Exit codes. NO is a negative answer, such as "refuted" or "not converged"; FAILED is an error.
NO = 1
FAILED = 2
UNDECIDED = 3
INTERRUPTED = 130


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


def show(shown: Shown | Page, *, err: bool = False) -> None:
    """Print a result, or a page, without its cautions."""
    from ibc.showing.terminal import print_page

    page = page_of(shown) if isinstance(shown, Shown) else shown
    parts = [part for part in page if not isinstance(part, Caution)]
    print_page(parts, sys.stderr if err else sys.stdout)


def print_cautions(shown: Shown) -> None:
    """Print a result's cautions on standard error."""
    for part in page_of(shown):
        if isinstance(part, Caution):
            print_text(part.text, err=True)


def print_table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: Sequence[int] = (0,)
) -> None:
    """Print a table that belongs to no result."""
    show([Table(headings, rows, text_columns=text_columns)])
