"""The look that all figures share. Importing this loads matplotlib, and never pyplot."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ibc.showing.table_cells import printable

__all__ = [
    "COLOURS",
    "MARKERS",
    "Figure",
    "LogLocator",
    "MaxNLocator",
    "drawing",
    "scale_logarithmically",
]

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ibc-sim",
    "text.usetex": False,
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Figure(matplotlib.figure.Figure):
    """A figure that shows in a notebook without pyplot.

    matplotlib makes ticks only when it draws, so the style is applied again then.
    """

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextlib.contextmanager
def drawing(title: str, rows: int, columns: int) -> Iterator[tuple[Figure, Any]]:
    """Yield a new figure and its flat array of axes. `title` is plain text."""
    with _styled():
        figure = Figure(figsize=(3.7 * columns, 3.0 * rows + 0.6), layout="constrained")
        figure.suptitle(printable(title), parse_math=False)
        yield figure, figure.subplots(rows, columns, squeeze=False).ravel()


def scale_logarithmically(axes: Any) -> None:
    """Use a logarithmic y-axis, unless nothing on it is positive."""
    if any(y > 0 for line in axes.lines for y in line.get_ydata()):
        axes.set_yscale("log", nonpositive="mask")
