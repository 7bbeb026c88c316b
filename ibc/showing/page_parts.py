"""The parts of which a page is made. All that they hold is plain text, and never markup."""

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
    """Values, each after its label. In text, labels are padded to `width`, or to the longest."""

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
