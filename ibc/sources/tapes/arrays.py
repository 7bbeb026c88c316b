"""Arrays of bytes or of bits: NumPy's .npy, and files with one bit in each byte."""

import math
import os
import tokenize
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ibc.sources.byte_streams import Bytes
from ibc.sources.tapes import chunked_reading
from ibc.sources.tapes.chunked_reading import UnreadableError, fills_range, pieces_of


def read_unpacked(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield the bits of a file whose bytes are all 0 or 1."""
    for piece in pieces_of(file):
        bits = np.frombuffer(piece, np.uint8)
        if bits.max() > 1:
            raise UnreadableError(
                f"should have one bit in each byte, but holds the byte {bits.max()}. Remove it."
            )
        yield bits


def read_npy(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield an array's bits: its entries if they are all 0 or 1, and else 8 for each entry."""
    count, dtype = _header(file)
    start = file.tell()
    if file.seek(0, os.SEEK_END) != start + count * dtype.itemsize:
        raise UnreadableError(
            "is a NumPy file that was cut short, or holds several arrays. Save one whole array."
        )

    def entries() -> Iterator[NDArray[Any]]:
        file.seek(start)
        while piece := file.read(chunked_reading.CHUNK * dtype.itemsize):
            yield np.frombuffer(piece, dtype)

    if all(((piece == 0) | (piece == 1)).all() for piece in entries()):
        yield from (piece.astype(np.uint8) for piece in entries())
        return
    if dtype != np.uint8:
        _check_holds_bytes(entries(), count, dtype)
    yield from (np.unpackbits(piece.astype(np.uint8)) for piece in entries())


def _header(file: IO[bytes]) -> tuple[int, np.dtype[Any]]:
    """Return the number of entries and their type. Nothing is ever unpickled."""
    npy = np.lib.format
    try:
        is_first = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise UnreadableError("is no NumPy file, or a damaged one. Save it again.") from None
    if dtype.kind not in "biuf":
        raise UnreadableError(f"is a NumPy array of {dtype}. Save bytes or bits, as uint8.")
    if by_columns and sum(size > 1 for size in shape) > 1:
        raise UnreadableError(
            "is a NumPy array in Fortran order, so its entries have two orders. Save array.ravel()."
        )
    return math.prod(shape), dtype


def _check_holds_bytes(entries: Iterator[NDArray[Any]], count: int, dtype: np.dtype[Any]) -> None:
    least, greatest = math.inf, -math.inf
    for piece in entries:
        if dtype.kind == "f" and not (np.isfinite(piece) & (piece == np.floor(piece))).all():
            raise UnreadableError(
                f"is a NumPy array of {dtype}, and the bits of a float are not fair. For uniform "
                "numbers in [0, 1), save (array * 256).astype('uint8')."
            )
        least, greatest = min(least, int(piece.min())), max(greatest, int(piece.max()))
    if not fills_range(int(least), int(greatest), count, 8):
        raise UnreadableError(
            f"is a NumPy array of {dtype} from {least} to {greatest}, which are neither bits nor "
            "bytes. If every bit of an entry is random, save array.view('uint8')."
        )
