"""Carry out a program's call of a generator: count its bits, feed it, and hold it to its limit."""

import math
import sys
import threading
from collections.abc import Callable, Mapping
from threading import get_ident
from typing import Any, NoReturn

import numpy as np

from ibc.core.errors import IbcError, TapeTooShortError
from ibc.hooks.replacing import Function
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import SourceHandle
from ibc.model.audit import BudgetError, Meter
from ibc.model.oracle import NO_ORACLE
from ibc.profiling.numpy_structs import Tapped
from ibc.profiling.seedings import Seeding, Seedings
from ibc.profiling.tally import Count, Generators, Tally
from ibc.sources.bit_source import BitSource
from ibc.sources.byte_streams import LOCK
from ibc.sources.numpy_feed import Feed
from ibc.uncounted.callers import IMPORT, LIBRARY, NOWHERE, Caller, Callers, place_of

SYSTEM = "os.urandom"
NUMBA = "numba's own generator"
# A library that draws an integer up to this, or a larger one, is taken to draw a seed.
_SEED_RANGE = 2**31 - 1
_MOST_SITES = 1000
_INTEGERS = {"randint", "integers", "randrange"}


class _PastTheLimit(BudgetError):
    def __str__(self) -> str:
        return str(self.args[0])  # a profile counts no evaluations


class Counted:
    """One generator. `counter.count` are its bits so far, of which `charged` are in the tally.

    It is `busy_in` a thread during a call, whose inner calls are not the program's, and `is_fed` if
    that call draws from the source. `made` is None for a global generator. `thread` drew last.
    """

    def __init__(self, kind: str, made: Caller | None, seeding: Seeding, lock: Any) -> None:
        self.kind, self.made, self.seeding, self.lock = kind, made, seeding, lock
        self.counter: Any = self
        self.count = self.charged = self.thread = 0
        self.busy_in, self.is_fed = 0, False
        self.tapped: Tapped | None = None
        self.entry: Generators | None = None
        self.handed_on = NOWHERE
        # The counts of the user's instructions that call it directly.
        self.sites: dict[Any, Count] = {}

    def reseed(self, seeding: Seeding) -> None:
        """Note a new seed or state."""
        self.seeding, self.entry, self.sites = seeding, None, {}


