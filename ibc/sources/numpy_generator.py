"""A NumPy `Generator` whose C code calls back for counted bits.

An exception cannot pass through that code. So a draw that fails is noted, NumPy is given filler to
finish its loop with, and the error is raised when NumPy releases the generator's lock, before the
caller has seen a value.
"""

import copy
import ctypes
import functools
import itertools
import math
import operator
import random
import threading
import warnings
from collections.abc import Callable, Generator
from typing import Any, NoReturn

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

from ibc.core.errors import IbcWarning, InputError
from ibc.sources.exact_choices import Word

_DOUBLE_BITS = 53
# The number of doubles from which it is faster to cut them out of one word than to draw each.
_MANY_DOUBLES = 64

# The fields of NumPy's bitgen_t after its state: what each returns, and the bits that it takes.
_CALLBACKS: tuple[tuple[Any, int], ...] = (
    (ctypes.c_uint64, 64),
    (ctypes.c_uint32, 32),
    (ctypes.c_double, _DOUBLE_BITS),
    (ctypes.c_uint64, 64),
)
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# Copies of a generator share their recording, so all generators share one lock.
_LOCK = threading.RLock()


def generator_on(word: Word, failed: Callable[[BaseException], None]) -> np.random.Generator:
    """Return a generator on the bits of `word`. `failed` is given each failed draw's error."""
    return _Generator(_BitGenerator(_CountedSeeds(word, failed)))


class _CountedSeeds(ISpawnableSeedSequence):
    """Counted bits as a seed sequence, which is all that scipy hands on to a child generator."""

    def __init__(self, word: Word, failed: Callable[[BaseException], None]) -> None:
        self.word, self.failed = word, failed

    def spawn(self, n_children: int) -> list[Any]:
        return [self] * n_children  # each bit is handed out once, so they are independent

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        with _LOCK:
            seed = np.array(
                [self.word(8 * np.dtype(dtype).itemsize) for _ in range(n_words)], dtype
            )
        warnings.warn(
            f"another generator was seeded with {8 * seed.nbytes} counted bits. What it draws is "
            "pseudo-random, and is not counted. Use rng.spawn, whose children are.",
            IbcWarning,
            stacklevel=2,
        )
        return seed

    def __deepcopy__(self, memo: dict[int, Any]) -> "_CountedSeeds":
        return self

    def __reduce__(self) -> NoReturn:
        raise _not_portable()


def _not_portable() -> InputError:
    return InputError(
        "as_generator() draws from a bit source, so it has no state to save or to send to another "
        "process, where its bits would not be counted. Run in one process, as with workers=1."
    )


