"""The names that formulas use, and their values.

No name is the user's: the state is x0, x1, …, time is t, and f's readings are y0, y1, ….
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibc.expressions.numeric import Plan

Floats = NDArray[np.float64]

TIME = "t"


def state_name(index: int) -> str:
    """The name of a component of the state."""
    return f"x{index}"


def reading_name(index: int) -> str:
    """The name by which f knows a reading."""
    return f"y{index}"


def values_at(plan: Plan, x: Floats, time: Any) -> Floats:
    """Map states (n, r), at one time or n, to the values (n, m) of the plan's m expressions."""
    values = plan({TIME: time, **{state_name(i): column for i, column in enumerate(x.T)}})
    out = np.empty((len(x), len(values)))
    for index, value in enumerate(values):
        out[:, index] = value
    return out
