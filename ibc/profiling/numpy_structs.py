"""Put a tap into a NumPy bit generator's C struct, and into the copies that generators hold."""

import contextlib
import ctypes
import functools
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random._generator import Generator
from numpy.random._mt19937 import MT19937
from numpy.random.bit_generator import BitGenerator
from numpy.random.mtrand import RandomState

from ibc.core.errors import IbcError
from ibc.sources.taps import Bitgen, Tap, bitgen_in

_CAPSULE = vars(BitGenerator)["capsule"]
HOLDERS = (Generator, RandomState)


@functools.cache
def offsets() -> dict[type, int]:
    """Find where each kind of generator keeps its copy of the struct. NumPy does not promise it."""
    bit_generator, found = MT19937(0), {}
    for kind in HOLDERS:
        holder = kind(bit_generator)
        memory = ctypes.string_at(id(holder), kind.__basicsize__)
        found[kind] = memory.find(bytes(bitgen_in(bit_generator.capsule)))
    if min(found.values()) < 0:
        raise IbcError(f"NumPy {np.__version__} cannot be profiled. Install NumPy 2.0 to 2.4.")
    return found  # type: ignore[return-value]


def bit_generator_of(owner: Any) -> Any:
    """Return a generator's bit generator, or a bit generator itself."""
    return getattr(owner, "_bit_generator", owner)


def _struct_of(owner: Any) -> Any:
    for kind, offset in offsets().items():
        if isinstance(owner, kind):
            return Bitgen.from_address(id(owner) + offset)
    return bitgen_in(_CAPSULE.__get__(owner))


class Tapped:
    """A bit generator's `tap`, its `own` struct, and the one that draws `through` the tap.

    A copy of that may be anywhere, so this lives as long as the lock that all their holders share.
    """

    def __init__(self, bit_generator: Any, when_gone: Callable[[int], None]) -> None:
        key, table = id(bit_generator.lock), _TAPPED

        def gone(_: object) -> None:
            del table[key]
            when_gone(key)

        self._lock = weakref.ref(bit_generator.lock, gone)
        self.own = Bitgen(*_struct_of(bit_generator))
        self.tap = Tap(self.own)
        # The raw words of the Mersenne twister have 32 bits.
        self.raw_bits = 32 if isinstance(bit_generator, MT19937) else 64
        self.through = self.tap.bitgen(self.raw_bits)

    @contextlib.contextmanager
    def on_its_own(self) -> Iterator[None]:
        """Have a tap that is being fed draw from its bit generator for a while."""
        fed, self.tap.inner = Bitgen(*self.tap.inner), self.own
        try:
            yield
        finally:
            self.tap.inner = fed

    def put_into(self, owner: Any, is_tapped: bool) -> None:
        """Have a generator or a bit generator draw through the tap, or no longer."""
        old, new = (self.own, self.through) if is_tapped else (self.through, self.own)
        with bit_generator_of(owner).lock:
            if (struct := _struct_of(owner))[0] == old[0]:
                ctypes.memmove(struct, new, ctypes.sizeof(new))


# By the id of a bit generator's lock.
_TAPPED: dict[int, Tapped] = {}


def tapped(bit_generator: Any, when_gone: Callable[[int], None]) -> Tapped:
    """Return the bit generator's tap. `when_gone` is given the id of its lock in the end."""
    if (key := id(bit_generator.lock)) not in _TAPPED:
        _TAPPED[key] = Tapped(bit_generator, when_gone)
    return _TAPPED[key]
