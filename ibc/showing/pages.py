"""A page is a result described as data. The terminal, `str` and HTML all show the same page.

A result imports all that it needs for its page from here, the parts too.
"""

from ibc.showing.page_parts import Caution, Facts, Listing, Page, Part, Table, Title

__all__ = ["Caution", "Facts", "Listing", "Page", "Shown", "Table", "Title", "page_of", "summary"]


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
