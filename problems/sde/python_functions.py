"""A user's Python functions as batched coefficients and functionals, with every shape checked.

Nothing here calls a function to probe it, so a user's own count of calls equals the ledger's.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, quoted
from problems.formulas.names import Floats


@attrs.frozen
class UserFunction:
    """Calls `function` once for a batch, or once for each of its rows, and checks what comes back.

    `shape` is that of one result. `time` says how the function takes the time: "first", "second",
    "keyword", or None.
    """

    label: str
    function: Callable[..., Any]
    shape: tuple[int, ...]
    batched: bool
    time: str | None = None

    def __call__(self, rows: Floats, time: float = 0.0) -> Floats:
        rows = rows.copy()  # the function may write to its argument
        if self.batched:
            return self._checked(self._call(rows, time), (len(rows),))
        out = np.empty((len(rows), *self.shape))
        for index, row in enumerate(rows):
            out[index] = self._checked(self._call(row, time), ())
        return out

    def _call(self, argument: Floats, time: float) -> Any:
        if self.time == "keyword":
            return self.function(argument, t=time)
        if self.time == "first":
            return self.function(time, argument)
        return self.function(argument, time) if self.time else self.function(argument)

    def _checked(self, result: Any, batch: tuple[int, ...]) -> Floats:
        return checked_array(self.label, result, batch, self.shape)


def checked_array(
    label: str, result: Any, batch: tuple[int, ...], shape: tuple[int, ...]
) -> Floats:
    """Return what a user's function gave as floats, if it has `shape` for each row of a batch."""
    try:
        array = np.asarray(result)
        if array.dtype == object and None not in array:
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{label} returned {quoted(result)}, which is not an array of real numbers."
        )
    wanted = batch + shape
    # A single number for each row has only one meaning, however it is bracketed.
    single = math.prod(shape) == 1 and array.size == math.prod(batch)
    if array.shape != wanted and not (single and array.shape[: len(batch)] == batch):
        hint = (
            " It has a row for each state and a column for each Brownian motion (`noises`)."
            if len(shape) == 2
            else ""
        )
        raise InputError(
            f"{label} returned shape {array.shape}, but must return shape {wanted}; "
            f"nothing is broadcast.{hint}"
        )
    return array.astype(np.float64, copy=False).reshape(wanted)


def wrap(
    label: str, function: object, shape: tuple[int, ...], *, batched: bool, timed: bool
) -> UserFunction:
    """Wrap a user's function. If `timed`, its signature says whether and where it takes t."""
    if not callable(function):
        raise InputError(f"{label} must be a function, not {quoted(function)}.")
    return UserFunction(
        label, function, shape, batched, _time_slot(label, function) if timed else None
    )


def _time_slot(label: str, function: Callable[..., Any]) -> str | None:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(positional) >= 2:
        if positional[0].name in ("t", "time"):
            return "first"
        if positional[1].name in ("t", "time"):
            return "second"
        if positional[1].default is inspect.Parameter.empty:
            raise InputError(
                f"{label} takes ({positional[0].name}, {positional[1].name}), and either could be "
                "the time. Name the time t, as in (x, t) or (t, x), or take the state alone."
            )
    return "keyword" if any(p.name == "t" for p in parameters[1:]) else None
