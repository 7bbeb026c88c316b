"""The command among a user's files, caches, encodings and calls that do not return."""

import ast
import os
import subprocess
import sys
import types

import pytest

from ibc.showing.ascii_spelling import fit_for


@pytest.fixture
def python(root, tmp_path):
    def call(*arguments, **variables):
        environment = os.environ | {"PYTHONPATH": str(root)} | variables
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, timeout=300, check=False
        )

    return call


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("files", "statement"),
    [
        ({"algorithms.py": "WIDTH = 2"}, "from algorithms import WIDTH"),
        ({"problems.py": "WIDTH = 2"}, "import problems; WIDTH = problems.WIDTH"),
        ({"problems.py": "estimate = 2"}, "from problems import estimate as WIDTH"),
        ({"algorithms.py": "estimate = 2"}, "from algorithms import estimate as WIDTH"),
        ({"algorithms/a.py": "WIDTH = 2"}, "import algorithms.a; WIDTH = algorithms.a.WIDTH"),
        (
            {"algorithms/__init__.py": "from .a import WIDTH", "algorithms/a.py": "WIDTH = 2"},
            "from algorithms import WIDTH",
        ),
        (
            {"problems.py": "WIDTH = 2", "between.py": "from problems import WIDTH"},
            "from between import WIDTH",
        ),
        (
            {"problems.py": "WIDTH = 2"},
            "import importlib; WIDTH = importlib.import_module('problems').WIDTH",
        ),
    ],
)
def test_users_code_gets_its_own_module(files, statement, ibc, tmp_path):
    main = f"{statement}\ndef word(source): return source.word(WIDTH)"
    write(tmp_path, files | {"main.py": main})
    outcome = ibc("derandomise", f"{tmp_path}/main.py:word", "--json")
    assert (outcome.json["deterministic"]["value"], outcome.err) == (1.5, "")
    assert not hasattr(sys.modules["algorithms"], "WIDTH")


def test_a_name_that_only_we_have_is_still_found_and_the_clash_is_named(ibc, tmp_path):
    write(tmp_path, {"algorithms.py": "from algorithms import VARIANTS\nf = lambda s: VARIANTS[0]"})
    outcome = ibc("audit", f"{tmp_path}/algorithms.py:f")
    assert (outcome.code, "hides ibc-sim's package algorithms" in outcome.err) == (0, True)


def test_a_module_in_the_current_folder_that_hides_ours(python, tmp_path):
    write(tmp_path, {"problems.py": "", "main.py": "from algorithms import estimate"})
    assert python("-m", "ibc_cli", "plan", "--eps", 0.1).returncode == 0
    assert b"problems.py hides ibc-sim's package problems" in python("main.py").stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it takes a signal")
def test_a_call_that_cannot_be_interrupted_ends_the_command(python, tmp_path):
    deaf = "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM]); time.sleep(600)"
    write(tmp_path, {"main.py": f"import signal, time\ndef f(source):\n    {deaf}"})
    done = python("-m", "ibc_cli", "analyse", "main.py:f", "--time-limit", 0.1)
    assert (done.returncode, b"main.py, line 3, went on past" in done.stderr) == (2, True)


def test_a_damaged_cache_is_noticed_where_numba_keeps_it(python, tmp_path):
    def estimate():
        folders = {
            "IBC_CACHE_DIR": str(tmp_path / "ours"),
            "NUMBA_CACHE_DIR": str(tmp_path / "its"),
        }
        return python("-m", "ibc_cli", "run", "call", "--eps", 0.1, "--engine", "numba", **folders)

    first = estimate()
    (stepper,) = (tmp_path / "its").glob("*/stepper*.nbc")
    assert b"compiling" not in estimate().stderr
    data = bytearray(stepper.read_bytes())
    start = data.index(b"\x7fELF" if b"\x7fELF" in data else b"stepper") + 64
    data[start : start + 2000] = bytes(2000)
    stepper.write_bytes(data)
    again = estimate()
    assert (again.returncode, again.stdout) == (0, first.stdout)
    assert b"compiling" in again.stderr


def test_numbas_parallel_loops_are_counted_and_its_own_generator_is_noticed(python):
    code = """
import numba, numpy as np
from ibc import BitSource, run
@numba.njit(parallel=True)
def total(rng):
    found = 0.0
    for _ in numba.prange(30_000):
        found += rng.random()
    return found
print(run(lambda source: total(source.as_generator()), BitSource.from_seed(0)).ledger.bits)
own = numba.njit(lambda: np.random.random())
own()
print(*run(lambda source: own()).uncounted)
"""
    done = python("-c", code, NUMBA_NUM_THREADS="4")
    assert done.stdout.decode().splitlines() == [str(53 * 30_000), "numba's own generator was used"]


def test_a_thread_that_is_left_behind_does_not_keep_the_command(python, tmp_path):
    waits = "f = lambda s: concurrent.futures.ThreadPoolExecutor().submit(time.sleep, 900).result()"
    write(tmp_path, {"main.py": f"import concurrent.futures, time\n{waits}"})
    assert python("-m", "ibc_cli", "analyse", "main.py:f", "--time-limit", 0.1).returncode == 2


def test_numba_takes_our_generator_after_one_of_numpys(python):
    code = """
import numba, numpy as np
from ibc import BitSource
draw = numba.njit(lambda rng: rng.random())
draw(np.random.default_rng(0))
source = BitSource.from_seed(1)
print(draw(source.as_generator()) == BitSource.from_seed(1).word(53) / 2**53, source.ledger.bits)
"""
    assert python("-c", code).stdout.split() == [b"True", b"53"]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_symbols_are_spelled_where_the_output_lacks_them(encoding, python):
    done = python("-m", "ibc_cli", "order", "ceil(log2(1/eps))", PYTHONIOENCODING=encoding)
    assert b"= Theta(log(1/eps)) as eps -> 0+." in done.stdout
    assert b"\\" not in done.stdout
    code = "from proofs_check import order_of_text as o; print(o('n + 1'))"
    assert b"Theta(n) as n -> inf" in python("-c", code, PYTHONIOENCODING=encoding).stdout


def test_every_symbol_in_our_messages_has_a_spelling(root):

    sources = (
        file
        for name in ("ibc_cli", "proofs_check", "algorithms")
        for file in (root / name).rglob("*.py")
    )
    trees = [ast.parse(file.read_text("utf-8")) for file in sources]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings)
    symbols = {c for text in texts if isinstance(text, str) for c in text if not c.isascii()}
    stream = types.SimpleNamespace(encoding="ascii")
    assert [each for each in symbols if "\\" in fit_for(stream, each)] == []
    assert fit_for(stream, "10⁻¹² x₁ 漢") == "10^-12 x1 \\u6f22"
