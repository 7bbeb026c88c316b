import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibc import BitSource, IbcWarning, InputError, Ledger, TapeTooShortError, tapes
from ibc.streams import SeededStream, portable, read_bytes
from tests.known_values import FIRST_BITS

FAIR = np.random.default_rng(0).bytes(200)
AS_BITS = "".join(f"{byte:08b}" for byte in FAIR)


def test_a_seed_gives_the_known_stream():
    source = BitSource.from_seed(1)
    assert source.word(96) == FIRST_BITS
    assert source.ledger == Ledger(bits=96)


@given(st.integers(0, 2**70), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 90))))
def test_a_seeded_stream_can_be_read_in_any_order(seed, reads):
    whole = np.random.PCG64DXSM(seed).random_raw(64).astype(">u8").tobytes()
    for start, count in reads:
        assert read_bytes(SeededStream(seed), start, count) == whole[start : start + count]


@given(st.lists(st.integers(0, 70), max_size=20))
def test_words_follow_one_another_and_each_bit_is_charged_once(sizes):
    source = BitSource.from_bits(AS_BITS)
    text = "".join(format(source.word(size) | 1 << size, "b")[1:] for size in sizes)
    assert text == AS_BITS[: sum(sizes)]
    assert source.ledger.bits == source.position == sum(sizes)


def test_a_random_number_is_52_bits_of_a_word_and_is_not_charged_as_bits():
    source = BitSource.from_seed(3)
    words = np.random.PCG64DXSM(3).random_raw(2).tolist()
    assert [source.number(), source.number()] == [((w >> 12) + 0.5) / 2**52 for w in words]
    assert source.ledger == Ledger(random_numbers=2)


def test_a_short_tape_says_what_is_needed_and_charges_nothing():
    source = BitSource.from_bits([1, 0, 1])
    with pytest.raises(TapeTooShortError, match="4 bits are needed and 3 are present") as caught:
        source.word(4)
    assert pickle.loads(pickle.dumps(caught.value)).needed == 4
    assert source.word(3) == 0b101


def test_entropy_is_drawn_once_and_can_be_read_again():
    source = BitSource.from_entropy()
    first = [source.bit() for _ in range(5)], source.word(123)
    again = BitSource.from_bits(
        np.unpackbits(np.frombuffer(read_bytes(source.stream, 0, 16), "u1"))
    )
    assert ([again.bit() for _ in range(5)], again.word(123)) == first
    assert source.stream.provide(0) == 128
    assert BitSource.from_entropy().word(128) != BitSource.from_entropy().word(128)


@pytest.mark.parametrize(
    "make",
    [
        lambda: BitSource.from_bits([0, 2]),
        lambda: BitSource.from_bits("01x"),
        lambda: BitSource.from_seed(-1),
        lambda: BitSource.from_seed(1.5),
        lambda: BitSource.from_seed(0).word(-1),
        lambda: BitSource.from_bits("0" * 64).number(),
        lambda: BitSource.from_tape("no-such-file"),
        lambda: BitSource.from_tape("."),
    ],
)
def test_bad_sources_are_refused(make):
    with pytest.raises(InputError):
        make()


SAVED_AS = {
    "raw": FAIR,
    "bits": AS_BITS.encode(),
    "bits in lines": "\r\n".join(AS_BITS[i : i + 64] for i in range(0, 1600, 64)).encode(),
    "bits with commas": ", ".join(AS_BITS).encode(),
    "bits with a mark": AS_BITS.encode("utf-8-sig"),
    "bits in UTF-16": AS_BITS.encode("utf-16"),
    "bits in UTF-16 without a mark": AS_BITS.encode("utf-16-be"),
    "bits under a comment": f"# Würfe 1 bis 1600, 0x10\n{AS_BITS}\n".encode("cp1252"),
    "hex": FAIR.hex().encode(),
    "hex in capitals": FAIR.hex(" ").upper().encode(),
    "hex with prefixes": ", ".join(f"0x{byte:02x}" for byte in FAIR).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("chunk", [1, 7, 1 << 20])
def test_every_form_of_a_tape_gives_the_same_bits(form, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(tapes, "_CHUNK", chunk)
    (tmp_path / "tape").write_bytes(SAVED_AS[form])
    with warnings.catch_warnings(action="error"):
        source = BitSource.from_tape(tmp_path / "tape")
    assert source.word(1600) == int(AS_BITS, 2)
    with pytest.raises(TapeTooShortError):
        source.bit()


def test_raw_bytes_that_start_like_a_byte_order_mark_are_raw(tmp_path):
    (tmp_path / "tape").write_bytes(b"\xff\xfe" + FAIR)
    assert BitSource.from_tape(tmp_path / "tape").word(16) == 0xFFFE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("These are my random bits.\n0101", "is text"),
        ("Zufallsbits für den Test: 0101", "is text"),
        ("随机比特随机比特", "is text"),
        (AS_BITS + "\n012", "line 2"),
        (" ".join(map(str, FAIR)), "decimal"),
    ],
)
def test_other_text_is_never_taken_as_raw(text, message, tmp_path):
    (tmp_path / "tape").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        BitSource.from_tape(tmp_path / "tape")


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


def test_an_excerpt_holds_only_the_ranges_asked_for():
    excerpt = portable(BitSource.from_bits(AS_BITS).stream, [(100, 110), (5, 9), (105, 120)])
    assert excerpt.pieces == (FAIR[5:9], FAIR[100:120])
    assert read_bytes(excerpt, 103, 10) == FAIR[103:113]
