"""Count and feed `random`, its instances, and the system's entropy."""

import _random
import operator
import random
import sys
import weakref
from collections.abc import Iterable, Iterator
from random import SystemRandom
from threading import get_ident
from typing import Any

from ibc.hooks.listeners import GLOBAL, Random, python_hooks
from ibc.hooks.replacing import Function, Row
from ibc.profiling.counting import NUMBA, SYSTEM, Counted, Counting
from ibc.profiling.seedings import BEFORE, PYTHON_SEED_BITS, Seeding, by_the_system, never
from ibc.sources.drawing_methods import DOUBLE_BITS
from ibc.uncounted.callers import NOWHERE, Caller

# The methods that draw through `random` and `getrandbits`.
METHODS = [
    name
    for name, value in vars(Random).items()
    if callable(value) and name[0] != "_" and name not in ("seed", "getstate", "setstate")
]
_WORD_BITS = 32
_WORDS_AT_ONCE = 1 << 16


class _Twister(Counted):
    """A generator that is older than the profile has the `start` of its state, and its `words`."""

    start: tuple[int, ...] | None = None
    words = 0
    reference: Any = None


class PythonGenerators:
    """The hooks on Python's own generators. It is a `Listener`."""

    def __init__(self, counting: Counting) -> None:
        self.counting, self.callers = counting, counting.callers
        self._known: dict[int, _Twister] = {}
        counting.known.append(self._known)
        direct = Seeding("needs no seed", is_repeatable=False)
        self.system = _Twister(SYSTEM, None, direct, counting.new_lock())

    def adopt(self, generators: Iterable[random.Random]) -> None:
        """Take on the generators that are older than the profile."""
        for each in generators:
            if not isinstance(each, SystemRandom):
                seeding = never(PYTHON_SEED_BITS) if each is GLOBAL else Seeding(BEFORE)
                self._new(each, NOWHERE, seeding).start = _state_of(each)
                if self.counting.feed:
                    each.gauss_next = None  # type: ignore[attr-defined]

    def finish(self) -> None:
        """Check that the older generators stand where their counted draws have taken them."""
        for own in list(self._known.values()):
            self._check(own)
        if len(_random.Random.__subclasses__()) > 1:
            self.counting.tally.unseen["a generator built on _random, and not on random"] = None

    def _new(self, generator: random.Random, made: Caller, seeding: Seeding) -> _Twister:
        key, lock, known = id(generator), self.counting.new_lock(), self._known
        kind, place = ("random", None) if generator is GLOBAL else ("Random", made)
        own = known[key] = _Twister(kind, place, seeding, lock)
        own.reference = weakref.ref(generator, lambda _: known.pop(key, None))
        return own

    def _of(self, generator: random.Random) -> _Twister:
        if (own := self._known.get(id(generator))) is not None:
            return own
        if isinstance(generator, SystemRandom):
            return self.system
        return self._new(generator, self.callers.now(), Seeding("by its own class"))

    def _check(self, own: _Twister) -> None:
        """A method that was taken before the profile, and is no global, draws past all hooks."""
        if own.start is None or (generator := own.reference()) is None:
            return
        with own.lock:
            state = own.start
            if own.words:
                (twin := _random.Random(0)).setstate(state)
                for done in range(0, own.words, _WORDS_AT_ONCE):
                    twin.getrandbits(_WORD_BITS * min(_WORDS_AT_ONCE, own.words - done))
                state = twin.getstate()
            own.start, own.words = _state_of(generator), 0
        if state != own.start:
            whose = "the global generator of random" if generator is GLOBAL else "a random.Random"
            self.counting.tally.unseen[
                f"{whose}, through a method that was taken from it before the profile began"
            ] = None

    def _reseeded(self, own: _Twister, seeding: Seeding) -> None:
        own.reseed(seeding)
        own.start = own.start and _state_of(own.reference())

    def method(self, original: Function, generator: Any, /, *arguments: Any, **more: Any) -> Any:
        """One of `METHODS` is called."""
        own = self._known.get(id(generator)) or self._of(generator)
        return self.counting.call(own, original.__name__, original, (generator, *arguments), more)

    def word(self, original: Function, generator: Any, /, *bits: Any, **more: Any) -> Any:
        own = self._known.get(id(generator)) or self._of(generator)
        if own.busy_in == get_ident():
            return self._word(own, original, generator, bits, more)
        arguments = own, original, generator, bits, more
        return self.counting.call(own, original.__name__, self._word, arguments, {})

    def _word(
        self, own: _Twister, original: Function, generator: Any, given: Any, more: Any
    ) -> Any:
        if own is self.system:
            found = self.uncounted(original, generator, *given, **more)
        else:
            found = original(generator, *given, **more)  # it checks the argument, even if fed
        is_double = not (given or more)
        bits = DOUBLE_BITS if is_double else operator.index(*given, *more.values())
        own.words += -(-bits // _WORD_BITS)
        if own.is_fed and self.counting.feed:
            word = self.counting.feed.next_word(bits)
            found = word / (1 << DOUBLE_BITS) if is_double else word
        own.count += bits
        return found

    def uncounted(self, function: Function, /, *arguments: Any, **more: Any) -> Any:
        """Call a function that asks the system for bytes, and neither count nor feed those."""
        own = self.system
        with own.lock:
            before = own.busy_in, own.is_fed, own.count
            own.busy_in, own.is_fed = get_ident(), False
            try:
                return function(*arguments, **more)
            finally:
                own.busy_in, own.is_fed, own.count = before

    def entropy(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        if arguments == (PYTHON_SEED_BITS // 8,) and _is_numba_calling():
            # numba is seeding its own generator. It would abort the process on any error.
            self.counting.tally.unseen[NUMBA] = None
            return original(*arguments)
        given = original, arguments, more
        return self.counting.call(self.system, original.__name__, self._bytes, given, {})

    def _bytes(self, original: Function, arguments: Any, more: Any) -> Any:
        if isinstance(found := original(*arguments, **more), bytes):
            if self.system.is_fed and self.counting.feed:
                found = self.counting.feed.next_word(8 * len(found)).to_bytes(len(found))
            self.system.count += 8 * len(found)
        return found

    def seed(self, original: Function, generator: Any, /, *seed: Any, **more: Any) -> Any:
        own, caller = self._of(generator), self.callers.now()
        self._check(own)
        original(generator, *seed, **more)
        if (given := seed[0] if seed else more.get("a")) is None:
            self._reseeded(own, by_the_system(caller, PYTHON_SEED_BITS))
        else:
            self._reseeded(own, self.counting.seedings.of_seed(given, caller))

    def get_state(self, original: Function, generator: Any) -> Any:
        """Its state is read, as for a copy."""
        self.counting.seedings.saved(_state_of(generator), seeding := self._of(generator).seeding)
        self.counting.tally.hand_on(seeding)
        return original(generator)

    def set_state(self, original: Function, generator: Any, state: Any) -> Any:
        self._check(own := self._of(generator))
        original(generator, state)
        seeding = self.counting.seedings.of_state(_state_of(generator), self.callers.now())
        self._reseeded(own, seeding)


def _is_numba_calling() -> bool:
    """Its compiled code has no frame, so it is told from a line of Python that names urandom."""
    frame = sys._getframe(2).f_back
    is_named = frame is not None and "urandom" in "".join(frame.f_code.co_names)
    return "numba._helperlib" in sys.modules and not is_named


def _state_of(generator: Any) -> tuple[int, ...]:
    return _random.Random.getstate(generator)


def hooks() -> Iterator[Row]:
    """Yield the hooks whose listener is a `PythonGenerators`."""
    yield from python_hooks(PythonGenerators)
    yield from ((Random, name, PythonGenerators.method) for name in METHODS)
    yield Random, "getstate", PythonGenerators.get_state
    yield from ((SystemRandom, n, PythonGenerators.word) for n in ("random", "getrandbits"))
    yield SystemRandom, "randbytes", PythonGenerators.method
    for name in {"ssl", "_ssl"} & sys.modules.keys():
        yield sys.modules[name], "RAND_bytes", PythonGenerators.entropy
