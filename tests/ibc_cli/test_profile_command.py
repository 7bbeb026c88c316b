"""`ibc profile` runs a program as Python does, and `ibc audit` shows its lines."""

import json
import os
import signal
import subprocess
import sys

import pytest

from ibc import BitSource
from tests.conftest import Outcome

posix = pytest.mark.skipif(sys.platform == "win32", reason="it forks, or takes a signal")


@pytest.fixture
def python(tmp_path, root, monkeypatch):
    """Run Python in a folder of its own, after writing files there."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": str(root)},
            capture_output=True,
            encoding="utf-8",
            input="typed",
            timeout=120,
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return call


@pytest.fixture
def profiled(python, tmp_path):
    def call(*arguments, **files):
        outcome = python("-m", "ibc_cli", "profile", "--output", "found.json", *arguments, **files)
        return outcome, json.loads((tmp_path / "found.json").read_text(encoding="utf-8"))

    return call


SURROUNDINGS = """\
import atexit, gc, os, pickle, random, sys, threading, time, warnings
import algorithms, numpy as np
class Mine: pass
random.seed(1), np.random.seed(2)
print(sys.argv, __name__, __file__, __package__, sys.path[0], input(), algorithms.OWN)
print(gc.get_threshold(), sys.stdout is sys.__stdout__, len(pickle.dumps(Mine())))
warnings.warn("mine")
threading.Thread(target=lambda: (time.sleep(0.1), print(np.random.rand()))).start()
atexit.register(lambda: print(random.random(), len(pickle.dumps(Mine()))))
os.chdir("..")
np.random.rand(-1)
"""


@pytest.mark.parametrize("how", [["script.py"], ["-m", "script"]])
def test_a_program_sees_and_prints_what_it_does_under_python(how, python, profiled):
    arguments = *how, "--seed", "3", "--", "-h"
    plain = python(*arguments, script=SURROUNDINGS, algorithms="OWN = 1")
    outcome, found = profiled(*arguments)
    assert (outcome.code, outcome.out) == (1, plain.out)
    assert outcome.err.startswith(plain.err)
    assert "negative dimensions" in plain.err
    assert [(each["line"], each["bits"]) for each in found["lines"]] == [(8, 53), (9, 53)]
    assert (found["bits"], found["reproducible"], found["unseen"]) == (106, True, [])


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("sys.stderr.close(); sys.exit(7)", 7),
        ("sys.exit('why')", 1),
        ("os._exit(5)", 5),
        pytest.param("signal.raise_signal(signal.SIGINT)", 130, marks=posix),
        pytest.param("signal.raise_signal(signal.SIGTERM)", -signal.SIGTERM, marks=posix),
    ],
)
def test_a_program_gets_its_report_however_it_ends(ending, code, profiled):
    script = f"import os, signal, sys\nos.urandom(2)\n{ending}"
    outcome, found = profiled("script.py", script=script)
    assert (outcome.code, outcome.out, found["entropy_bits"]) == (code, "", 16)
    assert outcome.err.count("script.py:2 takes the system's entropy") == 1


@posix
def test_a_forked_child_is_named_and_neither_reports_nor_repeats_the_sources_bits(profiled):
    script = "import os, random; r = random.Random()\nos.fork() and os.wait()\nprint(r.random())"
    outcome, found = profiled("--seed", 1, "script.py", script=script)
    assert outcome.out.split().count(str(BitSource.from_seed(1).as_random().random())) == 1
    assert (len(outcome.out.split()), outcome.err.count("reproducible")) == (2, 1)
    assert found["unseen"] == ["a child process, started at script.py:2"]
    assert [each["line"] for each in found["causes"]] == [1]


@pytest.mark.parametrize("draw", ["1.0", "np.random.rand()"])
def test_numba_seeds_itself_in_any_thread_and_past_any_limit(draw, profiled):
    script = (
        "import numba, numpy as np\n"
        "@numba.njit(parallel=True)\n"
        "def total():\n"
        "    found = 0.0\n"
        f"    for _ in numba.prange(4): found += {draw}\n"
        "    return found\n"
        "print(0 < total() <= 4)"
    )
    outcome, found = profiled("--max-bits", 1000, "script.py", script=script)
    assert (outcome.code, outcome.out, found["reproducible"]) == (0, "True\n", True)
    assert found["unseen"] == ["numba's own generator"] * (draw != "1.0")


def test_a_limit_stops_a_program_that_catches_every_error(profiled):
    script = "import random\nwhile True:\n try: random.random()\n except Exception: pass"
    outcome, found = profiled("--max-bits", "1e3", "script.py", script=script)
    assert (outcome.code, found["bits"]) == (2, 1000)
    assert "error: the draw at script.py:3 passes the limit of 1000 bits" in outcome.err


def test_a_tape_feeds_a_program_until_it_ends(ibc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bits.hex").write_text("c0ffee")
    (tmp_path / "script.py").write_text("import os\nprint(os.urandom(2).hex())\nos.urandom(2)")
    before = sys.argv, list(sys.path), sys.modules["__main__"]
    outcome = ibc("profile", "--tape", "bits.hex", "--tape-format", "hex", "script.py")
    assert (outcome.code, outcome.out) == (2, "c0ff\n")
    assert ["stopped", "at", "script.py:3"] in [line.split() for line in outcome.err.splitlines()]
    assert before == (sys.argv, sys.path, sys.modules["__main__"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.py"], "missing.py"),
        (["--output", "script.py", "script.py"], "would write over script.py"),
        (["--output", "no/folder.json", "script.py"], "folder.json"),
        (["--seed", 1, "--entropy", "script.py"], "one bit source"),
        (["--max-bits", -1, "script.py"], "at least 0"),
    ],
)
def test_bad_input_is_refused_before_the_program_runs(
    arguments, message, ibc, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (script := tmp_path / "script.py").write_text("print(1)")
    outcome = ibc("profile", *arguments)
    assert (outcome.code, outcome.out, script.read_text()) == (2, "", "print(1)")
    assert message in outcome.err


def test_an_audit_charges_its_ledger_to_lines_and_leaves_the_second_run_out(ibc, tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "def algorithm(source):\n"
        "    source.as_generator().random(100)\n"
        "    source.as_random().choices('ab', k=3)\n"
        "    return source.word(5) + source.below(4)\n"
    )
    found = ibc("audit", f"{file}:algorithm", "--runs", 2, "--json").json
    rows = [
        (each["line"], each["function"], each["calls"], each["bits"]) for each in found["lines"]
    ]
    assert rows == [
        (2, "random", 2, 10600),
        (3, "choices", 2, 318),
        (4, "word", 2, 10),
        (4, "below", 2, 4),
    ]
    assert sum(row[-1] for row in rows) == found["ledger"]["bits"]
    assert "mine.py:3" in ibc("audit", f"{file}:algorithm").out
