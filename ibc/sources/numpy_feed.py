"""Counted bits for NumPy's C code: from a window that is read ahead, or by a call of Python's.

An exception cannot pass through that code. So a draw that fails is noted, NumPy is given filler to
finish its loop with, and the error is raised when NumPy releases the generator's lock, before the
caller has seen a value.
"""

import ctypes
import functools
import itertools
import operator
import threading
import warnings
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from ibc.core.errors import IbcWarning
from ibc.sources.byte_streams import LOCK, OwnWords
from ibc.sources.drawing_methods import DOUBLE_BITS, DrawingMethods
from ibc.sources.taps import SPARE_BYTES, Bitgen, Tap, bitgen_in

# The functions of NumPy's bitgen_t: what each returns, and the bits that it takes.
_CALLBACKS: tuple[tuple[Any, int], ...] = (
    (ctypes.c_uint64, 64),
    (ctypes.c_uint32, 32),
    (ctypes.c_double, DOUBLE_BITS),
    (ctypes.c_uint64, 64),
)
# A window is twice as long as what was drawn since the last one was read, within these limits.
_FEWEST_BITS, _MOST_BITS = 1 << 10, 1 << 21
_FILLER = OwnWords(0)
_FILLER_BITGEN = Bitgen(*bitgen_in(_FILLER.capsule))


class _PerThread(threading.local):
    """A Python generator for each thread: numba's parallel loops call from several at once."""

    def __init__(self, make: Callable[[], Generator[float, Any, None]]) -> None:
        self.values = make()
        next(self.values)


class Feed:
    """Serves NumPy's C code through `tap`, and is the lock that NumPy holds meanwhile.

    The window is open only while the lock is held, and what was read of it is charged on release.
    Code that takes no lock gets each word from `word`.
    """

    def __init__(self, source: DrawingMethods) -> None:
        self.word, self.source, self.reads_ahead = source.word, source, True
        self.error: BaseException | None = None
        self._holders, self._holder = 0, 0
        # The window holds the stream's bits from `_first` to `_last`. Those from `_charged` on,
        # counted from `_first`, are not yet paid for.
        self._window = np.empty(0, np.uint8)
        self._first = self._last = self._charged = self._drawn = 0
        self._callbacks = [self._callback(*each) for each in _CALLBACKS]
        self._slow = Bitgen(0, *(ctypes.cast(each, ctypes.c_void_p) for each in self._callbacks))
        self.tap = Tap(self._slow)

    def _callback(self, result: Any, bits: int) -> Any:
        unit = 2.0**-bits if result is ctypes.c_double else 1
        each_thread = _PerThread(functools.partial(self._values, bits, unit))
        # This is next(each_thread.values), without a function of Python's on the way.
        values = map(next, map(operator.attrgetter("values"), itertools.repeat(each_thread)))
        return ctypes.CFUNCTYPE(result, ctypes.c_void_p)(functools.partial(next, values))

    def _values(self, bits: int, unit: float) -> Generator[float, Any, None]:
        """Yield the values for one callback.

        This is a Python generator since that resumes inside its `try`. In a function, a Ctrl-C
        could be raised before the `try` is entered, and would be lost in the C code.
        """
        while True:
            try:
                yield 0  # to start, or in the place of a word that failed
                while True:
                    yield self.next_word(bits) * unit
            except GeneratorExit:
                return
            except BaseException as error:
                self._note(error)

    def next_word(self, bits: int) -> int:
        """Draw from the source itself, and read ahead if much is being drawn."""
        if not self._holders or self._holder != threading.get_ident():
            return self.word(bits)
        self._close()
        word = self.word(bits)
        self._drawn += bits
        if self._drawn >= _FEWEST_BITS and self.reads_ahead:
            self._read_ahead()
        self._open()
        return word

    def _read_ahead(self) -> None:
        if ahead := self.source._ahead():
            stream, position, _ = ahead
            wanted = position + min(2 * self._drawn, _MOST_BITS)
            first, last = position - position % 64, min(wanted, stream.provide(wanted))
            size = (last - first + 63) // 64 * 8
            if len(self._window) < size + SPARE_BYTES:
                self._window = np.empty(size + SPARE_BYTES, np.uint8)
                self.tap.data = self._window.ctypes.data
            self._last = 0
            stream.read_into(first // 8, self._window[:size])
            self._first, self._last, self._drawn = first, last, 0

    def _open(self) -> None:
        if self._last and self.reads_ahead and (ahead := self.source._ahead()):
            _, position, allowed = ahead
            last = self._last if self._last < position + allowed else int(position + allowed)
            self.tap.position = self._charged = position - self._first
            self.tap.end = last - self._first

    def _close(self) -> None:
        tap = self.tap
        tap.end = 0
        if used := tap.position - self._charged:
            self._charged += used
            self._drawn += used
            self.source._skip(used)

    def _note(self, error: BaseException) -> None:
        self.error, self.tap.inner = error, _FILLER_BITGEN
        self.source._failed_in_numpy(error)
        if not self._holders and isinstance(error, Exception):
            try:
                message = f"compiled code is drawing filler, so discard its result: {error}"
                warnings.warn(message, IbcWarning, stacklevel=3)
            except IbcWarning:
                pass  # warnings are errors, and none can be raised from here

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        if held := LOCK.acquire(blocking, timeout):
            self._holders += 1
            if self._holders == 1:
                self._holder = threading.get_ident()
                self._open()
        return held

    def release(self, *exception: object) -> None:
        try:
            self._close()
        finally:
            error, self.error = self.error, None
            self._holders -= 1
            if error is not None:
                self.tap.inner = self._slow
            LOCK.release()
        if error is not None:
            raise error

    __enter__, __exit__ = acquire, release
