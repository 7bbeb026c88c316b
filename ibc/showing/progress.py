"""A long call's progress: a bar on a terminal or in a notebook, and now and then a log line."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from ibc.core.errors import InputError, quoted
from ibc.showing.notebook import NO_MATH, escaped

Progress = Callable[[int, int], None]

_SECONDS_BEFORE_PROGRESS = 1.0
_SECONDS_BETWEEN_LOG_LINES = 10.0
# The number of latest seconds whose speed gives the estimate of the time left.
_SECONDS_OF_SPEED = 20.0


def _time_left(history: "collections.deque[tuple[float, float]]") -> str:
    (then, before), (now, share) = history[0], history[-1]
    if share <= before:
        return ""
    seconds = (1 - share) * (now - then) / (share - before)
    size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"about {max(1, round(seconds / size))} {unit} left"


class _Log:
    """Writes lines on standard error."""

    def __init__(self, label: str) -> None:
        self._label, self.pause = label, _SECONDS_BETWEEN_LOG_LINES

    def update(self, share: float, left: str) -> None:
        if sys.stderr is not None:
            print(f"{self._label}: {share:.0%}, {left}".rstrip(", "), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class _TerminalBar:
    """Draws a bar on standard error, and clears it in the end."""

    pause = 0.0

    def __init__(self, label: str) -> None:
        import rich.console
        import rich.progress

        columns = rich.progress.Progress.get_default_columns()[:3]
        self._bar = rich.progress.Progress(
            *columns,
            "{task.fields[left]}",
            console=rich.console.Console(stderr=True),
            transient=True,
        )
        self._task = self._bar.add_task(label, total=1, left="")
        self._bar.start()

    def update(self, share: float, left: str) -> None:
        self._bar.update(self._task, completed=share, left=left)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """Updates one output of the cell, which needs no widgets, and empties it in the end."""

    pause = 0.2

    def __init__(self, label: str) -> None:
        self._label, self._display = label, sys.modules["IPython.display"]
        # Left to itself, IPython would draw a random name, which would be reported as other
        # randomness.
        self._output = self._display.DisplayHandle(f"ibc-{time.time_ns()}")
        self._output.display({"text/plain": ""}, raw=True)

    def update(self, share: float, left: str) -> None:
        words = f"{share:.0%}, {left}".rstrip(", ")
        bar = f'<progress value="{share:.3f}" max="1"></progress>'
        html = f"<div {NO_MATH}>{escaped(self._label)} {bar} {words}</div>"
        self._output.update({"text/html": html, "text/plain": f"{self._label}: {words}"}, raw=True)

    def close(self) -> None:
        self._output.update({"text/html": "", "text/plain": ""}, raw=True)


def _display_for(label: str) -> _Log | _TerminalBar | _NotebookBar:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookBar(label)
    return _TerminalBar(label) if sys.stderr is not None and sys.stderr.isatty() else _Log(label)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Yield `report(done, total)`. Only work that lasts shows its progress."""
    due = time.monotonic() + _SECONDS_BEFORE_PROGRESS
    history: collections.deque[tuple[float, float]] = collections.deque()
    display: _Log | _TerminalBar | _NotebookBar | None = None

    def report(done: int, total: int) -> None:
        nonlocal due, display
        now, share = time.monotonic(), done / max(total, 1)
        if len(history) > 1 and now - history[-2][0] < 0.1:
            history.pop()
        history.append((now, share))
        while len(history) > 2 and now - history[1][0] > _SECONDS_OF_SPEED:
            history.popleft()
        # A speed from the first moments, which hold the compilation, would mislead.
        if now < max(due, history[0][0] + _SECONDS_BEFORE_PROGRESS / 2):
            return
        display = display or _display_for(label)
        display.update(share, _time_left(history))
        due = now + display.pause

    try:
        yield report
    finally:
        if display is not None:
            display.close()


def reporting(
    progress: Progress | bool | None, label: str
) -> contextlib.AbstractContextManager[Progress | None]:
    """Read the argument `progress` of a long call: True is a bar, and a function is kept."""
    if progress is True:
        return progress_bar(label)
    if progress and not callable(progress):
        raise InputError(
            f"progress must be True, or a function of (done, total), not {quoted(progress)}."
        )
    return contextlib.nullcontext(progress or None)


def part_of(progress: Progress | None, index: int, parts: int) -> Progress | None:
    """Return the report of one of several equal parts of the work, counted from 0."""
    if progress is None:
        return None
    return lambda done, total: progress(index * total + done, parts * total)
