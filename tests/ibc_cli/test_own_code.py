"""`ibc audit`, `ibc analyse` and `ibc derandomise` on a user's file."""

import math
import sys

import pytest

from ibc import BitSource

USERS_FILE = """
import dataclasses
from fractions import Fraction

import numpy as np

from ibc import Algorithm, Oracle
from neighbour import SIDES

print("loading")
calls = []

def die(source):
    print("rolling")
    return source.below(SIDES) + 1

def two_places(source, f):
    return Fraction(f(source.below(5)) + f(source.below(5)), 2)

def square(x):
    return x * x

def pair(source, f):
    return np.array([f(source.bit()), 0.5])

first_one = Algorithm(lambda b, v: 1 / len(b), lambda b, v: b[-1] == 1, lambda b, v: v[-1])
identity = Oracle(lambda x: x)
hidden = iter(np.random.default_rng(0).random(9))

def leaky(source):
    return next(hidden)

def words(source):
    return ["$\\\\frac{", "[red]\\x1b[0m", 1, "1"][source.word(2)]

@dataclasses.dataclass
class Dice:
    @staticmethod
    def broken(source, f=None):
        return helper(source.bit())

def helper(x):
    return x / 0

def misuse(source):
    return source.below(0)

def quits(source):
    raise SystemExit(0)

def trap(source):
    stuck = source.bit()
    while stuck:
        source.state("stuck")
    return 10**5000
"""


@pytest.fixture(autouse=True)
def _users_folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(USERS_FILE)
    (tmp_path / "neighbour.py").write_text("SIDES = 6")
    (tmp_path / "unfinished.py").write_text("def die(source:\n")
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("neighbour", None)


def test_audit_gives_the_values_and_the_ledger_of_the_source(ibc):
    source = BitSource.from_seed(3)
    rolls = [source.below(6) + 1 for _ in range(50)]
    found = ibc("audit", "mine.py:die", "--seed", 3, "--runs", "5e1", "--json").json
    assert (found["value"], found["values"], found["uncounted"]) == (rolls[0], rolls, [])
    assert (found["ledger"], found["mean"]) == (source.ledger.to_dict(), sum(rolls) / 50)


def test_audit_takes_a_tape_and_an_oracle_and_runs_the_file_once(ibc, tmp_path):
    (tmp_path / "tape").write_text("001 010")
    command = ("audit", "mine.py:two_places", "--oracle", "./mine.py:square", "--tape", "tape")
    outcome = ibc(*command)
    assert (outcome.out.splitlines()[-1], outcome.err) == ("value  5/2 ≈ 2.5", "loading\n")
    assert "too short" in ibc(*command, "--runs", 2).err
    assert "budget of 1" in ibc(*command, "--budget", 1).err


def test_audit_says_when_its_ledger_is_not_whole(ibc):
    outcome = ibc("audit", "mine.py:leaky", "--runs", 3)
    assert "not whole" in outcome.out
    assert outcome.err.count("a second run on the same bits") == 1
    assert ibc("audit", "mine.py:leaky", "--once", "--json").json["uncounted"] == []


def test_analyse_prints_fractions(ibc):
    found = ibc("analyse", "mine.py:die", "--json").json
    assert (found["exact"], found["expected_bits"], found["mean"]) == (True, "11/3", "7/2")
    assert found["law"] == dict.fromkeys("123456", "1/6")
    assert found["entropy"] == pytest.approx(math.log2(6))
    assert "11/3 ≈ 3.66667" in ibc("analyse", "mine.py:die").out


def test_a_cut_analysis_exits_with_3_and_gives_no_number(ibc):
    command = ("analyse", "mine.py:first_one", "--oracle", "mine.py:identity", "--max-bits", 3)
    outcome = ibc(*command, "--json")
    assert (outcome.code, outcome.json["exact"], outcome.json["expected_bits"]) == (3, False, None)
    assert (outcome.json["unexplored"], outcome.json["at_least"]["expected_bits"]) == ("1/8", "7/4")
    assert outcome.json["law"] == {"0.3333333333333333": "1/8", "1/2": "1/4", "1": "1/2"}
    assert "at least 1.75" in ibc(*command).out


