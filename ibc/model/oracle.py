"""The oracle: the only way in which an algorithm learns of f, at a cost c(x) in ℕ ∪ {∞}."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.core.copying_and_hashing import as_array
from ibc.core.errors import InputError, is_function, quoted

Points = Sequence[Any] | NDArray[Any]


def unit_cost(point: object) -> int:
    """The cost function c = 1."""
    return 1


@attrs.frozen
class Oracle:
    """A function f with a cost function. It holds no counts: each run has a ledger of its own.

    Parameters
    ----------
    function : callable
        f. Points are any objects.
    cost : callable, optional
        c(x) for one point: a whole number of at least 1, or `math.inf` where f may not be
        evaluated. It is 1 if left out.
    batched : bool, optional
        Whether `function` takes an array of points, along its first axis, and returns a value for
        each. In a run, `f.many(points)` then calls it once.

    Raises
    ------
    InputError
        If `function` or `cost` cannot be called.

    Examples
    --------
    >>> import numpy as np
    >>> from ibc import Oracle, run
    >>> squares = Oracle(np.square, cost=lambda x: 2, batched=True)
    >>> audit = run(lambda source, f: int(f.many(np.arange(4)).sum()), squares)
    >>> audit.value, audit.ledger.evaluations, audit.ledger.information_cost
    (14, 4, 8)
    """

    function: Callable[[Any], Any] = attrs.field(validator=is_function)
    cost: Callable[[Any], int | float] = attrs.field(default=unit_cost, validator=is_function)
    batched: bool = attrs.field(default=False, kw_only=True)

    def price(self, point: object) -> int | float:
        """Return c(point), checked: an int, or `math.inf`. Asking is free and does not call f.

        Parameters
        ----------
        point : object

        Returns
        -------
        int or float

        Raises
        ------
        InputError
            If the cost function gives anything else.
        """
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


def value_at(oracle: Oracle, point: Any) -> Any:
    """Return f(point), and count nothing."""
    return values_at(oracle, [point])[0] if oracle.batched else oracle.function(point)


def values_at(oracle: Oracle, points: Points) -> Points:
    """Return f at each point, and count nothing."""
    if not oracle.batched or len(points) == 0:
        return [oracle.function(point) for point in points]
    values: Points = oracle.function(as_array(points))
    if not isinstance(values, list | tuple):
        values = np.asarray(values)
    if getattr(values, "ndim", 1) == 0 or len(values) != len(points):
        raise InputError(
            f"a batched oracle must return one value for each of its {len(points)} points, along "
            f"the first axis, not {quoted(values)}. Correct it, or leave out batched=True."
        )
    return values


def _no_oracle(point: object) -> NoReturn:
    raise InputError("the algorithm evaluates f, so it needs an oracle: Oracle(f), or --oracle.")


NO_ORACLE = Oracle(_no_oracle, _no_oracle)


def oracle_or_none(oracle: object) -> Oracle:
    """Return the oracle, checked. None stands for one that may not be asked."""
    if oracle is None:
        return NO_ORACLE
    if not isinstance(oracle, Oracle):
        raise InputError(f"expected an Oracle, not {quoted(oracle)}. Wrap f in Oracle(f, cost).")
    return oracle
