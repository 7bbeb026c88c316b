"""Tell a tape's format from its start. What could be read in two ways is refused, by name."""

import itertools
import os
import re
import zlib
from typing import IO

from ibc.core.text_encodings import encoding_of
from ibc.sources.tapes.chunked_reading import COMMENT, HEAD, SEPARATORS, UnreadableError, head_of
from ibc.sources.tapes.text_digits import BIT_PREFIX, DIEHARDER_HEADER, HEX_PREFIX, NOT_HEX

_SIGNATURES = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00|\x5d\x00\x00..\xff{8}": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb".{257}ustar": "tar",
    rb"\x93NUMPY": "npy",
}
_UNPACK = "Unpack it first."
_EXPORT = "Load it, and save its random bytes alone."
_FOREIGN = {
    rb"\x28\xb5\x2f\xfd": ("a zstd file", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an lz4 file", _UNPACK),
    rb"LZIP\x01": ("an lzip file", _UNPACK),
    rb"\x1f\x9d\x90": ("a .Z file", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x89HDF\r\n": ("an HDF5 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"MATLAB \d": ("a MATLAB file", _EXPORT),
    rb"RD[XA]\d\n|X\n\x00\x00\x00": ("an R data file", _EXPORT),
    rb"PAR1": ("a Parquet file", _EXPORT),
    rb"ARROW1": ("an Arrow file", _EXPORT),
    rb"SQLite format": ("an SQLite database", _EXPORT),
    rb"\x80[\x04\x05](\x95.{4}\x00{4}|B...\x00)|\x80[\x02\x03](c[a-z_]{5}|B...\x00|\]q\x00)": (
        "a Python pickle",
        _EXPORT,
    ),
    rb"\xd0\xcf\x11\xe0": ("a spreadsheet or a document", "Save its numbers as CSV."),
    rb"%PDF-": ("a PDF file", _EXPORT),
    rb"\x89PNG|GIF8[79]a|\xff\xd8\xff[\xdb\xe0\xe1]|II\*\x00|MM\x00\*|BM.{4}\x00{4}": (
        "an image",
        _EXPORT,
    ),
    rb"P[456]\s+(#[ -~]*\s+)?\d+\s+\d+\s": ("an image", _EXPORT),
    rb"RIFF.{4}WAVE|fLaC|OggS": ("a sound file", _EXPORT),
    # Fair bytes start with 24 printable characters with probability 1e-10.
    rb"[ -~\t\r\n]{24}|[ -~]{12,}\r?\n": ("binary data under a header of text", "Remove that."),
}

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL)!)")
_WORD = re.compile(f"[^{SEPARATORS}]+")
_FLOAT = re.compile(r"-?\d*\.\d+(e[+-]?\d+)?", re.IGNORECASE)
_BASE64 = re.compile("[A-Za-z0-9+/]+={0,2}|[A-Za-z0-9_-]+={0,2}")
# The number of digits from which hexadecimal text must hold a letter. Fair digits have none with
# probability 3e-7.
_DIGITS_THAT_NEED_A_LETTER = 32
# The number of lines from which a column is taken for a counter if it always rises, and if it never
# falls. Fair numbers do the first with probability 2e-9, and fair bits the second with 4e-11.
_LINES_THAT_RISE = 12
_LINES_THAT_NEVER_FALL = 40


