"""The search for the nearest of many piecewise linear paths, in the supremum norm.

All distances here are squared. `algorithms.adversary.nearest_path` builds and describes the tree.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from algorithms.engines.compiled.cache import compile_cached

Function = Callable[..., float]

# The number of breakpoints at which two paths are first compared, and its growth from pass to pass.
_FIRST_PASS_POINTS = 64
_REFINEMENT = 8
_DEEPEST_TREE = 64

# These allocate nothing, and counting references to their arrays would cost more than their work.
_helper: Callable[[Function], Function] = numba.njit(
    _nrt=False, error_model="numpy", forceinline=True
)


@_helper
def _gap_at_breakpoints(path: Any, other: Any, stride: int, enough: float) -> float:
    """The largest gap at each `stride`-th breakpoint of `path`, or any that reaches `enough`."""
    steps, other_steps, largest = len(path) - 1, len(other) - 1, 0.0
    ratio = other_steps / steps
    for k in range(0, steps + 1, stride):
        place = k * ratio
        left = min(int(place), other_steps)
        right, share, gap = min(left + 1, other_steps), place - left, 0.0
        for i in range(path.shape[1]):
            gap += (path[k, i] - other[left, i] - share * (other[right, i] - other[left, i])) ** 2
        largest = max(largest, gap)
        if largest >= enough:
            break
    return largest


@_helper
def _distance(one: Any, other: Any, enough: float) -> float:
    """The distance, or `enough` if that is less. The largest gap is at a breakpoint of either."""
    fine, coarse = (one, other) if len(one) >= len(other) else (other, one)
    stride = max(1, len(fine) // _FIRST_PASS_POINTS)
    largest = _gap_at_breakpoints(fine, coarse, stride, enough)
    while stride > 1 and largest < enough:
        stride = max(1, stride // _REFINEMENT)
        largest = _gap_at_breakpoints(fine, coarse, stride, enough)
    if (len(fine) - 1) % (len(coarse) - 1) and largest < enough:
        largest = max(largest, _gap_at_breakpoints(coarse, fine, 1, enough))
    return min(largest, enough)


@_helper
def _gap_to_box(sketch: Any, low: Any, high: Any, box: int, enough: float) -> float:
    """A lower bound on the distance to any path in a box. It stops growing at `enough`."""
    largest = 0.0
    for k in range(sketch.shape[0]):
        gap = 0.0
        for i in range(sketch.shape[1]):
            gap += max(low[box, k, i] - sketch[k, i], sketch[k, i] - high[box, k, i], 0.0) ** 2
        largest = max(largest, gap)
        if largest >= enough:
            break
    return largest


@_helper
def _nearest(path: Any, sketch: Any, tree: Any, boxes: Any, bounds: Any) -> float:
    """Go through the tree, nearer boxes first. `boxes` and `bounds` are room for a stack."""
    points, starts, sketches, edges, low, high = tree
    first_leaf, best = len(edges) - 1, np.inf
    boxes[0], bounds[0], waiting = 1, 0.0, 1
    while waiting:
        waiting -= 1
        box = boxes[waiting]
        if bounds[waiting] >= best:
            continue
        if box >= first_leaf:
            for node in range(edges[box - first_leaf], edges[box - first_leaf + 1]):
                if _gap_to_box(sketch, sketches, sketches, node, best) < best:
                    best = _distance(path, points[starts[node] : starts[node + 1]], best)
            continue
        left = _gap_to_box(sketch, low, high, 2 * box, best)
        right = _gap_to_box(sketch, low, high, 2 * box + 1, best)
        nearer = 2 * box + (right < left)
        boxes[waiting], bounds[waiting] = nearer ^ 1, max(left, right)
        boxes[waiting + 1], bounds[waiting + 1] = nearer, min(left, right)
        waiting += 2
    return best


def _search(paths: Any, sketches: Any, tree: Any) -> Any:
    found = np.empty(len(paths))
    boxes, bounds = np.empty(_DEEPEST_TREE, np.int64), np.empty(_DEEPEST_TREE)
    for index in range(len(paths)):
        found[index] = _nearest(paths[index], sketches[index], tree, boxes, bounds)
    return found


@functools.cache
def search() -> Any:
    """Return the compiled search, which gives each path's squared distance to its nearest node."""
    cube, whole = "float64[:, :, ::1]", "int64[::1]"
    tree = f"Tuple((float64[:, ::1], {whole}, {cube}, {whole}, {cube}, {cube}))"
    return compile_cached(_search, f"float64[::1]({cube}, {cube}, {tree})")