class _Recording:
    """The bits that a generator and its copies share. Whichever comes first draws them."""

    def __init__(self, word: Word) -> None:
        self._word, self._data, self._length = word, bytearray(), 0

    def read(self, position: int, bits: int) -> int:
        if (missing := position + bits - self._length) > 0:
            drawn, begun = self._word(missing), self._length % 8
            if begun:
                drawn |= self._data.pop() >> (8 - begun) << missing
            self._length += missing
            self._data += (drawn << -self._length % 8).to_bytes((begun + missing + 7) // 8)
        piece = self._data[position // 8 : (position + bits + 7) // 8]
        return int.from_bytes(piece) >> -(position + bits) % 8 & ((1 << bits) - 1)


class _Cursor:
    """One generator's place in a recording."""

    def __init__(self, recording: _Recording) -> None:
        self._recording, self._position = recording, 0

    def __call__(self, bits: int) -> int:
        word = self._recording.read(self._position, bits)
        self._position += bits
        return word


class _PerThread(threading.local):
    """A Python generator for each thread: numba's parallel loops call from several at once."""

    def __init__(self, make: Callable[[], Generator[float, Any, None]]) -> None:
        self.values = make()
        next(self.values)


class _Feed:
    """Serves NumPy's C code, and is the lock that NumPy holds meanwhile."""

    def __init__(self, seeds: _CountedSeeds) -> None:
        self.word, self._failed = seeds.word, seeds.failed
        self._error: BaseException | None = None
        self._holders = 0

    def callback(self, result: Any, bits: int) -> Any:
        unit = 2.0**-bits if result is ctypes.c_double else 1
        each_thread = _PerThread(functools.partial(self._values, bits, unit))
        # This is next(each_thread.values), without a function of Python's on the way.
        values = map(next, map(operator.attrgetter("values"), itertools.repeat(each_thread)))
        return ctypes.CFUNCTYPE(result, ctypes.c_void_p)(functools.partial(next, values))

    def _values(self, bits: int, unit: float) -> Generator[float, Any, None]:
        """Yield the values for one callback, and filler after an error.

        This is a Python generator since that resumes inside its `try`. In a function, a Ctrl-C
        could be raised before the `try` is entered, and would be lost in the C code.
        """
        filler, primed = None, False
        while True:
            try:
                if not primed:
                    primed = True
                    yield 0
                while self._error is None:
                    yield self.word(bits) * unit
                filler = filler or random.Random(0)
                yield filler.getrandbits(bits) * unit
            except GeneratorExit:
                return
            except BaseException as error:
                self._note(error)

    def _note(self, error: BaseException) -> None:
        self._error = error
        self._failed(error)
        if not self._holders and isinstance(error, Exception):
            try:
                message = f"compiled code is drawing filler, so discard its result: {error}"
                warnings.warn(message, IbcWarning, stacklevel=3)
            except IbcWarning:
                pass  # warnings are errors, and none can be raised from here

    def acquire(self, *how: Any, **more: Any) -> bool:
        held = _LOCK.acquire(*how, **more)
        self._holders += held
        return held

    def release(self) -> None:
        error, self._error = self._error, None
        self._holders -= 1
        _LOCK.release()
        if error is not None:
            raise error

    __enter__ = acquire

    def __exit__(self, *exception: object) -> None:
        self.release()


class _BitGenerator(np.random.BitGenerator):
    def __init__(self, seed: _CountedSeeds) -> None:
        if not isinstance(seeds := seed, _CountedSeeds):
            raise InputError("as_generator() cannot be seeded anew. Use rng.spawn for children.")
        super().__init__(seeds)  # type: ignore[arg-type]
        self._seeds, self.feed = seeds, _Feed(seeds)
        self._callbacks = [self.feed.callback(*callback) for callback in _CALLBACKS]
        fields = (ctypes.c_void_p * 5).from_address(_pointer_in(self.capsule, b"BitGenerator"))
        # The callbacks ignore the state, but numba needs it to have an address.
        fields[0] = id(self)
        fields[1:] = [ctypes.cast(each, ctypes.c_void_p).value for each in self._callbacks]

    @property
    def lock(self) -> Any:  # type: ignore[override]
        return self.feed

    @property
    def state(self) -> NoReturn:
        raise _not_portable()

    @state.setter
    def state(self, value: object) -> None:
        raise _not_portable()

    def random_raw(self, size: Any = None, output: bool = True) -> Any:
        with self.feed:
            return super().random_raw(size, output)  # type: ignore[call-overload]

    def __deepcopy__(self, memo: dict[int, Any]) -> "_BitGenerator":
        if not isinstance(self.feed.word, _Cursor):
            self.feed.word = _Cursor(_Recording(self.feed.word))
        twin = _BitGenerator(self._seeds)
        twin.feed.word = copy.copy(self.feed.word)
        return twin

    def __reduce__(self) -> NoReturn:
        raise _not_portable()


class _Generator(np.random.Generator):
    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is not None and out is None and np.dtype(dtype) == np.float64:
            shape = np.empty(size, np.dtype([])).shape
            if (count := math.prod(shape)) >= _MANY_DOUBLES:
                feed: Any = self.bit_generator.lock
                with feed:
                    return _doubles(feed.word(_DOUBLE_BITS * count), count).reshape(shape)
        return super().random(size, dtype, out)


def _doubles(word: int, count: int) -> NDArray[np.float64]:
    """Cut a word into doubles. Eight of them fill 53 bytes."""
    rows = -(-count // 8)
    data = (word << _DOUBLE_BITS * (8 * rows - count)).to_bytes(_DOUBLE_BITS * rows) + bytes(8)
    doubles = np.empty((rows, 8))
    for column in range(8):
        offset, skip = divmod(_DOUBLE_BITS * column, 8)
        words = np.ndarray(rows, ">u8", data, offset, (_DOUBLE_BITS,))
        doubles[:, column] = words << np.uint64(skip) >> np.uint64(64 - _DOUBLE_BITS)
    return doubles.ravel()[:count] * 2.0**-_DOUBLE_BITS
