"""Count and feed NumPy's generators, and follow their seeds through children and copies.

A hook on each method finds the user's line. The bits are counted by a tap under NumPy's C code, so
they include those that compiled code draws without calling any method.
"""

import ctypes
import inspect
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.random._generator import Generator
from numpy.random._mt19937 import MT19937
from numpy.random.bit_generator import BitGenerator, SeedSequence
from numpy.random.mtrand import RandomState

from ibc.hooks.replacing import Function, Row
from ibc.profiling.counting import Counted
from ibc.profiling.numpy_structs import HOLDERS, Tapped, bit_generator_of, tapped
from ibc.profiling.python_generators import PythonGenerators
from ibc.profiling.seedings import BEFORE, NUMPY_SEED_BITS, Seeding, by_the_system, never
from ibc.sources.byte_streams import OwnWords
from ibc.sources.numpy_feed import Feed
from ibc.uncounted.callers import NOWHERE, Caller

KINDS = (*HOLDERS, BitGenerator, SeedSequence)
# The methods that draw.
METHODS = [
    (kind, name)
    for kind in HOLDERS
    for name, value in vars(kind).items()
    if callable(value)
    and name[0] != "_"
    and name not in ("seed", "spawn", "get_state", "set_state")
] + [(BitGenerator, "random_raw")]
_WITH_A_STATE = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_ENTROPY = vars(SeedSequence)["entropy"]
# The watch for uncounted randomness reads seeds too, and no result rests on that.
_OUR_READERS = ("ibc.uncounted.detector", "ibc.uncounted.generator_states")
# An older seed of more bits than this is taken for one that the system gave.
_LONGEST_TYPED_SEED = 100
# The references to a seed that only the table of seeds holds, while they are being counted.
_UNUSED_REFERENCES = 4


class _Bits(Counted):
    """A bit generator, with all the generators on it."""

    tapped: Tapped


