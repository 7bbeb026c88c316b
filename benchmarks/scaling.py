"""Workers, memory, ten times the work, and how fast the command answers."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from algorithms import Schedule, multilevel, plan
from benchmarks.measuring import MAXIMUM, print_table, side_by_side

# A child starts with its parent's peak memory, so a small process stands between.
_REPORT_PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_IBC = (sys.executable, "-m", "ibc_cli")


def _peak_and_time(*arguments: str) -> tuple[float, float]:
    """Run the command. Return its peak memory in MB, and its seconds."""
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", _REPORT_PEAK, *_IBC, *arguments]))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6, time.perf_counter() - start


def _workers() -> Iterator[tuple[object, ...]]:
    for eps, rounds in ((0.01, 15), (0.002, 3)):
        run = functools.partial(multilevel, MAXIMUM, Schedule.from_eps(eps))
        one, two = side_by_side(
            {n: functools.partial(run, workers=int(n)) for n in "12"}, rounds
        ).values()
        yield eps, f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}×"


def _largest() -> Iterator[tuple[object, ...]]:
    bridges = ["bakhvalov --brownian bridge", "toeplitz --brownian graded"]
    for choice in ("bit", "bakhvalov", *bridges):
        peak, taken = _peak_and_time(*f"run lookback --eps 0.001 --variant {choice}".split())
        yield f"`{choice}`", f"{taken:.0f}", f"{peak:.0f}"


def _ten_times() -> Iterator[tuple[object, ...]]:
    base = Schedule.from_eps(0.004)
    schedules = {
        "ε = 0.004": base,
        "ten times the samples": Schedule([10 * n for n in base.samples], base.q),
        "ε = 0.0014: longer paths": Schedule.from_eps(0.0014),
    }
    runs = {
        name: functools.partial(multilevel, MAXIMUM, s, workers=1) for name, s in schedules.items()
    }
    for name, taken in side_by_side(runs, 1).items():
        schedule = schedules[name]
        samples = ",".join(map(str, schedule.samples))
        peak, _ = _peak_and_time("run", "lookback", "--samples", samples, "--q", str(schedule.q))
        steps = plan(schedule).ledger.quantile_calls
        yield name, f"{steps:.2g}", f"{taken / steps * 1e9:.2f}", f"{peak:.0f}"


def _answers() -> Iterator[tuple[object, ...]]:
    def command(line: str, cold: bool) -> None:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | ({"IBC_CACHE_DIR": folder} if cold else {})
            subprocess.run([*_IBC, *line.split()], env=environment, check=True, capture_output=True)

    small = "run call --eps 0.1"
    cases = {
        "`ibc --help`": ("--help", False),
        "`ibc plan --eps 1e-30`": ("plan --eps 1e-30", False),
        f"`ibc {small}`, warm cache": (small, False),
        f"`ibc {small}`, cold cache": (small, True),
        "`ibc derandomise`, 2²⁰ bit strings": (
            "derandomise call --samples 12,4 --q 1 --variant bit",
            False,
        ),
        "`ibc prove`": ("prove", False),
    }
    times = side_by_side(
        {name: functools.partial(command, *case) for name, case in cases.items()}, 3
    )
    for name, taken in times.items():
        yield name, f"{taken:.2f}"


def _large_problems() -> Iterator[tuple[object, ...]]:
    def system(size: int, dense: bool, **more: object) -> dict[str, object]:
        names = [f"x{i}" for i in range(size)]
        rows = [
            [f"{name}/{7 + i + j}" if dense or i == j else 0 for j in range(size)]
            for i, name in enumerate(names)
        ]
        keys = {"state": names, "x0": [1] * size, "drift": names, "diffusion": rows}
        return {**keys, "f": "final(x0)", **more}

    linked = [[1 if i == j else 0.3 for j in range(200)] for i in range(200)]
    cases = {
        "dense, 100 × 100": system(100, True),
        "dense, 200 × 200": system(200, True),
        "200 correlated assets": system(200, False, correlation=linked),
        "1,000 `at` readings": system(1, True, f="+".join(f"at(x0,{k}e-3)" for k in range(1000))),
    }
    for name, keys in cases.items():
        code = (
            "import json, sys, algorithms as a, problems as p;"
            "problem = p.SDEProblem.from_expressions(**json.load(sys.stdin));"
            "a.multilevel(problem, a.Schedule([2], 4))"
        )
        with tempfile.TemporaryDirectory() as folder:
            start, cold = time.perf_counter(), os.environ | {"IBC_CACHE_DIR": folder}
            given = json.dumps(keys).encode()
            subprocess.run([sys.executable, "-c", code], input=given, env=cold, check=True)
        taken = time.perf_counter() - start
        yield name, f"{taken:.1f}"


def main() -> None:
    multilevel(MAXIMUM, Schedule.from_eps(0.1))
    print_table("Two workers", ["ε", "one worker, s", "two workers, s", "ratio"], _workers())
    print_table("ε = 0.001, on all cores", ["variant", "seconds", "peak MB"], _largest())
    print_table("Ten times the work", ["", "fine steps", "ns a step", "peak MB"], _ten_times())
    print_table("Time to an answer", ["", "seconds"], _answers())
    print_table("The first step, cold", ["", "seconds"], _large_problems())