def recognise(file: IO[bytes], size: int | None = None) -> str:
    """Name the outermost format of a file. If it is still growing, `size` says how far it is."""
    size, head = file.seek(0, os.SEEK_END) if size is None else size, head_of(file)
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    if len(head) >= 32 and set(head) == {0, 1} and 0.25 < head.count(1) / len(head) < 0.75:
        return "unpacked"
    text = _as_text(head)
    if text is None:
        _refuse_foreign(head, size)
        return "raw"
    if error := _SPREADSHEET_ERROR.search(text):
        raise UnreadableError(f"holds a spreadsheet's error, {error.group()}. Correct that cell.")
    text = COMMENT.sub("", text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"))
    if size > HEAD:  # the last word, or character, may be cut in two
        text = text.removesuffix("\ufffd")
        text = text[: max(map(text.rfind, "\n ,"))] if re.search(r"\w\W+\w", text) else text
    return _recognise_text(text)


def _as_text(head: bytes) -> str | None:
    encoding = encoding_of(head)
    text = head.decode(encoding, errors="replace")
    # Any bytes decode as UTF-16 or in a code page, so there most characters must be plain too.
    plain = sum(map(str.isascii, text)) >= 0.75 * len(text)
    valid_utf8 = encoding.startswith("utf-8") and "\ufffd" not in text[:-1]
    controls = len(_CONTROL.findall(text))
    is_text = controls <= len(text) // 100 and (plain or (valid_utf8 and len(head) > 8))
    return text if head and is_text else None


def _refuse_foreign(head: bytes, size: int) -> None:
    for signature, (kind, way_out) in _FOREIGN.items():
        if re.match(signature, head, re.DOTALL):
            raise UnreadableError(f"is {kind}. {way_out}")
    if size > 8 and int.from_bytes(head[:4], "little") == size - 8:
        raise UnreadableError("is a Fortran record, with its length at both ends. Remove those.")
    try:
        is_zlib = len(zlib.decompressobj().decompress(head, HEAD)) > 256
    except zlib.error:
        return
    if is_zlib:
        raise UnreadableError(f"is compressed with zlib. {_UNPACK}")


def _recognise_text(text: str) -> str:
    if DIEHARDER_HEADER.match(text + "\n"):
        return "dieharder"
    lines = [words for line in text.split("\n") if (words := _WORD.findall(line))]
    words = list(itertools.chain(*lines))
    _refuse_counting_column(lines)
    if words and all(re.fullmatch("0[bB][01_]+", word) for word in words):
        _refuse_dropped_zeros([BIT_PREFIX.sub("", word) for word in words], "bits", marked=True)
        return "bits"
    bare = HEX_PREFIX.sub("", text)
    if stray := NOT_HEX.search(bare):
        if _is_base64(lines):
            return "base64"
        if sum(bool(_FLOAT.fullmatch(word)) for word in words) > len(words) / 2:
            raise UnreadableError(
                "is text of decimal fractions, whose digits are not fair bits. Write bits or bytes "
                "as whole numbers, as numpy.savetxt does with fmt='%d'."
            )
        line = bare.count("\n", 0, stray.start()) + 1
        raise UnreadableError(
            f"is text, but {stray.group()!r} on line {line} is neither a bit nor a hexadecimal "
            "digit. Remove it, start a comment with #, or set the tape format."
        )
    return _recognise_digits(_WORD.findall(bare.replace("_", "")), marked=bare != text)


def _recognise_digits(words: list[str], marked: bool) -> str:
    digits = "".join(words)
    ones_and_zeros = digits.count("0") + digits.count("1")
    is_long = len(digits) >= _DIGITS_THAT_NEED_A_LETTER
    found = "hex"
    if not marked:
        if ones_and_zeros == len(digits) or (is_long and ones_and_zeros > 0.75 * len(digits)):
            found = "bits"  # if there is a slip in them, reading will point at it
        elif digits.isdigit():
            if max(map(len, words)) == 3 and max(map(int, words)) < 256:
                return "decimal"
            if is_long:
                raise UnreadableError(
                    "holds decimal numbers that are not bytes, and their digits are not fair bits. "
                    "Convert them, give their width in dieharder's header, or set the tape format "
                    "to hex if that is what they are."
                )
    _refuse_dropped_zeros(words, found, marked)
    return found


def _refuse_dropped_zeros(words: list[str], tape_format: str, marked: bool) -> None:
    """Refuse numbers of several lengths as lacking leading zeros, unless a longer one has any.

    The last line of digits may be shorter than the rest, unless they are `marked` with a prefix.
    """
    if not marked and len(words) > 1 and len(words[-1]) < len(words[-2]):
        words = words[:-1]
    shortest = min(map(len, words), default=0)
    longer = [word for word in words if len(word) > shortest]
    if longer and not any(word.startswith("0") for word in longer):
        raise UnreadableError(
            f"holds numbers of {shortest} to {max(map(len, longer))} digits without leading zeros, "
            "so bits are missing. Pad them to one width, or set the tape format to "
            f"{tape_format} if every digit is there."
        )


def _refuse_counting_column(lines: list[list[str]]) -> None:
    """Refuse a dump's offsets, and a table's row numbers, times or labels."""
    rows = [words for words in lines if len(words) > 1]
    if not rows:
        return
    first, second = ([words[i] for words in rows] for i in (0, 1))
    starts_at_zero = re.fullmatch("0{4,}", first[0]) and len(first[0]) != len(second[0])
    same_lengths = len(set(map(len, first))) == 1 and len(first[0]) > len(second[0])
    counting = [_counts(column) for column in zip(*rows[:-1] or rows, strict=False)]
    # Where all columns count, the tape is merely a bad one.
    if (starts_at_zero and same_lengths) or (any(counting) and not all(counting)):
        column = counting.index(True) + 1 if any(counting) else 1
        raise UnreadableError(
            f"is a dump or a table whose column {column} holds offsets, row numbers or labels, and "
            "no random bits. Remove that column, or dump with od -An -v -tx1 or with xxd -p."
        )


def _counts(column: tuple[str, ...]) -> bool:
    """Say whether a column, but for a heading, goes up in a way that chance does not explain."""
    if len(column) >= _LINES_THAT_NEVER_FALL and len(set(column[1:])) == 1:
        return True
    for base in (8, 10, 16):
        try:
            numbers = [int(word[:40], base) for word in column[len(column) > _LINES_THAT_RISE :]]
        except ValueError:
            continue
        steps = [after - before for before, after in itertools.pairwise(numbers)]
        if len(steps) >= 3 and (
            (numbers[0] <= 1 and len(set(steps)) == 1 and steps[0] > 0)
            or (len(numbers) >= _LINES_THAT_RISE and min(steps) > 0)
            or (len(numbers) >= _LINES_THAT_NEVER_FALL and min(steps) >= 0)
        ):
            return True
    return False


def _is_base64(lines: list[list[str]]) -> bool:
    """Words, passwords and other alphabets of letters and digits must not pass for base64."""
    words = [words[0] for words in lines]
    text = "".join(words)
    if len(text) < 16 or any(len(words) > 1 for words in lines):
        return False
    if not all(map(_BASE64.fullmatch, words)) or any(len(word) % 4 for word in words[:-1]):
        return False
    capitals, small = (sum(map(test, text)) / len(text) for test in (str.isupper, str.islower))
    return min(capitals, small) > 0.15 and not text.isalnum() and any(map(str.isdigit, text))
