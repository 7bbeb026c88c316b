"""What an engine is, and how it marks what is not finite."""

from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from algorithms.noise.rows import Block
from ibc.core.errors import NonFiniteError
from ibc.ledger import Ledger
from ibc.sources.byte_streams import Stream
from problems.formulas.names import Floats

# `tick(n)` reports that n more fine steps are done, and may raise to end the work. n may be 0.
Tick = Callable[[int], None]


@attrs.frozen
class Values:
    """f on the fine paths and, if they are coupled, on the coarse ones: shape (1 or 2, count).

    inf marks a path that is not finite, and NaN a value of f that is not. `ledger` holds what was
    counted on the way, and `unstopped` the number of fine paths that never met their stop.
    """

    f: Floats
    ledger: Ledger
    unstopped: int = 0


class Engine(Protocol):
    """Turns rows into values of f."""

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        """Run a block."""


def paired(values: Floats) -> Floats:
    """Average f over the fine and the antithetic path, if there is one. Keep the coarse value."""
    if len(values) == 3:
        with np.errstate(all="ignore"):
            values[0] = np.where(
                np.isinf(values[::2]).any(axis=0), np.inf, values[::2].mean(axis=0)
            )
    return values[:2]


def ignore(steps: int) -> None:
    """The tick that does nothing."""


def path_not_finite(level: int) -> NonFiniteError:
    """Word the error for a path that is not finite."""
    return NonFiniteError(
        f"a path turned non-finite (infinite or NaN) on level {level}. Euler steps can leave the "
        "true solution's range: guard roots and logs, as in sqrt(max(x, 0)), and look for a drift "
        "that blows up on coarse steps."
    )


def check_finite(values: Floats, level: int) -> None:
    """Raise if an engine marked a path or a value of f as not finite."""
    if np.isfinite(values).all():
        return
    if np.isinf(values).any():
        raise path_not_finite(level)
    raise NonFiniteError(
        f"a value of f is non-finite (infinite or NaN) on level {level}. Guard the roots, logs and "
        "divisions in f, or scale it down."
    )
