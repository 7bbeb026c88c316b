"""The `--plot` option, and its file formats."""

import io
from pathlib import Path
from typing import Any

import click

from algorithms.internal import check_writable, write_atomically
from ibc import InputError

# Each format, and the metadata that would make two equal figures differ.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def _format_of(path: str) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"--plot {path!r} must end in .png, .svg or .pdf.")
    return ending


def _checked_path(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    """Refuse, before any work is done, a figure that could not be saved."""
    if path is not None and not context.resilient_parsing:  # not while a shell completes a word
        _format_of(path)
        check_writable(path, "figure")
    return path


plot_option = click.option(
    "--plot", metavar="FILE", callback=_checked_path, help="Save a figure: .png, .svg or .pdf."
)


def save_figure(figure: Any, path: str) -> None:
    """Save a figure, so that equal figures give equal files."""
    image, ending = io.BytesIO(), _format_of(path)
    figure.savefig(image, format=ending, dpi=150, metadata=_FORMATS[ending])
    write_atomically(path, "figure", image.getvalue())
