"""The schedule and the variants' costs: the formulas of `plan`, evaluated on sympy symbols."""

from typing import Any

import sympy

from algorithms.costs.planning import level_counts
from algorithms.costs.shapes import PathShape
from algorithms.levels.arithmetic import Arithmetic
from algorithms.levels.schedule import finest_level, sample_count
from algorithms.levels.shape import LevelSize
from algorithms.noise.bridges import BROWNIANS
from algorithms.noise.variants import variant_named
from ibc.ledger import CHARGED
from proofs_check.formulas import Ceil, Max, Min, Sum, log2, power
from proofs_check.series.monomials import EPS

D = sympy.Symbol("d", positive=True, integer=True)
LEVEL = sympy.Symbol("l", integer=True)


SYMBOLIC = Arithmetic(
    ceil=Ceil,
    max=Max,
    min=Min,
    ceil_sqrt=lambda x: Ceil(power(x, sympy.S.Half)),
    ceil_log2=lambda x: Ceil(log2(x)),
    ceil_log2_and_loglog2=lambda x: Ceil(log2(x) + log2(log2(x))),
)

L = finest_level(EPS, SYMBOLIC)


def samples(level: Any = LEVEL) -> Any:
    """N_ℓ(ε)."""
    return sample_count(EPS, L, sympy.sympify(level, strict=True), SYMBOLIC)


def over_levels(term: Any, first: int = 0) -> Any:
    """Σ term over LEVEL = first..L."""
    return Sum(term, LEVEL, first, L)


def size_of(level: Any, coupled: bool = True, brownian: str = "steps") -> LevelSize:
    """One level of the paper's schedule, for D Brownian motions."""
    increments = BROWNIANS[brownian]
    shape, q = PathShape(D, increments), increments.q_for_eps or L
    return LevelSize(
        level=level,
        samples=samples(level),
        all_samples=over_levels(samples()),
        all_bits=over_levels(samples() * shape.row_bits(LEVEL, q)),
        q=q,
        shape=shape,
        coupled=coupled,
    )


def cost(variant: str, *keys: str, brownian: str = "steps") -> Any:
    """The sum of some counts of a whole run's ledger. With no keys it is the total."""

    def on(size: LevelSize) -> Any:
        counts = level_counts(variant_named(variant), size, SYMBOLIC)
        return sympy.Add(*(counts[key] for key in keys or CHARGED))

    first, others = size_of(sympy.S.Zero, False, brownian), size_of(LEVEL, True, brownian)
    return on(first) + over_levels(on(others), first=1)
