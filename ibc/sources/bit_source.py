"""The instrumented bit source: one sequence of bits, each charged once when it is handed out."""

import copy
import hashlib
import math
import os
import secrets
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ibc.core.errors import InputError, TapeTooShortError, quoted, whole_number
from ibc.core.text_encodings import FilePath
from ibc.ledger import Ledger
from ibc.sources.byte_streams import (
    LOCK,
    EntropyStream,
    MemoryStream,
    SeededStream,
    Stream,
    read_bytes,
)
from ibc.sources.drawing_methods import Ahead, DrawingMethods
from ibc.sources.random_reals import RandomReal
from ibc.sources.tapes import open_tape

# A random number is the top NUMBER_BITS bits of the stream's next NUMBER_WIDTH. With 53 bits,
# (k + ½)/2⁵³ would round to 1 for the top k, whose quantile is infinite.
NUMBER_WIDTH = 64
NUMBER_BITS = 52

_READ_AHEAD_BITS = 8192


class BitSource(DrawingMethods):
    """Hands out consecutive bits of one sequence, and counts them.

    Make one with `from_seed`, `from_bits`, `from_tape` or `from_entropy`. A second run on the same
    source goes on where the first stopped.

    Attributes
    ----------
    ledger : Ledger
        The bits and random numbers handed out so far.
    position : int
        The index in the sequence of the next bit.

    Raises
    ------
    TapeTooShortError
        From a draw that needs more bits than are left. Nothing is charged for it.

    Examples
    --------
    >>> from ibc import BitSource
    >>> source = BitSource.from_bits("1 0110 101")
    >>> source.bit(), source.word(4), source.below(6)
    (1, 6, 5)
    >>> source.ledger.bits
    8
    """

    def __init__(self, stream: Stream, origin: dict[str, Any]) -> None:
        self._stream = stream
        self._origin = origin
        self._sha256: Callable[[], str] | None = None
        self._bits = 0
        self._numbers = 0
        # The bits that were read ahead, and the position at which they end.
        self._window = self._window_stop = 0

    @classmethod
    def from_seed(cls, seed: int = 0) -> "BitSource":
        """The words of `numpy.random.PCG64DXSM(seed).random_raw()`, most significant bit first.

        Parameters
        ----------
        seed : int, optional
            At least 0.

        Returns
        -------
        BitSource
        """
        seed = whole_number("the seed", seed, 0)
        return cls(SeededStream(seed), {"kind": "seed", "seed": seed})

    @classmethod
    def from_bits(cls, bits: Iterable[int] | str) -> "BitSource":
        """Exactly these bits: zeros and ones, as numbers or as text.

        Parameters
        ----------
        bits : iterable of int, or str
            Spaces in a text are skipped.

        Returns
        -------
        BitSource

        Raises
        ------
        InputError
            If an entry is neither 0 nor 1.
        """
        given: list[Any] = list(bits)
        if isinstance(bits, str):
            given = [int(bit) if bit in "01" else bit for bit in given if not bit.isspace()]
        for index, bit in enumerate(given):
            if bit not in (0, 1):
                raise InputError(f"bit {index} is {quoted(bit)}, but a bit is 0 or 1.")
        data = np.packbits(np.array(given, np.uint8)).tobytes()
        origin = {"kind": "bits", "length": len(given), "hex": data.hex()}
        return cls(MemoryStream(data, len(given)), origin)

    @classmethod
    def from_tape(cls, path: FilePath, format: str | None = None) -> "BitSource":
        """A file's bits, as they are when it is opened.

        Parameters
        ----------
        path : str or path
        format : str, optional
            "raw", "bits", "hex", "decimal", "dieharder", "npy" or "unpacked", after any of the
            wrappers "gzip", "bz2", "xz", "zip", "tar" and "base64", as in "gzip+hex". What is left
            out is recognised.

        Returns
        -------
        BitSource

        Raises
        ------
        InputError
            If the file cannot be read, or could be read in two ways.
        """
        tape = open_tape(path, format)
        source = cls(tape.stream, {"kind": "tape", "path": os.fspath(path), "format": tape.format})
        source._sha256 = tape.sha256
        return source

    @classmethod
    def from_entropy(cls) -> "BitSource":
        """The operating system's entropy. A run on it cannot be repeated."""
        return cls(EntropyStream(), {"kind": "entropy"})

    @property
    def ledger(self) -> Ledger:
        """The bits and random numbers handed out so far."""
        return Ledger(bits=self._bits, random_numbers=self._numbers)

    @property
    def position(self) -> int:
        """The index in the sequence of the next bit."""
        return self._bits + NUMBER_WIDTH * self._numbers

    @property
    def stream(self) -> Stream:
        """The sequence itself, for reading again what `take` has handed out."""
        return self._stream

    def bit(self) -> int:
        """Draw one bit."""
        return self.word(1)

    def word(self, bits: int) -> int:
        """Draw `bits` bits, and return them as an integer, the first the most significant.

        Parameters
        ----------
        bits : int
            At least 0.

        Returns
        -------
        int
        """
        with LOCK:
            if type(bits) is int and bits >= 0:
                spare = self._window_stop - self._bits - NUMBER_WIDTH * self._numbers - bits
                if spare >= 0:
                    self._bits += bits
                    return self._window >> spare & ((1 << bits) - 1)
            return self._read(self.take(bits), int(bits))

    def number(self) -> float:
        """Draw a random number: (w div 2¹² + ½)/2⁵² for the next 64-bit word w."""
        with LOCK:
            return (self._read(self.take_numbers(1), NUMBER_BITS) + 0.5) / 2.0**NUMBER_BITS

    def real(self) -> RandomReal:
        """Draw a random number, as a real whose first 64 digits are the next word.

        Its later digits come from a sequence of their own, so revealing them moves nothing here.
        """
        with LOCK:
            position = self.take_numbers(1)
            digits = self._read(position, NUMBER_WIDTH)
        if self._origin["kind"] == "entropy":
            return RandomReal(digits, secrets.randbits)
        digest = hashlib.sha256(f"{self._origin['seed']:x} {position:x}".encode()).digest()
        later = BitSource.from_seed(int.from_bytes(digest))
        return RandomReal(digits, later.word)

    def take(self, bits: int) -> int:
        """Charge the next `bits` bits without reading them, and return their position."""
        if type(bits) is not int or bits < 0:
            bits = whole_number("the number of bits", bits, 0)
        start = self.position
        self.require(bits)
        self._bits += bits
        return start

    def take_numbers(self, count: int) -> int:
        """Charge the next `count` random numbers without reading them; return their position."""
        count = whole_number("the number of random numbers", count, 0)
        if self._origin["kind"] in ("tape", "bits"):
            raise InputError(
                "a tape holds bits, and cannot give random numbers. Use a seed, or an algorithm "
                "that draws only bits."
            )
        start = self.position
        self.require(NUMBER_WIDTH * count)
        self._numbers += count
        return start

    def require(self, bits: int) -> None:
        """Raise `TapeTooShortError` unless `bits` more bits can be drawn. Nothing is charged."""
        needed = self.position + bits
        present = self._stream.provide(needed)
        if present < needed:
            raise TapeTooShortError(needed, present)

    def again(self) -> "BitSource":
        """Return a source that hands out the same bits from here on, and counts for itself."""
        return copy.copy(self)

    def describe(self) -> dict[str, Any]:
        """Say as JSON which bits come next: the seed or the tape's digest, and the position."""
        description = {**self._origin, "position": self.position}
        if self._sha256:
            description["sha256"] = self._sha256()
        return description

    def _ahead(self) -> Ahead:
        return self._stream, self._bits + NUMBER_WIDTH * self._numbers, math.inf

    def _skip(self, bits: int) -> None:
        self._bits += bits

    def _read(self, position: int, bits: int) -> int:
        stop = position + bits
        if stop <= self._window_stop:
            return self._window >> (self._window_stop - stop) & ((1 << bits) - 1)
        # Entropy that has not been drawn yet cannot be read ahead.
        wanted = stop + (0 if self._origin["kind"] == "entropy" else _READ_AHEAD_BITS)
        end, first = min(wanted, self._stream.provide(wanted)), position // 8
        read = int.from_bytes(read_bytes(self._stream, first, (end + 7) // 8 - first)) >> -end % 8
        self._window, self._window_stop = read & ((1 << (end - stop)) - 1), end
        return read >> (end - stop) & ((1 << bits) - 1)


def source_of_word(word: int, bits: int) -> BitSource:
    """Return a source of the bits of one word."""
    data = (word << -bits % 8).to_bytes((bits + 7) // 8)
    return BitSource(MemoryStream(data, bits), {"kind": "bits", "length": bits, "hex": data.hex()})


def source_or_default(source: BitSource | None) -> BitSource:
    """Return the source, checked; None stands for a new one with seed 0."""
    if source is not None and not isinstance(source, BitSource):
        raise InputError(
            f"expected a BitSource, not {quoted(source)}. Make one with BitSource.from_seed, "
            "from_bits, from_tape or from_entropy."
        )
    return source or BitSource.from_seed(0)
