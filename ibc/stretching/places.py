"""Notice draws that move bits from their places, on which a generator's promise rests."""

import functools
import warnings
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ibc.core.errors import IbcWarning
from ibc.showing.table_cells import count
from ibc.stretching.generators import Generator
from ibc.uncounted.detector import Detector, active_detector

FIXED_DRAWS = "Draw a fixed number each time, as bit(), word(n) and getrandbits(n) do."
# The methods of `random` that take a fixed number of floats. The others reject some.
FIXED_FLOATS = {"random", "uniform", "triangular", "gauss", "choices"}
FIXED_FLOATS |= {"expovariate", "paretovariate", "weibullvariate"}
# NumPy's methods that take a fixed number of bits, or leave their drawing to another method.
_FIXED = {"random", "uniform", "bytes", "rand", "random_sample", "random_integers", "spawn"}
_FIXED |= {"seed", "get_state", "set_state"}

# For each audit or analysis, and each algorithm in it: the bits of its first run, or None once
# there has been a warning.
_first_counts = weakref.WeakKeyDictionary[Detector, dict[Hashable, int | None]]()


def check_places(algorithm: Hashable, generator: Generator, cause: str, used: int) -> None:
    """Warn, once in an analysis, of a `cause`, or of a run that `used` another number of bits."""
    detector = active_detector()
    counts = _first_counts.setdefault(detector, {}) if detector else {}
    first = counts.setdefault((algorithm, generator), used)
    if first is None or not (cause or used != first):
        return
    counts[algorithm, generator] = None
    cause = cause or (
        f"the bits of one run were {count(first)} and of another {count(used)}, so a draw may "
        f"shift those that follow. {FIXED_DRAWS}"
    )
    warnings.warn(
        f"the promise of {generator!r} is about bits in fixed places, and may not hold here: "
        f"{cause}",
        IbcWarning,
        stacklevel=2,
    )


def _takes_fixed_bits(name: str, given: tuple[Any, ...], more: dict[str, Any]) -> bool:
    if name == "choice":
        return bool(given[2] if len(given) > 2 else more.get("replace", True))
    if name not in ("integers", "randint"):
        return name in _FIXED
    named = dict(zip(("low", "high", "size", "dtype", "endpoint"), given, strict=False)) | more
    low, high = (np.asarray(named.get(end), object) for end in ("low", "high"))
    ways = (low if named.get("high") is None else high - low) + bool(named.get("endpoint"))
    return all(int(each).bit_count() == 1 for each in np.ravel(ways))


@functools.cache
def noting(kind: type) -> type:
    """Return a kind of NumPy generator that tells its context of draws of varying length."""

    def noted(name: str) -> Callable[..., Any]:
        def method(self: Any, *given: Any, **more: Any) -> Any:
            context = self._bit_generator.feed.source._context
            try:
                if not context.varying and not _takes_fixed_bits(name, given, more):
                    context.varies(f"NumPy's {name}")
            except (TypeError, ValueError):
                pass  # NumPy will say what is wrong with the arguments
            return getattr(kind, name)(self, *given, **more)

        return method

    names = [name for name in dir(kind) if name[0] != "_" and callable(getattr(kind, name))]
    return type(kind.__name__, (kind,), {name: noted(name) for name in names})
