"""A page is a result described as data. The terminal, `str` and HTML all show the same page.

All that a page holds is plain text, and never markup.
"""

from collections.abc import Iterable, Sequence

import attrs


@attrs.frozen
class Title:
    """The line that says what a page, or a part of it, is about."""

    text: str


@attrs.frozen
class Listing:
    """Lines of formulas as they were written. They stand indented."""

    lines: Sequence[str]


@attrs.frozen
class Facts:
    """Values, each after its label. In text they start two spaces after `width` or any label."""

    rows: Sequence[tuple[str, str]]
    width: int | None = None


@attrs.frozen
class Table:
    """Cells under headings. Those in `text_columns` stand left and may wrap; numbers never do."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] | None = None
    text_columns: Sequence[int] = (0,)


@attrs.frozen
class Caution:
    """What a reader must not overlook. The command says it on standard error."""

    text: str


# A string is one line of prose, and an empty one a gap.
Part = str | Title | Listing | Facts | Table | Caution
Page = Iterable[Part]


class Shown:
    """A value whose page is its `str`, and its HTML in a notebook."""

    __slots__ = ()

    def _page(self) -> Page:
        raise NotImplementedError

    def __str__(self) -> str:
        from ibc.showing.terminal import page_as_text

        return page_as_text(self._page())

    def _repr_html_(self) -> str:
        from ibc.showing.notebook import page_as_html

        return page_as_html(self._page())


def page_of(value: Shown) -> list[Part]:
    """Return the parts that show a value."""
    return list(value._page())


def summary(value: object, /, **facts: object) -> str:
    """Return a short repr. Its angle brackets say that it has only these facts of the value."""
    return f"<{type(value).__name__}: {', '.join(f'{k}={v}' for k, v in facts.items())}>"
