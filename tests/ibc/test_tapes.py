import base64
import bz2
import gzip
import hashlib
import io
import json
import lzma
import os
import pickle
import tarfile
import warnings
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import Schedule, multilevel
from ibc import BitSource, IbcError, IbcWarning, InputError, TapeTooShortError
from ibc.sources.byte_streams import read_bytes
from ibc.sources.tapes import chunked_reading, unchanged_file
from ibc.sources.tapes.format_detection import recognise
from problems import load_problem

FAIR = np.random.default_rng(0).bytes(400)
AS_BITS = "".join(f"{byte:08b}" for byte in FAIR)
OCTETS = np.frombuffer(FAIR, np.uint8)
WORDS = np.frombuffer(FAIR, ">u4").tolist()


def lines(items):
    return "".join(f"{item}\n" for item in items).encode()


def saved(save, *arrays, **more):
    file = io.BytesIO()
    save(file, *arrays, **more)
    return file.getvalue()


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    file, member = io.BytesIO(), tarfile.TarInfo("bits")
    member.size = len(content)
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def dieharder(words, width=32, count=None):
    header = ["#=====", "# generator mt19937", "type: d", f"count: {count or len(words)}"]
    return lines([*header, f"numbit: {width}", *(f"{word:10}" for word in words)])


def dump(row, size=400):
    return lines(row(i, FAIR[i : i + 16]) for i in range(0, size, 16))


@pytest.fixture
def tape(tmp_path):
    def source(content, tape_format=None):
        (tmp_path / "tape").write_bytes(content.encode() if isinstance(content, str) else content)
        return BitSource.from_tape(tmp_path / "tape", tape_format)

    return source


SAVED_AS = [
    ("raw", FAIR),
    ("bits", AS_BITS),
    ("bits", "\r\n".join(AS_BITS[i : i + 70] for i in range(0, 3200, 70))),
    ("bits", ", ".join(AS_BITS)),
    ("bits", json.dumps([int(bit) for bit in AS_BITS])),
    ("bits", lines(f"{word:#034b}" for word in WORDS)),
    ("bits", AS_BITS.encode("utf-8-sig")),
    ("bits", AS_BITS.encode("utf-16")),
    ("bits", AS_BITS.encode("utf-16-be")),
    ("bits", f"# Würfe 1 bis 3200, 0x10\n{AS_BITS}\n".encode("cp1252")),
    ("hex", FAIR.hex()),
    ("hex", FAIR.hex(" ").upper()),
    ("hex", ", ".join(f"0x{byte:02x}" for byte in FAIR)),
    ("hex", dump(lambda offset, row: row.hex(" "))),
    ("decimal", lines(FAIR)),
    ("decimal", str(list(FAIR)).encode("utf-16")),
    ("decimal", dump(lambda offset, row: "\t".join(f"{byte:03}" for byte in row))),
    ("dieharder", dieharder(WORDS)),
    ("dieharder", dieharder([int(AS_BITS[i : i + 25], 2) for i in range(0, 3200, 25)], 25)),
    ("unpacked", np.unpackbits(OCTETS).tobytes()),
    ("npy", saved(np.save, OCTETS)),
    ("npy", saved(np.save, OCTETS.astype(">i8").reshape(20, 20))),
    *(("npy", saved(np.save, np.unpackbits(OCTETS).astype(t))) for t in ("u1", "?", "i8", "f8")),
    ("zip+npy", saved(np.savez_compressed, OCTETS)),
    ("zip+raw", zipped({"d/": b"", "d/bits": FAIR, "__MACOSX/d/._bits": b"x"})),
    ("gzip+raw", gzip.compress(FAIR[:99]) + gzip.compress(FAIR[99:])),
    ("gzip+hex", gzip.compress(FAIR.hex().encode())),
    ("gzip+tar+raw", gzip.compress(tarred(FAIR))),
    ("bz2+raw", bz2.compress(FAIR)),
    ("xz+raw", lzma.compress(FAIR)),
    ("xz+raw", lzma.compress(FAIR, lzma.FORMAT_ALONE)),
    ("base64+raw", base64.encodebytes(FAIR)),
    ("base64+raw", base64.urlsafe_b64encode(FAIR).rstrip(b"=")),
    ("base64+raw", dump(lambda offset, row: base64.b64encode(row).decode())),
    ("base64+gzip+raw", base64.b64encode(gzip.compress(FAIR, mtime=0))),
]


@pytest.mark.parametrize(("form", "content"), SAVED_AS, ids=[form for form, _ in SAVED_AS])
def test_every_form_of_a_tape_gives_the_same_bits(form, content, tape, monkeypatch):
    for chunk, given_format in ((1 << 20, None), (61, form), (3, form.split("+")[0])):
        monkeypatch.setattr(chunked_reading, "CHUNK", chunk)
        with warnings.catch_warnings(action="error"):
            source = tape(content, given_format)
        assert source.describe()["format"] == form
        assert source.word(3200) == int(AS_BITS, 2)
        with pytest.raises(TapeTooShortError):
            source.bit()


