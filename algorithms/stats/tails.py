"""Judge how heavy the tail of a law is, from the largest deviations of a sample."""

from collections.abc import Sequence

import numpy as np

from problems.formulas.names import Floats

TAIL_SIZE = 128
_FEWEST_EXCESSES = 24


def largest_deviations(values: Floats) -> tuple[float, ...]:
    """Return, in rising order, the largest distances of the values from a typical one."""
    first = sorted(values[:5].tolist())
    distances, skipped = abs(values - first[len(first) // 2]), max(0, len(values) - TAIL_SIZE)
    distances.partition(skipped)
    return tuple(sorted(distances[skipped:].tolist()))


def tail_shape(largest: Sequence[float]) -> float | None:
    """Fit the shape k of a generalised Pareto law to the excesses over the least of these values.

    Such a tail falls like x^(−1/k). It has no variance from k = ½ on, and no mean from k = 1 on.
    The likelihood is maximised over k > 0, so a lighter tail gives nearly 0. The result is None if
    too few values differ.
    """
    excesses = np.array(largest[1:]) - min(largest, default=0)
    excesses = excesses[excesses > 0]
    if len(excesses) < _FEWEST_EXCESSES:
        return None
    # For a given ratio θ of the shape to the scale, the best shape is the mean of log(1 + θx).
    ratios, sizes = np.geomspace(1e-3, 1e6, 200), excesses / np.median(excesses)
    shapes = np.log1p(np.outer(ratios, sizes)).mean(axis=1)
    return float(shapes[np.argmax(np.log(ratios / shapes) - shapes)])
