"""Read the state of a generator of any library, to tell later whether it has been drawn from."""

import ctypes
import functools
import pickle
import random
import types
from typing import Any

import numpy as np

from ibc.sources.bit_source import BitSource

# The 624 words of a Mersenne twister, and its place among them.
_TWISTER_BYTES = 625 * 4


def state_of(generator: Any) -> object:
    """Return a value that changes when the generator is used, or None if none can be read."""
    if generator is None or isinstance(generator, BitSource):
        return getattr(generator, "position", None)
    try:
        if isinstance(generator, types.ModuleType):  # numba has no public way to its two twisters
            places = generator.rnd_get_np_state_ptr(), generator.rnd_get_py_state_ptr()
            return [*map(generator.rnd_get_state, places)]
        if isinstance(generator, np.random.SeedSequence):
            return generator.n_children_spawned
        if isinstance(generator, random.Random):
            return generator.getstate()
        if isinstance(generator, np.random.Generator):
            generator = generator.bit_generator
        # A RandomState has no public name for its bit generator, whose state is quicker to read.
        generator = getattr(generator, "_bit_generator", generator)
        if isinstance(generator, np.random.RandomState):
            return pickle.dumps(generator.get_state(legacy=False))
        children = getattr(generator.seed_seq, "n_children_spawned", 0)
        if isinstance(generator, np.random.MT19937) and _memory_is_the_state():
            return children, _memory_of(generator)  # its `state` takes longer than a short run
        return children, pickle.dumps(generator.state)
    except (NotImplementedError, ValueError, AttributeError):
        return None  # it is a SystemRandom, comes from as_generator(), or is of an unknown kind


def has_been_drawn_from(generator: Any) -> bool:
    """Say whether a NumPy bit generator has left the state that its seed gave it."""
    seeds = np.random.SeedSequence(generator.seed_seq.entropy)
    return state_of(generator) != state_of(type(generator)(seeds))


def _memory_of(twister: Any) -> bytes:
    return ctypes.string_at(twister.ctypes.state_address, _TWISTER_BYTES)


@functools.cache
def _memory_is_the_state() -> bool:
    """Check that `_memory_of` reads a twister's state, since NumPy does not promise its layout."""
    twister = np.random.MT19937(0)
    try:
        state: Any = twister.state["state"]
        return _memory_of(twister) == np.array([*state["key"], state["pos"]], np.uint32).tobytes()
    except (AttributeError, LookupError):
        return False
