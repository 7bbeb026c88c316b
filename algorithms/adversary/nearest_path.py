"""f(x) = the distance from x to the nearest of some paths, the *nodes*, in the supremum norm.

The norm is the paper's: the largest Euclidean length over time. A distance to a set is in Lip₁.

A path's *sketch* is its values at a few fixed times, and two paths are at least as far apart as
their sketches. The nodes lie in a balanced tree of boxes round their sketches, so that a search
skips most of them and still finds the nearest. Box 1 holds all, and box b holds 2b and 2b + 1.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ibc.core.errors import InputError, NonFiniteError, quoted
from problems.formulas.names import Floats

# The times of a sketch, as fractions of the horizon. Those at which paths tend to differ most come
# first, so that a search can reject a node early.
_SKETCH_TIMES = np.array([16, 8, 12, 4, 14, 10, 6, 2, 15, 13, 11, 9, 7, 5, 3, 1]) / 16
_NODES_IN_A_LEAF = 16


def as_path(point: ArrayLike, states: int) -> Floats:
    """Return a copy of a path as its breakpoints (steps + 1, r), or raise if it is no path."""
    try:
        path = np.array(point, np.float64)
    except (TypeError, ValueError):
        path = np.empty(0)
    path = path[:, None] if path.ndim == 1 else path
    if path.ndim != 2 or len(path) < 2 or path.shape[1] != states:
        raise InputError(
            f"{quoted(point)} is no path of this problem. Give its values at two or more "
            f"equidistant times, as an array of shape (steps + 1, {states})."
        )
    if not np.isfinite(path).all():
        raise NonFiniteError("f was asked at a path that is infinite or NaN. Keep paths finite.")
    return path


def _sketches(paths: Floats) -> Floats:
    steps = paths.shape[1] - 1
    left = (_SKETCH_TIMES * steps).astype(np.int64)
    share = (_SKETCH_TIMES * steps - left)[:, None]
    before, after = paths[:, left], paths[:, np.minimum(left + 1, steps)]
    return np.ascontiguousarray(before + share * (after - before))


class NearestPath:
    """f, for one or more nodes of shape (steps + 1, r), each with its own number of steps."""

    def __init__(self, nodes: Iterable[Floats]) -> None:
        distinct = sorted({node.tobytes(): node for node in nodes}.values(), key=len)
        self.distinct, self.states = len(distinct), distinct[0].shape[1]
        self.most_steps = len(distinct[-1]) - 1
        sketches = np.concatenate(
            [_sketches(np.array([*alike])) for _, alike in itertools.groupby(distinct, len)]
        )
        leaves = 1 << (self.distinct // _NODES_IN_A_LEAF).bit_length()
        edges, order = np.arange(leaves + 1) * self.distinct // leaves, np.arange(self.distinct)
        low, high = np.zeros((2, 2 * leaves, *sketches.shape[1:]))
        for box in range(1, 2 * leaves):
            width = leaves >> (box.bit_length() - 1)
            first = box * width - leaves
            members = order[edges[first] : edges[first + width]]
            inside = sketches[members]
            low[box], high[box] = inside.min(axis=0), inside.max(axis=0)
            # Sorted along the box's longest side, the two halves are its children.
            along = inside.reshape(len(members), -1)[:, np.argmax(high[box] - low[box])]
            members[:] = members[np.argsort(along, kind="stable")]
        points = np.ascontiguousarray(np.concatenate([distinct[node] for node in order]))
        starts = np.cumsum([0, *(len(distinct[node]) for node in order)])
        self._tree = (points, starts, sketches[order], edges, low, high)

    def __call__(self, path: ArrayLike) -> float:
        """Return f at one path."""
        return float(self.many(as_path(path, self.states)[None])[0])

    def many(self, paths: Floats) -> Floats:
        """Return f at each of the finite paths (n, steps + 1, r)."""
        from algorithms.engines.compiled.nearest import search

        paths = np.require(paths, np.float64, ["C", "W"])
        distances: Floats = np.sqrt(search()(paths, _sketches(paths), self._tree))
        if not np.isfinite(distances).all():
            raise NonFiniteError(
                "a path is so far from all nodes that the square of its distance overflows. Scale "
                "the states down, or look for a drift that blows up on coarse steps."
            )
        return distances
