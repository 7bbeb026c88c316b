"""Generators: what `nisan` costs beside `bit`, and the time of a search over all seeds."""

import functools
import random
import tracemalloc
from collections.abc import Iterator
from typing import Any

from algorithms import Schedule, multilevel
from benchmarks.measuring import on_one_core, print_table, side_by_side
from ibc import KWise, best_run, stretch
from problems import load_problem


def _nisan_rows() -> Iterator[list[object]]:
    call = load_problem("call")
    multilevel(call, Schedule.from_eps(0.1))  # compiles
    for eps in 0.01, 0.004:
        run = functools.partial(multilevel, call, Schedule.from_eps(eps), workers=1)
        times = side_by_side({name: functools.partial(run, name) for name in ("bit", "nisan")}, 3)
        tracemalloc.start()
        run("nisan")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio = times["nisan"] / times["bit"]
        yield [eps, *(f"{each:.2g}" for each in times.values()), f"{ratio:.1f}×", f"{peak:.0f}"]


def _search_rows() -> Iterator[list[object]]:
    chooser = random.Random(0)
    edges = [chooser.sample(range(1000), 2) for _ in range(5000)]

    def size(side: list[int]) -> int:
        return sum(side[a] != side[b] for a, b in edges)

    def cut(source: Any) -> int:
        return size([source.bit() for _ in range(1000)])

    def by_hand() -> int:
        points = range(1, 1001)
        return max(size([(seed & x).bit_count() % 2 for x in points]) for seed in range(1024))

    ours = functools.partial(best_run, stretch(cut, KWise(2, 1000)))
    assert ours().value == by_hand()
    times = side_by_side({"ours": ours, "by hand": by_hand}, 3)
    ratio = times["ours"] / times["by hand"]
    yield ["1,000 vertices, 5,000 edges", *(f"{x:.2g}" for x in times.values()), f"{ratio:.1f}×"]


def main() -> None:
    with on_one_core():
        headings = ["ε", "`bit`, s", "`nisan`, s", "ratio", "peak MB that `nisan` allocates"]
        print_table("nisan", headings, _nisan_rows())
        headings = ["the best cut on pairwise bits", "`best_run`, s", "a loop by hand, s", "ratio"]
        print_table("A search over all seeds", headings, _search_rows())
