"""Draw worst-case cost against error for a random-bit algorithm and its derandomisation.

The problem is the mean of a sequence of 8 zeros and ones. The algorithm reads m entries at random
places, in the (ψ, τ, φ) form, where every bit comes with an evaluation. Every point of the
figure is exact: all bit strings, on all 256 sequences.

    python examples/cost_against_error.py [FIGURE]
"""

import sys
from collections.abc import Sequence
from fractions import Fraction

from matplotlib.figure import Figure

from algorithms import derandomise
from ibc import Algorithm, RefinedAlgorithm, worst_case
from problems import binary_sequences

SEQUENCES = binary_sequences(8)
PLACES_AND_BITS = ((1, 1), (2, 1), (1, 2), (2, 2), (3, 2), (2, 3))


def sampling(places: int, bits: int) -> Algorithm:
    """Read so many random entries, each among the first 2^bits, and guess ½ for the others."""

    @RefinedAlgorithm
    def algorithm(source, f):
        seen = Fraction(sum(f(source.word(bits)) for _ in range(places)), places)
        return (2**bits * seen + Fraction(8 - 2**bits, 2)) / 8

    return algorithm.to_algorithm(padding=0)


def main(path: str, choices: Sequence[tuple[int, int]] = PLACES_AND_BITS) -> None:
    points = []
    print("places  bits each  cost  error   derandomised: cost  error")
    for places, bits in choices:
        algorithm = sampling(places, bits)
        random = worst_case(algorithm, SEQUENCES)
        fixed = worst_case(derandomise(algorithm, random.cost.value), SEQUENCES)
        points.append([float(x.value) for each in (random, fixed) for x in (each.cost, each.error)])
        print("{:6} {:10} {:5.0f}  {:.4f} {:19.0f}  {:.4f}".format(places, bits, *points[-1]))

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for cost, error, fixed_cost, fixed_error in points:
        axes.plot([error, fixed_error], [cost, fixed_cost], color="lightgrey", zorder=0)
    costs, errors, fixed_costs, fixed_errors = zip(*points, strict=True)
    axes.scatter(errors, costs, label="random bits")
    axes.scatter(fixed_errors, fixed_costs, marker="s", label="derandomised")
    axes.set(xlabel="worst-case error", ylabel="worst-case information cost")
    axes.set_yscale("log", base=2)
    axes.set_title("The mean of 8 zeros and ones: doing without bits")
    axes.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "cost_against_error.png")
