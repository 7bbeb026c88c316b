"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

_SECONDS_BEFORE_PROGRESS = 1.0
_SECONDS_BETWEEN_LOG_LINES = 10.0
# The time left comes from the speed over this long.
_SECONDS_OF_SPEED = 20.0


def _time_left(history: "collections.deque[tuple[float, float]]") -> str:
    (then, before), (now, share) = history[0], history[-1]
    if share <= before:
        return ""
    seconds = (1 - share) * (now - then) / (share - before)
    size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"about {max(1, round(seconds / size))} {unit} left"


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `report(done, total)`. Only work that lasts shows its progress."""
    due = time.monotonic() + _SECONDS_BEFORE_PROGRESS
    history: collections.deque[tuple[float, float]] = collections.deque()
    bar: Any = None

    def report(done: int, total: int) -> None:
        nonlocal due, bar
        now, share = time.monotonic(), done / max(total, 1)
        if len(history) > 1 and now - history[-2][0] < 0.1:
            history.pop()
        history.append((now, share))
        while len(history) > 2 and now - history[1][0] > _SECONDS_OF_SPEED:
            history.popleft()
        # A speed from the first moments, which hold the compilation, would mislead.
        if now < max(due, history[0][0] + _SECONDS_BEFORE_PROGRESS / 2):
            return
        if not sys.stderr.isatty():
            click.echo(f"{label}: {share:.0%}, {_time_left(history)}".rstrip(", "), err=True)
            due = now + _SECONDS_BETWEEN_LOG_LINES
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            columns = Progress.get_default_columns()[:3]
            bar = Progress(
                *columns, "{task.fields[left]}", console=Console(stderr=True), transient=True
            )
            bar.add_task(label, total=1, left="")
            bar.start()
        bar.update(bar.task_ids[0], completed=share, left=_time_left(history))

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()
