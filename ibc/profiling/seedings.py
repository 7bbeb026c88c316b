"""How a generator was seeded, and so whether it gives the same numbers in the next run."""

import numbers
import time
from collections.abc import Hashable
from typing import Any

import attrs

from ibc.core.errors import quoted
from ibc.profiling.callers import NOWHERE, Caller

# The bits that the system gives to an unseeded generator of NumPy's, and to one of Python's.
NUMPY_SEED_BITS = 128
PYTHON_SEED_BITS = 624 * 32

# A seed is read from the clock if it lies within the profile's time, give or take these seconds.
_CLOCK_SLACK = 2
_CLOCK_UNITS = (1, 1e2, 1e3, 1e6, 1e7, 1e9)
_MOST_STATES = 10_000


@attrs.define(eq=False)
class Seeding:
    """`how` completes "seeded …". Children and copies of a generator share its seeding.

    `unspent` are the system's bits in the seed, until a draw rests on them.
    """

    how: str
    caller: Caller = NOWHERE
    seed: str = ""
    is_repeatable: bool = True
    unspent: int = 0


def by_the_system(caller: Caller, bits: int) -> Seeding:
    """The seeding of a generator that was given no seed."""
    return Seeding("by the system", caller, is_repeatable=False, unspent=bits)


def never(bits: int) -> Seeding:
    """The seeding of a global generator, until the program seeds it."""
    return Seeding("never", is_repeatable=False, unspent=bits)


BEFORE = "before the profile"


class Seedings:
    """Tells seedings from the seeds and the saved states that generators are given."""

    def __init__(self) -> None:
        self._start = time.time()
        self._of_states: dict[int, Seeding] = {}

    def of_seed(self, seed: Any, caller: Caller) -> Seeding:
        """Describe a seed that the program gave."""
        if isinstance(seed, numbers.Real) and 1e9 < seed < 1e20:  # type: ignore[operator]
            low, high = self._start - _CLOCK_SLACK, time.time() + _CLOCK_SLACK
            if any(low < float(seed) / unit < high for unit in _CLOCK_UNITS):
                return Seeding("from the clock", caller, is_repeatable=False)
        shown = seed.tolist() if hasattr(seed, "tolist") else seed
        return Seeding("with", caller, quoted(shown))

    def saved(self, state: Hashable, seeding: Seeding) -> None:
        """Remember whose state this is, for a generator that may be given it later."""
        if not seeding.is_repeatable:
            self._of_states[hash(state)] = seeding
            if len(self._of_states) > _MOST_STATES:
                self._of_states.pop(next(iter(self._of_states)), None)

    def of_state(self, state: Hashable, caller: Caller) -> Seeding:
        """Describe a saved state that a generator is given, as a copy is."""
        return self._of_states.get(hash(state)) or Seeding("from a saved state", caller)
