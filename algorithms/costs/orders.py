"""The orders of each variant's costs on the paper's schedule. `ibc prove` proves every one."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs


@attrs.frozen
class Growth:
    """ε^−power·λ^logs·(ln λ)^loglogs, where λ = ln(1/ε)."""

    logs: Fraction = attrs.field(converter=Fraction)
    loglogs: int = 0
    power: int = 2

    def logarithms(self, lam: Any, log: Callable[[Any], Any] = math.log) -> Any:
        """Return the factor beside the power of ε, for a float or a sympy expression λ."""
        return lam**self.logs * log(lam) ** self.loglogs


# Bits, or for `classical` random numbers.
RANDOMNESS = {
    "classical": Growth(3),
    "bit": Growth(4),
    "bakhvalov": Growth("5/2"),
    "bakhvalov-log": Growth(2, 1),
    "toeplitz": Growth(2),
}
# The shifts of all levels together are as long as two finest rows, like the strings of `toeplitz`.
SOBOL_RANDOMNESS = Growth(2)
# Both the length of a block and the number of hash functions grow like λ.
NISAN_RANDOMNESS = Growth(2, power=0)
# A graded row has about 4 bits a step where the others have L, which saves one logarithm.
GRADED_RANDOMNESS = {
    "bit": Growth(3),
    "bakhvalov": Growth("3/2"),
    "bakhvalov-log": Growth(1, 1),
    "toeplitz": Growth(1),
    "sobol": Growth(1),
}
INFORMATION_COST = Growth(3)
TOTAL = {variant: Growth(4 if variant == "bit" else 3) for variant in RANDOMNESS}


def randomness_of(variant: str, brownian: str) -> Growth | None:
    """The order of a variant's bits, or of its random numbers; None unless it is stated above.

    `bridge` has those of `steps`.
    """
    others = {"sobol": SOBOL_RANDOMNESS, "nisan": NISAN_RANDOMNESS}
    stated = GRADED_RANDOMNESS if brownian == "graded" else RANDOMNESS | others
    return stated.get(variant)


def total_of(variant: str, brownian: str) -> Growth | None:
    """The order of its total cost: that of its bits or of the information, whichever is larger."""
    randomness = randomness_of(variant, brownian)
    return randomness and max(
        randomness, INFORMATION_COST, key=lambda each: (each.power, each.logs, each.loglogs)
    )
