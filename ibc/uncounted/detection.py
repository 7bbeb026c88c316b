"""Notice randomness that goes round the source. It cannot be counted, but it can be named.

The states of the generators that users' code can reach are compared before and after it runs.
Meanwhile, hooks note draws from any other `random.Random`, and requests for the system's entropy.
"""

import contextlib
import itertools
import random
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ibc.core.errors import IbcWarning
from ibc.sources.bit_source import BitSource
from ibc.uncounted.detector import (
    FIXED,
    GOT_THE_SOURCE,
    NO_SOURCE,
    RESET,
    TWINS,
    Detector,
    active_detector,
    reporting_to,
)
from ibc.uncounted.generator_states import state_of
from ibc.uncounted.reachable_generators import generators_of, generators_of_modules

# sympy shuffles the order in which it tries facts, which changes none of its answers.
_HARMLESS = "sympy.core.random._assumptions_rng"


def is_detecting() -> bool:
    """Say whether a run is going on that will report the signs."""
    return active_detector() is not None


@contextlib.contextmanager
def detecting(*functions: Any, but: BitSource | None = None) -> Iterator[list[str]]:
    """Yield a list that in the end holds a phrase for each sign of randomness other than `but`."""
    named = {
        "the global generator of `random`": getattr(random.random, "__self__", None),
        "the global generator of `numpy.random`": getattr(np.random.rand, "__self__", None),
    }
    if helpers := sys.modules.get("numba._helperlib"):
        named["numba's own generator"] = helpers
    known = {id(but), *map(id, named.values())}
    for name, generator in itertools.chain(generators_of(functions), generators_of_modules()):
        if id(generator) not in known:
            known.add(id(generator))
            label = f"the generator `{name}`"
            while label in named:
                label = f"another {label.removeprefix('the ')}"
            named[label] = generator
    before = {label: state_of(each) for label, each in named.items() if _HARMLESS not in label}
    outer, detector, signs = active_detector(), Detector(named.values()), list[str]()
    with reporting_to(detector):
        yield signs
    for label, old in before.items():
        if id(named[label]) not in detector.seeded and state_of(named[label]) != old:
            detector.note(f"{label} was used")
    signs += detector.signs
    if outer:
        outer.signs |= detector.signs
        outer.seeded |= detector.seeded


def warn_of(signs: Collection[str], consequence: str) -> None:
    """Warn the caller's caller, if there are any signs."""
    if listed := "; ".join(signs):
        way_out = "Draw from source.as_random() or source.as_generator() instead."
        if all(sign.endswith((FIXED, RESET, TWINS)) for sign in signs):
            way_out = "If those numbers are meant to be random, leave the seed out."
        if any(sign.endswith(GOT_THE_SOURCE) for sign in signs):
            way_out = NO_SOURCE
        warnings.warn(
            f"randomness went round the source, so {consequence}: {listed}. {way_out}",
            IbcWarning,
            stacklevel=3,
        )