@pytest.mark.parametrize("name", ["die", "words", "trap"])
def test_any_law_has_a_table_json_and_a_figure_in_which_text_stays_text(name, ibc, tmp_path):
    outcome = ibc("analyse", f"mine.py:{name}", "--plot", "law.svg")
    assert (outcome.code, "\x1b" in outcome.out) == (0, False)
    assert b"<svg" in (tmp_path / "law.svg").read_bytes()
    law = ibc("analyse", f"mine.py:{name}", "--json").json["law"]
    assert len(law) == {"die": 6, "words": 4, "trap": 1}[name]


def test_derandomise_finds_the_cost_bound(ibc):
    command = ("derandomise", "mine.py:two_places", "--oracle", "mine.py:square", "--exact", "17/3")
    found = ibc(*command, "--json").json
    random, fixed = found["random"], found["deterministic"]
    assert (found["cost_bound"], found["dropped"], fixed["value"]) == (2, "0", 6)
    assert (random["mean"], random["variance"], random["ledger"]["bits"]) == (6, 17.4, 7.2)
    assert (fixed["ledger"]["evaluations"], fixed["error"]) == (5 + 25, 1 / 3)
    assert random["error"] == pytest.approx(math.sqrt(17.4 + 1 / 9))
    variant = ibc("derandomise", "call", "--samples", 2, "--q", 1, "--json").json
    assert all(variant[side].keys() <= found[side].keys() for side in ("random", "deterministic"))
    assert "87/5 ≈ 17.4" in ibc(*command).out


def test_derandomise_asks_for_a_bound_that_it_cannot_prove(ibc):
    command = ("derandomise", "mine.py:first_one", "--oracle", "mine.py:identity")
    assert "Give --cost-bound" in ibc(*command).err
    found = ibc(*command, "--cost-bound", 2, "--json").json
    assert (found["deterministic"]["value"], found["dropped"]) == (131 / 180, "1/16")
    assert found["random"]["mean"] is None


def test_derandomise_takes_a_vector(ibc):
    command = ("derandomise", "mine.py:pair", "--oracle", "mine.py:square")
    assert ibc(*command, "--json").json["deterministic"]["value"] == [0.5, 0.5]
    assert "[0.5 0.5]" in ibc(*command).out


@pytest.mark.parametrize("command", ["audit", "analyse", "derandomise"])
def test_an_exception_shows_the_users_frames_and_none_of_ours(command, ibc):
    outcome = ibc(command, "mine.py:Dice.broken")
    frames = [line.split()[-1] for line in outcome.err.splitlines() if line.startswith("  File")]
    assert (outcome.code, frames, outcome.out) == (2, ["broken", "helper"], "")
    assert "ZeroDivisionError" in outcome.err
    assert "This runs FILE.py" in " ".join(ibc(command, "--help").out.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("audit mine.py", "expected FILE.py:NAME"),
        ("audit gone.py:die", "cannot read the Python file"),
        ("audit mine.py:dye", "Did you mean 'die'"),
        ("audit mine.py:SIDES", "expected an algorithm"),
        ("audit mine.py:two_places", "needs an oracle"),
        ("audit mine.py:die --oracle mine.py:SIDES", "must name an Oracle"),
        ("audit mine.py:die --runs 0", "--runs must be"),
        ("audit mine.py:misuse", "in misuse"),
        ("audit mine.py:quits", "SystemExit"),
        ("analyse unfinished.py:die", "SyntaxError"),
        ("analyse mine.py:die --time-limit nan", "positive number"),
        ("analyse mine.py:die --plot law.gif", "must end in"),
        ("derandomise mine.py:die --eps 0.1", "--eps would have no effect"),
        ("derandomise call --eps 0.1 --cost-bound 2", "--cost-bound would have no effect"),
        ("derandomise mine.py:words", "finite real number"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments, message, ibc):
    outcome = ibc(*arguments.split())
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
