"""The oracle: the only way in which an algorithm learns of f, at a cost c(x) in ℕ ∪ {∞}."""

import copy
import math
import numbers
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ibc.errors import InputError, is_function, quoted


def unit_cost(point: object) -> int:
    """The cost function c = 1."""
    return 1


@attrs.frozen
class Oracle:
    """A function f with a cost function. It holds no counts: each run has a ledger of its own.

    Points are any objects. `cost(x)` is a whole number of at least 1, or `math.inf` where f may
    not be evaluated.
    """

    function: Callable[[Any], Any] = attrs.field(validator=is_function)
    cost: Callable[[Any], int | float] = attrs.field(default=unit_cost, validator=is_function)

    def price(self, point: object) -> int | float:
        """Return c(point), checked: an int, or `math.inf`. Asking is free and does not call f."""
        cost: Any = self.cost(point)
        if type(cost) is int and cost >= 1:
            return cost
        if isinstance(cost, numbers.Real) and not isinstance(cost, bool):
            number: Any = cost
            if number == math.inf:
                return math.inf
            if number >= 1 and number == int(number):
                return int(number)
        raise InputError(
            f"the cost of the point {quoted(point)} is {quoted(cost)}, but a cost must be a whole "
            "number of at least 1, or math.inf. Rescale the cost function."
        )


def check_oracle(oracle: object) -> None:
    """Raise unless `oracle` is an `Oracle`."""
    if not isinstance(oracle, Oracle):
        raise InputError(f"expected an Oracle, not {quoted(oracle)}. Wrap f in Oracle(f, cost).")


def snapshot(value: Any) -> Any:
    """Copy a point or a value of a common mutable type, which may be written to later."""
    return copy.deepcopy(value) if isinstance(value, list | dict | set | np.ndarray) else value
