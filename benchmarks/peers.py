"""The whole run against its peers, on one core, with compilation timed apart."""

import functools
import importlib.util
import itertools
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence

from algorithms import VARIANTS, Schedule, multilevel, plan
from benchmarks import rivals
from benchmarks.measuring import (
    MAXIMUM,
    on_one_core,
    print_table,
    seconds,
    side_by_side,
)
from problems import SDEProblem, load_problem

_DIFFRAX_PATHS, _DIFFRAX_STEPS = 16_384, 256

Row = tuple[str, ...]


def _ours(
    schedule: Schedule, variant: str = "bakhvalov", problem: SDEProblem = MAXIMUM
) -> Callable[[], float]:
    return lambda: multilevel(problem, schedule, variant, workers=1).estimate


def _fine_steps(schedule: Schedule) -> int:
    return plan(schedule).ledger.quantile_calls


def _row(peer: str, ours: str, theirs: float, own: float) -> Row:
    return peer, ours, f"{theirs * 1e9:.3g} ns", f"{own * 1e9:.3g} ns", f"{theirs / own:.1f}×"


def _on_a_schedule(
    peer: str,
    rival: Callable[..., float],
    eps: float,
    variants: Sequence[str],
    rounds: int,
    problem: SDEProblem = MAXIMUM,
) -> Iterator[Row]:
    schedule = Schedule.from_eps(eps)
    ours = {variant: _ours(schedule, variant, problem) for variant in variants}
    times = side_by_side({"peer": lambda: rival(schedule.samples), **ours}, rounds)
    for variant in variants:
        each = (times[name] / _fine_steps(schedule) for name in ("peer", variant))
        yield _row(peer, f"`{variant}`, ε = {eps}", *each)


def _against_diffrax(theirs: Callable[[], float]) -> Row:
    schedule = Schedule.from_eps(0.01)
    times = side_by_side({"peer": theirs, "ours": _ours(schedule)}, 9)
    each = times["peer"] / (_DIFFRAX_PATHS * _DIFFRAX_STEPS), times["ours"] / _fine_steps(schedule)
    return _row("diffrax, fine path only", "`bakhvalov`, ε = 0.01", *each)


def _bridges() -> Iterator[Row]:
    schedule = Schedule.from_eps(0.01)
    runs = {
        name: functools.partial(multilevel, MAXIMUM, schedule, workers=1, brownian=name)
        for name in ("steps", "bridge", "graded")
    }
    times = side_by_side(runs, 15)
    for name in ("bridge", "graded"):
        ratio = times[name] / times["steps"]
        yield f"`{name}`", f"{ratio:.2f}"


def one_ratio() -> None:
    """Print the row of `bakhvalov` against the numba loop."""
    with on_one_core():
        (row,) = _on_a_schedule("numba loop", rivals.numba_loop, 0.01, ["bakhvalov"], 9)
    print(*row, sep="\t")


def _with_avx2() -> Row:
    """Both contenders are compiled for Haswell, in a process of their own."""
    command = [sys.executable, "-c", "from benchmarks.peers import one_ratio; one_ratio()"]
    narrow = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    cells = subprocess.check_output(command, env=narrow, encoding="utf-8").rstrip("\n").split("\t")
    return "numba loop, both with AVX2 alone", *cells[1:]


def main() -> None:
    with on_one_core():
        small, heston = Schedule.from_eps(0.1), load_problem("heston")
        first_calls = {
            "ibc-sim": _ours(small),
            "ibc-sim, Heston": _ours(small, problem=heston),
            "numba loop": lambda: rivals.numba_loop(small.samples),
            "numba loop, Heston": lambda: rivals.numba_loop(small.samples, heston=True),
            "NumPy": lambda: rivals.numpy_batched(small.samples),
            "NumPy with `cumprod`": lambda: rivals.numpy_batched(small.samples, along_time=True),
        }
        if importlib.util.find_spec("diffrax"):
            first_calls["diffrax"] = rivals.diffrax_paths(_DIFFRAX_PATHS, _DIFFRAX_STEPS)
        print_table(
            "First calls, with compilation or loading",
            ["", "seconds", "rough answer"],
            ((name, f"{seconds(work):.2f}", f"{work():.1f}") for name, work in first_calls.items()),
        )
        rows = itertools.chain(
            _on_a_schedule("numba loop", rivals.numba_loop, 0.01, VARIANTS, 9),
            [_with_avx2()] if platform.machine() == "x86_64" else [],
            _on_a_schedule("numba loop", rivals.numba_loop, 0.002, ["bakhvalov"], 1),
            _on_a_schedule(
                "numba loop, Heston (r = d = 2)",
                functools.partial(rivals.numba_loop, heston=True),
                0.01,
                ["bakhvalov"],
                7,
                heston,
            ),
            _on_a_schedule("NumPy across paths", rivals.numpy_batched, 0.01, ["bakhvalov"], 3),
            _on_a_schedule(
                "NumPy with `cumprod` along time",
                functools.partial(rivals.numpy_batched, along_time=True),
                0.01,
                ["bakhvalov"],
                7,
            ),
            [_against_diffrax(first_calls["diffrax"])] if "diffrax" in first_calls else [],
        )
        print_table("Against peers", ["peer", "ibc-sim", "theirs", "ours", "ratio"], rows)
        print_table("A step's time, over that of `steps`", ["path", "ratio"], _bridges())
