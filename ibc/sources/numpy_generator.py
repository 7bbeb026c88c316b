"""NumPy's `Generator` and `RandomState` on counted bits, with their children and copies."""

import copy
import math
import warnings
from typing import Any, NoReturn

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

from ibc.core.errors import IbcWarning, InputError
from ibc.sources.byte_streams import LOCK
from ibc.sources.drawing_methods import DOUBLE_BITS, DrawingMethods
from ibc.sources.exact_choices import Word
from ibc.sources.numpy_feed import Feed
from ibc.sources.taps import bitgen_in

# The number of doubles from which it is faster to cut them out of one word than to draw each.
_MANY_DOUBLES = 64


def generator_on(source: DrawingMethods) -> np.random.Generator:
    """Return a generator on the source's bits."""
    return _Generator(CountedBitGenerator(CountedSeeds(source)))


def random_state_on(source: DrawingMethods) -> np.random.RandomState:
    """Return a generator of NumPy's older kind on the source's bits."""
    return CountedRandomState(CountedBitGenerator(CountedSeeds(source)))


class CountedSeeds(ISpawnableSeedSequence):
    """Counted bits as a seed sequence, which is all that scipy hands on to a child generator."""

    def __init__(self, source: DrawingMethods) -> None:
        self.source = source

    def spawn(self, n_children: int) -> list[Any]:
        return [self] * n_children  # each bit is handed out once, so they are independent

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        with LOCK:
            seed = np.array(
                [self.source.word(8 * np.dtype(dtype).itemsize) for _ in range(n_words)], dtype
            )
        warnings.warn(
            f"another generator was seeded with {8 * seed.nbytes} counted bits. What it draws is "
            "pseudo-random, and is not counted. Use rng.spawn, whose children are.",
            IbcWarning,
            stacklevel=2,
        )
        return seed

    def __deepcopy__(self, memo: dict[int, Any]) -> "CountedSeeds":
        return self

    def __reduce__(self) -> NoReturn:
        raise _not_portable()


def _not_portable() -> InputError:
    return InputError(
        "this generator draws from a bit source, so it has no state to save or to send to another "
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


class CountedBitGenerator(np.random.BitGenerator):
    def __init__(self, seed: CountedSeeds) -> None:
        if not isinstance(seeds := seed, CountedSeeds):
            raise InputError("as_generator() cannot be seeded anew. Use rng.spawn for children.")
        super().__init__(seeds)  # type: ignore[arg-type]
        self._seeds, self.feed = seeds, Feed(seeds.source)
        self.is_being_copied = False
        bitgen_in(self.capsule)[:] = self.feed.tap.bitgen()[:]

    @property
    def lock(self) -> Any:  # type: ignore[override]
        return self.feed

    @property
    def state(self) -> Any:
        if not self.is_being_copied:
            raise _not_portable()
        return {"bit_generator": "counted", "state": None}

    @state.setter
    def state(self, value: object) -> None:
        if not self.is_being_copied:
            raise _not_portable()

    def random_raw(self, size: Any = None, output: bool = True) -> Any:
        with self.feed:
            return super().random_raw(size, output)  # type: ignore[call-overload]

    def __deepcopy__(self, memo: dict[int, Any]) -> "CountedBitGenerator":
        if not isinstance(self.feed.word, _Cursor):
            self.feed.word = _Cursor(_Recording(self.feed.word))
        twin = CountedBitGenerator(self._seeds)
        twin.feed.word = copy.copy(self.feed.word)
        self.feed.reads_ahead = twin.feed.reads_ahead = False
        return twin

    def __reduce__(self) -> NoReturn:
        raise _not_portable()


class _Generator(np.random.Generator):
    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        """Draw many doubles as one word, where the feed cannot read ahead."""
        feed: Any = self.bit_generator.lock
        is_slow = size is not None and not (feed.reads_ahead and feed.source._ahead())
        if is_slow and out is None and np.dtype(dtype) == np.float64:
            shape = np.empty(size, np.dtype([])).shape
            if (count := math.prod(shape)) >= _MANY_DOUBLES:
                with feed:
                    return _doubles(feed.word(DOUBLE_BITS * count), count).reshape(shape)
        return super().random(size, dtype, out)


class CountedRandomState(np.random.RandomState):
    def seed(self, seed: Any = None) -> NoReturn:
        raise InputError(
            "as_random_state() draws from a bit source, so it cannot be seeded. Remove that call, "
            "and choose the bits with the source: BitSource.from_seed, or --seed."
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "CountedRandomState":
        own: Any = self._bit_generator
        twin = CountedRandomState(theirs := copy.deepcopy(own, memo))
        # Only the state can carry over a normal number that is kept for the next call.
        own.is_being_copied = theirs.is_being_copied = True
        try:
            twin.set_state(self.get_state(legacy=False))
        finally:
            own.is_being_copied = theirs.is_being_copied = False
        return twin


def _doubles(word: int, count: int) -> NDArray[np.float64]:
    """Cut a word into doubles. Eight of them fill 53 bytes."""
    rows = -(-count // 8)
    data = (word << DOUBLE_BITS * (8 * rows - count)).to_bytes(DOUBLE_BITS * rows) + bytes(8)
    doubles = np.empty((rows, 8))
    for column in range(8):
        offset, skip = divmod(DOUBLE_BITS * column, 8)
        words = np.ndarray(rows, ">u8", data, offset, (DOUBLE_BITS,))
        doubles[:, column] = words << np.uint64(skip) >> np.uint64(64 - DOUBLE_BITS)
    return doubles.ravel()[:count] * 2.0**-DOUBLE_BITS