@pytest.mark.parametrize(
    "write",
    [
        lambda data: data.hex("\n", -4),
        lambda data: data.hex(" "),
        lambda data: ",".join(map(hex, (byte | 16 for byte in data))),
        lambda data: "\r\n".join(map(str, data)),
        lambda data: base64.encodebytes(data).decode(),
    ],
)
@pytest.mark.parametrize("shift", range(3))
@pytest.mark.filterwarnings("ignore:.*biased")
def test_a_word_cut_by_the_end_of_the_head_does_not_change_the_format(write, shift, tape):
    data = np.random.default_rng(1).bytes(60_000)
    long, short = (tape("\n" * shift + write(part)) for part in (data, data[:600]))
    assert long.describe()["format"] == short.describe()["format"]
    assert (long.word(4800), long.stream.provide(0)) == (short.word(4800), 480_000)


@given(st.integers(0, 2**32), st.integers(40, 400), st.sampled_from([1, 2, 4, 16]))
def test_fair_bytes_and_their_plain_text_are_never_refused(seed, size, group):
    data = np.random.default_rng(seed).bytes(size)
    rows = [data[i : i + 32].hex(" ", -group) for i in range(0, size, 32)]
    assert recognise(io.BytesIO(data)) == "raw"
    assert recognise(io.BytesIO(lines(rows))) == "hex"
    assert recognise(io.BytesIO(lines(data))) == "decimal"


