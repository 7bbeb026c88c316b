"""A page as HTML. It needs no style sheet and no script, and takes the notebook's colours."""

import html
from collections.abc import Sequence

from ibc.showing.page_parts import Caution, Facts, Listing, Page, Part, Table, Title
from ibc.showing.table_cells import printable

# MathJax would typeset what stands between two dollar signs. These classes keep it out.
NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'

_RULE = "1px solid rgba(128,128,128,.6)"
_BLOCK = "margin:.5em 0"
_TEXT = "text-align:left;white-space:pre-wrap"
_NUMBER = "text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums"


def escaped(text: str) -> str:
    """Return HTML that reads as this text."""
    return html.escape(printable(text))


def _row(tag: str, cells: Sequence[str], text_columns: Sequence[int], style: str = "") -> str:
    looks = (_TEXT if index in text_columns else _NUMBER for index in range(len(cells)))
    inner = "".join(
        f'<{tag} style="padding:.2em .7em;{look};{style}">{escaped(cell)}</{tag}>'
        for cell, look in zip(cells, looks, strict=True)
    )
    return f"<tr>{inner}</tr>"


def _framed(rows: str) -> str:
    style = f"border-collapse:collapse;table-layout:auto;width:auto;{_BLOCK}"
    return f'<div style="overflow-x:auto"><table style="{style}">{rows}</table></div>'


def _table(table: Table) -> str:
    texts = table.text_columns
    head = _row("th", table.headings, texts, f"border-bottom:{_RULE}")
    body = "\n".join(_row("td", row, texts) for row in table.rows)
    foot = ""
    if table.footer is not None:
        foot = f"<tfoot>{_row('th', table.footer, texts, f'border-top:{_RULE}')}</tfoot>"
    return _framed(f"<thead>{head}</thead>\n<tbody>{body}</tbody>{foot}")


def _part(part: Part) -> str:
    match part:
        case Table():
            return _table(part)
        case Facts(rows):
            return _framed(f"<tbody>{''.join(_row('td', row, (0, 1)) for row in rows)}</tbody>")
        case Listing(lines):
            inner = "\n".join(map(escaped, lines))
            return f'<pre style="margin:.5em 0 .5em 1em;white-space:pre-wrap">{inner}</pre>'
        case Title(text):
            return f'<p style="{_BLOCK}"><strong>{escaped(text)}</strong></p>'
        case Caution(text):
            bar = "border-left:3px solid #E69F00;padding-left:.6em"
            return f'<p style="{_BLOCK};{bar}">{escaped(text)}</p>'
    return f'<p style="{_BLOCK}">{escaped(part)}</p>' if part else ""


def page_as_html(page: Page) -> str:
    """Return a page as a fragment of HTML. Lines of prose that follow each other are joined."""
    parts: list[Part] = []
    for part in page:
        if part and isinstance(part, str) and parts and parts[-1] and isinstance(parts[-1], str):
            parts[-1] += f" {part}"
        else:
            parts.append(part)
    return "\n".join([f"<div {NO_MATH}>", *filter(None, map(_part, parts)), "</div>"])
