"""What the short words of `graded` do to the strong and the weak error, beside full words."""

import math
from collections.abc import Iterator

from algorithms import Schedule, multilevel
from benchmarks.measuring import print_table
from problems import SDEProblem, load_problem

LEVELS = (2, 4, 6, 8)
# The bits of the finest scale. `graded` gives each coarser scale two more.
Q = {"bridge": 18, "graded": 2}

_STEPS_A_LEVEL = 1 << 26
_PROBLEMS = {
    "`call`": load_problem("call"),
    "`brownian-max`": load_problem("brownian-max"),
    "cos ∫W¹dW²": SDEProblem.from_expressions(
        state=["x", "y"],
        x0=[0, 0],
        drift=[0, 0],
        diffusion=[[1, 0], [0, "x"]],
        f="cos(final(y))",
        exact=math.cosh(1) ** -0.5,
    ),
    "`heston`": load_problem("heston"),
}


def _rows() -> Iterator[tuple[list[str], list[str]]]:
    samples = [_STEPS_A_LEVEL >> max(3, k) for k in range(LEVELS[-1] + 1)]
    for name, problem in _PROBLEMS.items():
        for brownian, q in Q.items():
            levels = multilevel(problem, Schedule(samples, q), "bit", brownian=brownian).levels
            strong = [math.sqrt(levels[k].variance) for k in LEVELS]
            weak = [sum(each.mean for each in levels[: k + 1]) - problem.exact for k in LEVELS]
            noise = math.sqrt(sum(each.variance / each.samples for each in levels))
            order = math.log2(strong[-2] / strong[-1]) / (LEVELS[-1] - LEVELS[-2])
            label = [name, f"`{brownian}`"]
            yield (
                [*label, *(f"{each:.3g}" for each in strong), f"{order:.2f}"],
                [*label, *(f"{each:+.2g}" for each in weak), f"{noise:.1g}"],
            )


def main() -> None:
    strong, weak = zip(*_rows(), strict=True)
    headings = ["problem", "path", *(f"ℓ = {level}" for level in LEVELS)]
    print_table("Standard deviation of f(fine) − f(coarse)", [*headings, "order"], strong)
    print_table("E f on level ℓ, less the true value", [*headings, "standard error"], weak)