REFUSED = [
    ("is text", "These are my random bits.\n0101"),
    ("is text", "Zufallsbits für den Test: 0101"),
    ("is text", "随机比特随机比特"),
    ("is text", base64.b32encode(FAIR)),
    ("is text", base64.b64encode(FAIR).replace(b"+", b"a").replace(b"/", b"b").rstrip(b"=")),
    ("is text", dump(lambda offset, row: base64.b64encode(row).decode().rstrip("="))),
    ("spreadsheet's error", "1,0,1\n#DIV/0!,1,0"),
    ("line 2", AS_BITS + "\n012"),
    ("leading zeros", lines(map(hex, WORDS))),
    ("leading zeros", lines(f"{word:x}" for word in WORDS)),
    ("leading zeros", lines(f"{word:b}" for word in WORDS)),
    ("leading zeros", lines(map(bin, FAIR))),
    ("leading zeros", " ".join(f"{byte:x}" for byte in FAIR)),
    ("leading zeros", "0x9f3a61c2 0x5e07b1d"),
    ("offsets", dump(lambda offset, row: f"{offset:07o} {row.hex(' ')}") + b"0000620\n"),
    ("offsets", dump(lambda offset, row: f"{offset:08x}: {row.hex(' ', 2)}  ..k#.z")),
    ("offsets", dump(lambda offset, row: f"{offset:07o} {row.hex(' ')}", size=32)),
    ("offsets", dump(lambda offset, row: f"{offset + 4096:x} {row.hex(' ', 2)}")),
    ("row numbers", lines([",0", *(f"{i},{bit}" for i, bit in enumerate(AS_BITS))])),
    ("row numbers", lines(f"{i},{byte}" for i, byte in enumerate(FAIR[:200]))),
    ("column 2", lines(f"{byte},7" for byte in FAIR)),
    ("not bytes", lines(WORDS)),
    ("not bytes", lines(byte % 6 + 1 for byte in FAIR)),
    ("not bytes", lines(f"{byte:03o}" for byte in FAIR)),
    ("too narrow", lines(byte // 2 for byte in FAIR)),
    ("too narrow", dieharder([word // 2 for word in WORDS])),
    ("header counts 101", dieharder(WORDS, count=101)),
    ("of 31 bits", dieharder(WORDS, 31)),
    ("fractions", saved(np.savetxt, OCTETS)),
    ("float", saved(np.save, OCTETS / 256)),
    ("neither bits nor bytes", saved(np.save, np.array(WORDS))),
    ("neither bits nor bytes", saved(np.save, OCTETS.astype(int) % 10)),
    ("Fortran order", saved(np.save, OCTETS.reshape(20, 20).T)),
    ("array of object", saved(np.save, np.array([1, None]))),
    ("cut short", saved(np.save, OCTETS)[:-1]),
    ("damaged", saved(np.save, OCTETS)[:30]),
    ("2 files", saved(np.savez, OCTETS, OCTETS)),
    ("spreadsheet", zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""})),
    ("unpacked as gzip", gzip.compress(FAIR)[:-9]),
    ("unpacked as zip", zipped({"bits": FAIR})[:-30]),
    ("from gzip, holds .* leading zeros.* gzip.raw", gzip.compress(lines(map(hex, WORDS)))),
    ("zlib", zlib.compress(FAIR)),
    ("zstd", b"\x28\xb5\x2f\xfd" + FAIR),
    *(("pickle", pickle.dumps(x, protocol)) for x in (FAIR, OCTETS) for protocol in (3, 4)),
    ("Fortran record", (400).to_bytes(4, "little") + FAIR + (400).to_bytes(4, "little")),
    ("header of text", b"TRNG model 3, 400 bytes\n" + FAIR),
]


@pytest.mark.parametrize(("message", "content"), REFUSED, ids=[message for message, _ in REFUSED])
def test_what_is_ambiguous_is_refused_by_name_and_raw_takes_it_as_it_is(message, content, tape):
    with pytest.raises(InputError, match=message):
        tape(content)
    data = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(action="ignore"):
        assert tape(content, "raw").word(8 * len(data)) == int.from_bytes(data)


@pytest.mark.parametrize(
    ("text", "stored_format", "bits"),
    [
        ("0x9f 0x5\n0xc2", "hex", "1001 1111 0101 1100 0010"),
        ("1 10 11 100", "bits", "11011100"),
        ("0000 a1\n0001 b2", "hex", f"{0xA10001B2:048b}"),
        ("12 200 7", "hex", f"{0x122007:024b}"),
    ],
)
def test_the_format_in_a_record_gives_the_bits_that_it_gave(text, stored_format, bits, tape):
    source, bits = tape(text, stored_format), bits.replace(" ", "")
    assert (source.word(len(bits)), source.stream.provide(0)) == (int(bits, 2), len(bits))


@pytest.mark.parametrize("tape_format", ["gzp", "hex+gzip", "", "gzip+"])
def test_an_unknown_format_is_refused(tape_format, tape):
    with pytest.raises(InputError, match="tape format"):
        tape(FAIR, tape_format)


def test_an_unknown_header_draws_a_warning(tape):
    with pytest.warns(IbcWarning, match="header"):
        tape((400).to_bytes(8) + FAIR)


def test_raw_bytes_that_start_like_a_byte_order_mark_are_raw(tmp_path):
    (tmp_path / "tape").write_bytes(b"\xff\xfe" + FAIR)
    assert BitSource.from_tape(tmp_path / "tape").word(16) == 0xFFFE


@pytest.mark.parametrize("content", [bytes(500), b"\xaa" * 500, bytes(b & 127 for b in FAIR * 3)])
def test_a_grossly_biased_tape_draws_a_warning(content, tmp_path):
    (tmp_path / "tape").write_bytes(content)
    with pytest.warns(IbcWarning, match="biased"):
        BitSource.from_tape(tmp_path / "tape", "raw")


def test_a_tape_need_not_fit_in_memory(tmp_path):
    with open(tmp_path / "tape", "wb") as file:
        file.write(np.random.default_rng(0).bytes(1 << 20))
        file.seek(1 << 37)  # a hole, which takes no room
        file.write(b"\xa5")
    source = BitSource.from_tape(tmp_path / "tape")
    source.take(8 << 37)
    assert source.word(8) == 0xA5


LONG = np.random.default_rng(2).bytes(3 << 20)
LATE = 5 << 19  # past all that opening a tape reads
CHANGES = {
    "one bit": LONG[:LATE] + bytes([LONG[LATE] ^ 1]) + LONG[LATE + 1 :],
    "shorter": LONG[:LATE],
    "longer": LONG[::-1] * 2,
}


@pytest.fixture
def long_tape(tmp_path, monkeypatch):
    monkeypatch.setattr(unchanged_file, "_BLOCKS_KEPT", 2)
    (tmp_path / "tape").write_bytes(LONG)
    os.utime(tmp_path / "tape", (0, 0))
    return tmp_path / "tape"


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("digested", [False, True])
def test_a_rewritten_tape_raises_an_error(change, digested, long_tape):
    source = BitSource.from_tape(long_tape)
    described = source.describe() if digested else None
    long_tape.write_bytes(CHANGES[change])
    if digested:
        os.utime(long_tape, (0, 0))  # the digest does not lean on the time
        assert source.describe() == described
    else:
        with pytest.raises(IbcError, match="has changed"):
            source.describe()
    with pytest.raises(IbcError, match="has changed"):
        read_bytes(source.stream, LATE, 1)


@pytest.mark.parametrize("change", ["replaced", "removed", "appended to", "touched", "packed"])
def test_a_harmless_change_leaves_the_bits_and_the_digest(change, long_tape):
    content = gzip.compress(LONG, 0) if change == "packed" else LONG
    long_tape.write_bytes(content)
    source = BitSource.from_tape(long_tape)
    if change == "touched":
        source.describe()
        os.utime(long_tape, (1, 1))
    elif change == "appended to":
        with open(long_tape, "ab") as file:
            file.write(FAIR)
    elif change == "packed":
        long_tape.write_bytes(FAIR)
    else:
        long_tape.unlink()
        if change == "replaced":
            long_tape.write_bytes(FAIR)
    assert read_bytes(source.stream, 5, len(LONG)) == LONG[5:] + bytes(5)
    assert source.describe()["sha256"] == hashlib.sha256(content).hexdigest()


def test_a_checkpoint_keeps_nothing_from_a_rewritten_tape(long_tape, tmp_path):
    def run(source, **more):
        problem, schedule = load_problem("call"), Schedule([10**5] * 3, 30)
        return multilevel(problem, schedule, "bit", source, engine="numpy", workers=1, **more)

    source, checkpoint = BitSource.from_tape(long_tape), tmp_path / "checkpoint"
    with pytest.raises(IbcError, match="has changed"):
        run(source, checkpoint=checkpoint, progress=lambda *_: long_tape.write_bytes(LONG[::-1]))
    long_tape.write_bytes(LONG)
    resumed = run(BitSource.from_tape(long_tape), checkpoint=checkpoint)
    assert resumed == run(BitSource.from_tape(long_tape))


@pytest.mark.parametrize("column", [lambda n: 0x40 + np.arange(n) % 16, lambda n: np.arange(n)])
def test_a_fixed_digit_or_a_counter_in_each_record_draws_a_warning(column, tmp_path):
    records = np.random.default_rng(0).integers(0, 256, (8000, 16))
    records[:, 6] = column(8000)
    (tmp_path / "tape").write_bytes(records.astype(np.uint8).tobytes())
    with pytest.warns(IbcWarning, match="looks biased"):
        BitSource.from_tape(tmp_path / "tape")


@pytest.mark.parametrize("tape_format", ["gzip+raw", "gzip+hex", "gzip+tar+raw"])
def test_a_large_packed_tape_is_unpacked_only_as_far_as_it_is_read(
    tape_format, tmp_path, monkeypatch
):
    monkeypatch.setattr("ibc.sources.tapes.opening._UNPACKED_AT_ONCE", 1 << 23)
    data = np.random.default_rng(0).bytes(6 << 20)
    inside = data.hex().encode() if "hex" in tape_format else data
    if "tar" in tape_format:
        member = tarfile.TarInfo("bits")
        member.size = len(data)
        inside = member.tobuf() + data + bytes(1024)
    packed = gzip.compress(inside, 1)
    (path := tmp_path / "tape").write_bytes(packed)
    source = BitSource.from_tape(path)
    assert source.describe()["format"] == tape_format
    assert source.word(24) == int.from_bytes(data[:3])
    assert source.stream.provide(0) <= 8 * len(data) / 2
    source.take(8 * (len(data) - 6))
    assert source.word(24) == int.from_bytes(data[-3:])
    with pytest.raises(TapeTooShortError):
        source.bit()
    path.write_bytes(packed[:-5000])
    with pytest.raises(InputError, match="cannot be unpacked as gzip"):
        BitSource.from_tape(path)
    if "tar" in tape_format:
        path.write_bytes(gzip.compress(inside[:-1024] + inside, 1))
        with pytest.raises(InputError, match="archive of 2 files"):
            BitSource.from_tape(path)
    path.write_bytes(packed[:-5000])
    monkeypatch.setattr("ibc.sources.tapes.opening._MOST_GROWTH", 0)
    cut = BitSource.from_tape(path)
    for _ in range(2):
        with pytest.raises(InputError, match="cannot be unpacked as gzip"):
            cut.take(8 * len(data))


def test_a_second_file_in_a_large_tar_archive_is_refused_as_soon_as_it_can_be_seen(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("ibc.sources.tapes.opening._UNPACKED_AT_ONCE", 1 << 23)
    monkeypatch.setattr("ibc.sources.tapes.opening._MOST_GROWTH", 0)
    data, member = np.random.default_rng(0).bytes(6 << 20), tarfile.TarInfo("bits")
    member.size = len(data)
    (path := tmp_path / "tape").write_bytes(archive := 2 * (member.tobuf() + data) + bytes(1024))
    with pytest.raises(InputError, match="archive of 2 files"):
        BitSource.from_tape(path)
    path.write_bytes(gzip.compress(archive, 1))
    source = BitSource.from_tape(path)
    with pytest.raises(InputError, match="archive of 2 files"):
        source.take(8 * len(data) + 1)
