"""The `--plot` option, and the look and the file formats that all figures share."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from algorithms.internal import check_writable, write_atomically
from ibc import InputError
from ibc_cli.output import printable

# Each format, and the metadata that would make two equal figures differ.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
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

plot_option = click.option("--plot", metavar="FILE", help="Save a figure: .png, .svg or .pdf.")


def _format_of(path: str) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"--plot {path!r} must end in .png, .svg or .pdf.")
    return ending


def check_plot_path(path: str) -> None:
    """Refuse, before any work is done, a figure that could not be saved."""
    _format_of(path)
    check_writable(path, "figure")


@contextlib.contextmanager
def figure_saved_to(path: str, title: str, rows: int, columns: int) -> Iterator[tuple[Any, Any]]:
    """Yield a figure and its flat array of axes, and save it afterwards. `title` is plain text."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(3.7 * columns, 3.0 * rows + 0.6), layout="constrained")
        figure.suptitle(printable(title), parse_math=False)
        yield figure, figure.subplots(rows, columns, squeeze=False).ravel()
        image, ending = io.BytesIO(), _format_of(path)
        figure.savefig(image, format=ending, dpi=150, metadata=_FORMATS[ending])
    write_atomically(path, "figure", image.getvalue())


def scale_logarithmically(axes: Any) -> None:
    """Use a logarithmic y-axis, unless nothing on it is positive."""
    if any(y > 0 for line in axes.lines for y in line.get_ydata()):
        axes.set_yscale("log", nonpositive="mask")
