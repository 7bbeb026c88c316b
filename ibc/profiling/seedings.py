"""How a generator was seeded, and so whether it gives the same numbers in the next run."""

import collections
import importlib
import linecache
import re
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import quoted
from ibc.uncounted.callers import NOWHERE, Caller

# The bits that the system gives to an unseeded generator of NumPy's, and to one of Python's.
NUMPY_SEED_BITS = 128
PYTHON_SEED_BITS = 624 * 32

# A seed is read from the clock if it lies within the profile's time, give or take these seconds.
_CLOCK_SLACK = 2
_RECENT, _FIRST_SEEDS = 60, 100
_DATETIME = importlib.import_module("_datetime").datetime
_CLOCK_UNITS = (1, 1e2, 1e3, 1e6, 1e7, 1e9)
# Milliseconds are often cut down by one of these, since NumPy's older seeds have 32 bits.
_MODULI = (2**31 - 1, 2**31, 2**32 - 1, 2**32)
_READS_THE_CLOCK = re.compile(
    r"(seed|Seed|rng|Random|random_state|PCG64|MT19937)\w*\s*[(=][^;]*"
    r"\b((?<!\.)time|time\.time|now|utcnow|today|perf_counter|monotonic|getpid)(_ns)?\(\)"
)
_MOST_STATES, _MOST_PARTS = 10_000, 8


@attrs.define(eq=False)
class Seeding:
    """`how` completes "seeded …". Children and copies of a generator share its seeding.

    `unspent` are the system's bits in the seed, until a draw rests on them. It `is_replaced` once
    a generator that had it is given a state, as one from `jumped` is.
    """

    how: str
    caller: Caller = NOWHERE
    seed: str = ""
    is_repeatable: bool = True
    unspent: int = 0
    is_replaced: bool = False


def by_the_system(caller: Caller, bits: int) -> Seeding:
    """The seeding of a generator that was given no seed."""
    return Seeding("by the system", caller, is_repeatable=False, unspent=bits)


def never(bits: int) -> Seeding:
    """The seeding of a global generator, until the program seeds it."""
    return Seeding("never", is_repeatable=False, unspent=bits)


BEFORE = "before the profile"
SAVED = "from a saved state"
CLOCK = "from the clock or the process number"


def _now() -> float:
    """Read the clock where no test is likely to have put a mock."""
    return float(_DATETIME.now().timestamp())


def _statement_at(file: str, line: int) -> str:
    """Return a line without its comment, and the next ones until its brackets close."""
    text = ""
    for each in linecache.getlines(file)[line - 1 :][:_MOST_PARTS]:
        text += each.partition("#")[0]
        if text.count("(") <= text.count(")"):
            break
    return text


class Seedings:
    """Tells seedings from the seeds and the saved states that generators are given."""

    def __init__(self) -> None:
        self._start = _now() - _CLOCK_SLACK
        # For each line that gives seeds, whether its text reads the clock.
        self._clocks: dict[tuple[str, int], bool] = {}
        self._seeds = collections.Counter[tuple[str, int]]()
        self._of_states: dict[int, Seeding] = {}

    def of_seed(self, seed: Any, caller: Caller) -> Seeding:
        """Describe a seed that the program gave."""
        self._seeds[caller[:2]] += 1
        is_early = self._seeds[caller[:2]] <= _FIRST_SEEDS
        if caller[:2] not in self._clocks:
            text = _statement_at(caller.file, caller.line)
            is_certain = not re.search(r"\b(if|or)\b", text)
            self._clocks[caller[:2]] = is_certain and bool(_READS_THE_CLOCK.search(text))
        if self._clocks[caller[:2]] or self._is_the_time(seed, is_early):
            return Seeding(CLOCK, caller, is_repeatable=False)
        shown = seed.tolist() if hasattr(seed, "tolist") else seed
        is_short = isinstance(shown, int) and shown.bit_length() <= NUMPY_SEED_BITS
        return Seeding("with", caller, str(shown) if is_short else quoted(shown))

    def _is_the_time(self, seed: Any, is_early: bool) -> bool:
        """A line's later seeds get a narrower test, or one of a million would pass by chance."""
        now = _now() + _CLOCK_SLACK
        start = self._start if is_early else max(self._start, now - _RECENT)
        return any(
            any(start < value / unit < now for unit in _CLOCK_UNITS)
            or any((1000 * now - value) % e < 3000 * _CLOCK_SLACK for e in _MODULI * is_early)
            for value in (seed[:_MOST_PARTS] if isinstance(seed, list | tuple) else [seed])
            if isinstance(value, int | float | np.integer) and 1e6 < value < 1e20
        )

    def saved(self, state: Hashable, seeding: Seeding) -> None:
        """Remember whose state this is, for a generator that may be given it later."""
        self._of_states[hash(state)] = seeding
        if len(self._of_states) > _MOST_STATES:
            self._of_states.pop(next(iter(self._of_states)), None)

    def of_state(self, state: Hashable, caller: Caller) -> Seeding:
        """Describe a saved state that a generator is given, as a copy is."""
        return self._of_states.get(hash(state)) or Seeding(SAVED, caller)
