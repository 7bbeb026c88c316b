"""Warn of a tape that is far from fair. This is no test of randomness."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from ibc.core.errors import IbcWarning
from ibc.sources.byte_streams import Stream, read_bytes

_SAMPLE_BYTES = 1 << 20
_SIGMAS = 6
_GROSS_BIAS = 0.01
# The search for a pattern: the bytes that it reads, its threshold in standard deviations, and the
# longest period. Fair bytes pass the threshold with a probability below 1e-7.
_PATTERN_BYTES, _PATTERN_SIGMAS, _LONGEST_RECORD = 1 << 17, 9, 64
# Headers hold small numbers, and so zero bytes. _HEADER_ZEROS or more among _HEADER_BYTES fair
# bytes are 0 with probability 1e-9.
_HEADER_BYTES = 32
_HEADER_ZEROS = 6


def warn_of_bias(stream: Stream, name: str) -> None:
    """Warn if the start of the tape is grossly biased, or has a header or a repeating pattern."""
    if sign := _sign_of_bias(read_bytes(stream, 0, min(stream.provide(0) // 8, _SAMPLE_BYTES))):
        warnings.warn(
            f"the tape {name!r} {sign}. Results assume fair bits. Check the tape and its format.",
            IbcWarning,
            stacklevel=4,
        )


def _sign_of_bias(sample: bytes) -> str | None:
    bits = np.unpackbits(np.frombuffer(sample, np.uint8))
    for what, events in (
        ("of its bits are 1", bits),
        ("of its bits differ from the one before", bits[1:] != bits[:-1]),
        ("of its bytes start with 1", bits[::8]),
    ):
        if len(events) == 0:
            return None
        share = np.count_nonzero(events) / len(events)
        if abs(share - 0.5) > max(_GROSS_BIAS, _SIGMAS * 0.5 / math.sqrt(len(events))):
            return f"looks biased: {share:.1%} {what}, where fair bits give 50%"
    if (zeros := sample[:_HEADER_BYTES].count(0)) >= _HEADER_ZEROS:
        return f"seems to start with a header: {zeros} of its first {_HEADER_BYTES} bytes are 0"
    return _pattern(np.frombuffer(sample[:_PATTERN_BYTES], np.uint8))


def _pattern(data: NDArray[np.uint8]) -> str | None:
    """A fixed digit or a counter in each record makes one difference between records common."""
    for period in range(1, _LONGEST_RECORD + 1) if len(data) >= _PATTERN_BYTES // 8 else ():
        expected = (len(data) - period) / 256
        most = np.bincount(data[period:] - data[:-period]).max()
        if most > expected + _PATTERN_SIGMAS * math.sqrt(expected):
            return f"looks biased: it has a pattern every {period} bytes, such as a fixed column"
    return None