class Counting:
    """The state of one profile. `raised` turns the error that stops the program into another."""

    def __init__(
        self,
        source: BitSource | None,
        max_bits: int | None,
        callers: Callers,
        raised: Callable[[IbcError], BaseException],
    ) -> None:
        self.source, self.callers, self._raised = source, callers, raised
        self.max_bits = math.inf if max_bits is None else max_bits
        self.tally, self.seedings = Tally(), Seedings()
        self.failure: IbcError | None = None
        self.stopped_at: Caller | None = None
        limited = SourceHandle(Meter(NO_ORACLE, source, math.inf, self.max_bits))
        self.feed = None if source is None else Feed(source if max_bits is None else limited)
        self.is_entropy = source is not None and source.describe()["kind"] == "entropy"
        self._tallying, self.thread = threading.RLock(), 0
        # The source's bits that are in the tally, or were drawn before the profile.
        self._fed = source._bits if source else 0
        # The tables of all generators that are alive.
        self.known: list[Mapping[int, Counted]] = []
        self.has_compiled_draws = False

    def new_lock(self) -> Any:
        """Return the lock of a new generator. Those that share a source take turns."""
        return threading.RLock() if self.source is None else LOCK

    def call(
        self, own: Counted, method: str, function: Function, arguments: Any, more: dict[str, Any]
    ) -> Any:
        """Make a call that draws from one generator, and charge it to the user's line."""
        if own.busy_in == (thread := get_ident()):
            return function(*arguments, **more)
        # The frames before that are the hook's, and its stand-in's.
        frame = sys._getframe(2).f_back
        site = frame and (id(frame.f_code), frame.f_lasti, method, thread)
        if known := own.sites.get(site):
            caller, feed = known.caller, self.feed
        else:
            caller, feed = self.callers.now(4), self.feed
            self._note_a_seed(caller, method, arguments, more)
            feed = None if caller.through and _is_incidental(own, caller) else feed
        with own.lock:
            if own.counter.count != own.charged:
                self.charge_the_rest(own)
            try:
                own.busy_in, own.is_fed = thread, feed is not None
                if self.feed is None or own.tapped is None:
                    found = function(*arguments, **more)
                else:
                    with feed or own.tapped.on_its_own():
                        found = function(*arguments, **more)
            except BaseException as error:
                own.busy_in = 0
                self._charge_a_failed_call(own, caller, method, error)
                raise
            own.busy_in = 0
            if known:
                # A line that draws again changes nothing but the counts.
                bits, own.charged, tally = (
                    own.counter.count - own.charged,
                    own.counter.count,
                    self.tally,
                )
                known.calls += 1
                known.bits += bits
                tally.bits += bits
                tally.entropy_bits += bits * (self.is_entropy if feed else own.kind == SYSTEM)
                self._fed += bits * own.is_fed
            elif not self._charge(own, caller, method, thread):
                self._stop(caller, None)
            elif frame and self.max_bits == math.inf and self.callers.is_the_users(frame.f_code):
                self._remember(own, site, (caller, method, own.entry))
        return found

    def _remember(self, own: Counted, site: Any, key: Any) -> None:
        if (
            (count := self.tally.counts.get(key))
            and count.bits
            and (own.is_fed or not own.seeding.unspent)
        ):
            if len(own.sites) > _MOST_SITES:
                own.sites.clear()
            own.sites[site] = count

    def _charge_a_failed_call(
        self, own: Counted, caller: Caller, method: str, error: BaseException
    ) -> None:
        is_refused = own.is_fed and isinstance(error, BudgetError | TapeTooShortError)
        if is_refused and self.source:
            own.counter.count += self.source._bits - self._fed  # a word's first bits are paid
        if not self._charge(own, caller, method, get_ident()) or is_refused:
            self._stop(caller, error if is_refused and isinstance(error, IbcError) else None)

    def charge_the_rest(self, own: Counted) -> None:
        """Charge what was drawn past all hooks, to the line that last handed the generator on."""
        if own.counter.count != own.charged:
            own.is_fed, caller = self.feed is not None, Caller(*own.handed_on[:2])
            self.has_compiled_draws, error = True, self.feed and self.feed.error
            if not self._charge(own, caller, "(compiled code)", own.thread):
                self._note_failure(caller, None)
            elif isinstance(error, IbcError):
                self._note_failure(caller, error)

    def _charge(self, own: Counted, caller: Caller, method: str, thread: int) -> bool:
        """Enter what a generator has drawn since the last time. Say whether the limit allows it."""
        count, tally = own.counter.count, self.tally
        bits, own.charged = count - own.charged, count
        if caller.through & IMPORT and _is_incidental(own, caller):
            tally.import_bits += bits
            return True
        with self._tallying:
            if own.is_fed and self.source:
                bits = min(bits, self.source._bits - self._fed)  # filler does not count
                self._fed += bits
            is_allowed: bool = tally.bits + bits <= self.max_bits
            if not is_allowed:
                bits = int(self.max_bits) - tally.bits
            if own.entry is None:
                if not bits:
                    return is_allowed
                own.entry = tally.generators(own.kind, own.made, own.seeding)
            tally.add(caller, method, own.entry, bits)
            if own.is_fed:
                tally.entropy_bits += bits * self.is_entropy
            elif bits and not own.seeding.is_repeatable:
                tally.entropy_bits += bits if own.kind == SYSTEM else own.seeding.unspent
                own.seeding.unspent = 0
            if (stream := self if own.is_fed else own).thread != thread and not caller.makes_a_name:
                tally.shares_between_threads |= bool(stream.thread)
                stream.thread = thread
        return is_allowed

    def _note_a_seed(self, caller: Caller, method: str, arguments: Any, more: Any) -> None:
        if method not in _INTEGERS or caller.through != LIBRARY:
            return
        numbers = (e for e in (*arguments, *more.values()) if isinstance(e, int | np.integer))
        if any(each >= _SEED_RANGE for each in numbers):
            self.tally.seeds_drawn[caller] = None

    def _note_failure(self, caller: Caller, error: IbcError | None) -> IbcError:
        if self.failure is None:
            if not isinstance(error, TapeTooShortError):
                error = _PastTheLimit(
                    f"the draw at {place_of(caller.file, caller.line)} passes the limit of "
                    f"{self.max_bits} bits. Raise --max-bits (max_bits in Python) to go on.",
                    Ledger(bits=int(self.max_bits)),
                )
            self.failure, self.stopped_at = error, caller
        return self.failure

    def _stop(self, caller: Caller, error: IbcError | None) -> NoReturn:
        raise self._raised(self._note_failure(caller, error)) from None


def _is_incidental(own: Counted, caller: Caller) -> bool:
    """Say whether a library draws for itself: for a name, or while it is imported.

    Such draws are never fed, since two runs with one seed would then share their files' names.
    An import that draws from NumPy's global generator is likely to make data, and so counts.
    """
    return bool(caller.through & IMPORT and own.kind != "numpy.random") or caller.makes_a_name
