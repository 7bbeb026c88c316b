"""Timing, tables and the problems that the benchmarks share."""

import contextlib
import math
import os
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from problems import SDEProblem

START, RATE, VOLATILITY = 100.0, 0.05, 0.2
# The arithmetic Asian call of the catalogue, as the R package mlmc gives it.
ASIAN = 5.7630881

MAXIMUM = SDEProblem.from_expressions(
    state="S", x0=START, drift=f"{RATE}*S", diffusion=f"{VOLATILITY}*S", f="pathmax(S)"
)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return median times. The contenders take turns, so a busy spell slows them alike."""
    turns = [{name: seconds(work) for name, work in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in turns) for name in contenders}


def race(
    contenders: Mapping[str, Callable[[int], float]], exact: float, seeds: int
) -> dict[str, tuple[float, float]]:
    """Run each contender on each seed, in turns. Return its median time and its RMS error."""
    values: dict[str, list[float]] = {name: [] for name in contenders}

    def turn(name: str) -> Callable[[], None]:
        return lambda: values[name].append(contenders[name](len(values[name])))

    times = side_by_side({name: turn(name) for name in contenders}, seeds)
    return {
        name: (times[name], math.dist(found, [exact] * seeds) / math.sqrt(seeds))
        for name, found in values.items()
    }


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Keep this thread, and those that it starts, on one core, where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (headings, ["---"] * len(headings)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