class NumpyGenerators:
    """The hooks on NumPy's generators."""

    def __init__(self, python: PythonGenerators, when_gone: Callable[[int], None]) -> None:
        self._python, self._when_gone = python, when_gone
        self.counting, self.callers = python.counting, python.callers
        self._known: dict[int, _Bits] = {}
        self.counting.known.append(self._known)
        # The seeds that the system gave, and if the program read one, what it got.
        self._system_seeds: dict[int, Seeding] = {}
        self._read_seeds: dict[Seeding, int] = {}
        self._most_seeds, self._making = 64, threading.local()

    def adopt(self, older: Iterable[Any]) -> None:
        """Take on the generators and seed sequences that are older than the profile."""
        shared = bit_generator_of(np.random.mtrand._rand)
        for each in sorted(older, key=lambda each: not isinstance(each, SeedSequence)):
            if isinstance(each, SeedSequence):
                seed = _ENTROPY.__get__(each)
                if type(seed) is int and _LONGEST_TYPED_SEED < seed.bit_length() <= NUMPY_SEED_BITS:
                    self._system_seeds[seed] = by_the_system(NOWHERE, NUMPY_SEED_BITS)
            elif own := self._of(each, NOWHERE):
                own.tapped.put_into(each, True)
                if self.counting.feed and isinstance(each, RandomState):
                    each.set_state(each.get_state(legacy=False) | {"has_gauss": 0})
                if bit_generator_of(each) is shared:
                    own.kind, own.made, own.seeding = "numpy.random", None, never(NUMPY_SEED_BITS)

    def charge_the_rest(self) -> None:
        """Charge all that compiled code has drawn."""
        for own in list(self._known.values()):
            if not own.busy_in:
                self.counting.charge_the_rest(own)

    def stop_feeding(self) -> None:
        """Give each generator its own bits again."""
        for own in list(self._known.values()):
            own.tapped.tap.inner = own.tapped.own

    def untap(self, owners: Iterable[Any]) -> None:
        """Put back the struct of each generator."""
        for each in owners:
            if own := self._known.get(id(getattr(bit_generator_of(each), "lock", None))):
                own.tapped.put_into(each, False)

    def forget(self, key: int) -> None:
        """Drop a bit generator that is gone."""
        if own := self._known.pop(key, None):
            self.counting.charge_the_rest(own)

    def _of(self, owner: Any, made: Caller | None = None) -> _Bits | None:
        """Return the entry of a generator, unless it draws from a bit source or is of no kind."""
        bit_generator = bit_generator_of(owner)
        if own := self._known.get(id(lock := getattr(bit_generator, "lock", None))):
            return own
        if lock is None or isinstance(lock, Feed) or isinstance(bit_generator, OwnWords):
            return None
        if not isinstance(bit_generator, BitGenerator):
            self.counting.tally.unseen[f"a bit generator of the kind {type(bit_generator)}"] = None
            return None
        made = made or self.callers.now()
        seeding = self._seeding_of(bit_generator.seed_seq, made)
        own = _Bits(type(bit_generator).__name__, made, seeding, self.counting.new_lock())
        own.tapped = tapped(bit_generator, self._when_gone)
        own.counter, own.charged = own.tapped.tap, own.tapped.tap.count
        own.handed_on = made if made.file else self.callers.default
        if self.counting.feed:
            own.tapped.tap.inner = self.counting.feed.tap.bitgen(own.tapped.raw_bits)
        own = self._known.setdefault(id(lock), own)
        for each in {id(e): e for e in (bit_generator, owner)}.values():
            own.tapped.put_into(each, True)
        return own

    def _system_seeding(self, sequence: Any) -> Seeding | None:
        seed = _ENTROPY.__get__(sequence) if isinstance(sequence, SeedSequence) else None
        return self._system_seeds.get(seed) if type(seed) is int else None

    def _seeding_of(self, sequence: Any, made: Caller) -> Seeding:
        if found := self._system_seeding(sequence):
            return found
        if not made.file or not isinstance(sequence, SeedSequence):
            return Seeding("by a key or a sequence of its own" if made.file else BEFORE)
        return self.counting.seedings.of_seed(_ENTROPY.__get__(sequence), made)

    def method(self, original: Function, owner: Any, /, *arguments: Any, **more: Any) -> Any:
        """One of `METHODS` is called."""
        if (own := self._of(owner)) is None:
            return original(owner, *arguments, **more)
        if own.entry is None and own.made is not None and isinstance(owner, HOLDERS):
            own.kind = "Generator" if isinstance(owner, Generator) else "RandomState"
        return self.counting.call(own, original.__name__, original, (owner, *arguments), more)

    def _hand_out_the_struct(self, bit_generator: Any) -> None:
        self._making.is_due = False
        if (own := self._of(bit_generator)) and not own.busy_in:
            self.counting.charge_the_rest(own)
            own.handed_on = self.callers.now()

    def capsule(self, original: Function, bit_generator: Any) -> Any:
        """A generator is made on the struct, or compiled code is about to draw through it."""
        self._hand_out_the_struct(bit_generator)
        return original(bit_generator)

    def pointers(self, original: Function, bit_generator: Any) -> Any:
        """`ctypes` or `cffi` is read, as numba does. NumPy keeps the first answer for ever."""
        if (own := self._of(bit_generator)) is None:
            return original(bit_generator)
        self._hand_out_the_struct(bit_generator)
        own.tapped.put_into(bit_generator, False)
        try:
            found = original(bit_generator)
        finally:
            own.tapped.put_into(bit_generator, True)
        is_ctypes = isinstance(found.state, ctypes.c_void_p)
        names = "state", "next_uint64", "next_uint32", "next_double"
        tapped = {}
        for name, address in zip(names, own.tapped.through, strict=False):
            old = getattr(found, name)
            ffi = None if is_ctypes else sys.modules["cffi"].FFI()
            tapped[name] = ffi.cast(ffi.typeof(old), address) if ffi else type(old)(address)
        return found._replace(**tapped)

    def state(self, original: Function, bit_generator: Any, *value: Any) -> Any:
        """A state is read or set, as it is for a copy."""
        found = original(bit_generator, *value)
        if own := self._of(bit_generator):
            if value:
                state = inspect.unwrap(original).__self__.__get__(bit_generator)
                own.seeding.is_replaced = True
                own.reseed(self.counting.seedings.of_state(_key(state), self.callers.now()))
            else:
                self.counting.tally.hand_on(own.seeding)
                self.counting.seedings.saved(_key(found), own.seeding)
        return found

    def old_seeding(self, original: Function, twister: Any, seed: Any) -> Any:
        """A `RandomState` is made with a seed, or seeded anew."""
        own, caller, self._making.is_due = self._of(twister), self.callers.now(), True
        try:
            original(twister, seed)
        finally:
            self._making.is_due = False
        if own and seed is None:
            own.reseed(by_the_system(caller, NUMPY_SEED_BITS))
        elif own:
            own.reseed(self.counting.seedings.of_seed(seed, caller))

    def new_lock(self, original: Function) -> Any:
        """A bit generator is being made, and is about to read its seed sequence."""
        self._making.is_due = True
        return original()

    def system_seed(self, original: Function, bits: int) -> int:
        """A seed sequence is made without a seed. That counts only once something rests on it."""
        seed: int = self._python.uncounted(original, bits)
        if len(self._system_seeds) > self._most_seeds:
            for old in list(self._system_seeds):
                if sys.getrefcount(old) <= _UNUSED_REFERENCES:
                    self._read_seeds.pop(self._system_seeds.pop(old, None), None)  # type: ignore[arg-type]
            self._most_seeds = 2 * len(self._system_seeds) + 64
        self._system_seeds[seed] = by_the_system(self.callers.now(), bits)
        return seed

    def read_seed(self, original: Function, sequence: Any) -> Any:
        """The program reads a sequence's `entropy`. If the system gave that, it is a draw."""
        seed, seeding = original(sequence), self._system_seeding(sequence)
        if seeding is None or sys._getframe(2).f_globals.get("__name__") in _OUR_READERS:
            return seed
        if seeding not in self._read_seeds:
            system, counting = self._python.system, self.counting

            def drawn() -> int:
                fed = system.is_fed and counting.feed
                value = fed.next_word(NUMPY_SEED_BITS) if fed else seed
                system.count += NUMPY_SEED_BITS if fed else seeding.unspent
                seeding.unspent = 0
                return value + 1 - 1  # another object, so that it keeps no seed in the table

            self._read_seeds[seeding] = counting.call(system, "SeedSequence", drawn, (), {})
        return self._read_seeds[seeding]

    def handed_on(self, original: Function, sequence: Any, /, *rest: Any, **more: Any) -> Any:
        """A seed sequence spawns children or is pickled, alone or with its generator."""
        if (seeding := self._system_seeding(sequence)) and not seeding.is_replaced:
            self.counting.tally.hand_on(seeding)
        return original(sequence, *rest, **more)

    def words_of_a_seed(self, original: Function, sequence: Any, /, *rest: Any, **more: Any) -> Any:
        """`generate_state` is called: by a new bit generator, or by the program for itself."""
        is_due, self._making.is_due = getattr(self._making, "is_due", False), False
        if not is_due and self._system_seeding(sequence):
            seed = self.read_seed(_ENTROPY.__get__, sequence)
            keys = {"spawn_key": sequence.spawn_key, "pool_size": sequence.pool_size}
            sequence = SeedSequence(seed, **keys)
        return original(sequence, *rest, **more)


def _key(state: dict[str, Any]) -> bytes:
    return pickle.dumps([np.asarray(each).tolist() for each in state["state"].values()])


def hooks() -> Iterator[Row]:
    """Yield the hooks whose listener is a `NumpyGenerators`."""
    module, kind = np.random.bit_generator, NumpyGenerators
    yield from ((owner, name, kind.method) for owner, name in METHODS)
    yield BitGenerator, "capsule", kind.capsule
    yield from ((BitGenerator, name, kind.pointers) for name in ("ctypes", "cffi"))
    yield from ((getattr(np.random, name), "state", kind.state) for name in _WITH_A_STATE)
    yield MT19937, "_legacy_seeding", kind.old_seeding
    yield SeedSequence, "entropy", kind.read_seed
    yield SeedSequence, "generate_state", kind.words_of_a_seed
    yield from ((SeedSequence, name, kind.handed_on) for name in ("spawn", "__reduce__"))
    yield module, "randbits", kind.system_seed
    yield from (
        (module, name, kind.new_lock) for name in ("Lock", "RLock") if hasattr(module, name)
    )
