"""The listener that notes randomness as it is drawn, and passes each call on unchanged."""

import contextlib
import gc
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ibc.hooks.listeners import Inherited, python_hooks
from ibc.hooks.replacing import HOOKING, Function, Hooks
from ibc.uncounted.generator_states import has_been_drawn_from
from ibc.uncounted.reachable_generators import is_ours, is_users

# The number of bytes of entropy with which NumPy seeds a generator.
_NUMPY_SEED_BYTES = 16
# The number of NumPy's new generators that a detector keeps alive before it checks the oldest.
_MOST_PENDING = 64
_ASKED = "{} asked the system for entropy, as an unseeded generator does"
# The signs that come from a seed, in a function without a source.
FIXED = "draws from a generator that the function has seeded, so its numbers count as fixed"
RESET = "seeds a generator that it has drawn from, so the numbers of its next call are fixed"
TWINS = "draws from a generator that has the same seed as another, yet counts as independent"
GOT_THE_SOURCE = "got the source, so other generators were not followed"
NO_SOURCE = "If that argument is for something else, give lambda: f() in the place of f."


class Detector:
    """Collects the signs of other randomness in one run. Draws from `ignored` are no sign.

    It is a `Listener`.
    """

    def __init__(self, ignored: Iterable[Any]) -> None:
        self.is_active = True
        self.signs: dict[str, None] = {}
        # The ids of the generators whose states change because they are seeded, which is no sign.
        self.seeded = set[int]()
        # By the id of a `random.Random`: the sign to note if it is drawn from, or None for no sign.
        self.sign_of_draw: dict[int, str | None] = dict.fromkeys(map(id, ignored))
        # NumPy's bit generators that were made from entropy, with that entropy, the sign, and
        # whether an import made them.
        self.pending: list[tuple[Any, int, str, bool]] = []

    def note(self, sign: str) -> None:
        """Note a sign, once."""
        self.signs[sign] = None

    def check_pending(self, keep: int = 0) -> None:
        """Note the signs of the pending generators, except for the newest `keep` of them.

        One that has lost its entropy is no sign: NumPy makes a copy, and a seeded `RandomState`,
        from entropy that it then throws away. Nor is one that an import made and nobody has used.
        """
        while len(self.pending) > keep:
            generator, entropy, sign, is_imported = self.pending.pop(0)
            if getattr(generator.seed_seq, "entropy", None) != entropy:
                continue
            if not is_imported or has_been_drawn_from(generator):
                self.note(sign)

    def entropy(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        found = original(*arguments, **more)
        caller = _caller(in_imports=True)
        if caller and (sign := _ASKED.format(caller)) not in self.signs:
            if arguments == (_NUMPY_SEED_BYTES,) and (generator := _being_seeded()) is not None:
                self.pending.append((generator, int.from_bytes(found), sign, not _caller()))
                self.check_pending(keep=_MOST_PENDING)
            elif _caller():
                self.note(sign)
        return found

    def seed(self, original: Function, generator: Any, /, *seed: Any, **more: Any) -> Any:
        is_given = (seed[0] if seed else more.get("a")) is not None
        caller = None if is_given else _caller(in_imports=True)
        self.sign_of_draw[id(generator)] = caller and _ASKED.format(caller)
        return original(generator, *seed, **more)

    def set_state(self, original: Function, generator: Any, state: Any) -> Any:
        self.sign_of_draw[id(generator)] = None
        return original(generator, state)

    def word(self, original: Function, generator: Any, /, *bits: Any) -> Any:
        if (sign := self.sign_of_draw.get(id(generator), "")) is not None and (caller := _caller()):
            self.note(sign or f"{caller} drew from a generator that is older than the run")
            self.sign_of_draw[id(generator)] = None
        return original(generator, *bits)


_DETECTOR = Inherited[Detector](lambda detector: detector)


def active_detector() -> Detector | None:
    """Return the detector of the run that this code is a part of, if there is one."""
    found = _DETECTOR.get()
    return found if found and found.is_active else None


_HOOKS = Hooks(lambda: (*python_hooks(Detector), *_DETECTOR.hooks()), active_detector)


@contextlib.contextmanager
def reporting_to(detector: Detector) -> Iterator[None]:
    """Have the hooks tell `detector` what this block, and the threads that it starts, draw."""
    try:
        with _DETECTOR.being(detector), _HOOKS:
            yield
    finally:
        detector.is_active = False
    detector.check_pending()


def _caller(in_imports: bool = False) -> str | None:
    """Name the line that is asking for randomness, or return None if the request is harmless.

    It is harmless if it comes from ibc-sim, from Python's own modules or from numba, if it is for
    a library's UUID, or, unless `in_imports`, if it is made while a module is being imported.
    """
    frame, modules, place, is_for_uuid = inspect.currentframe(), [], None, False
    while frame := frame and frame.f_back:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if is_ours(module) and not frame.f_globals["__name__"].startswith((*HOOKING, __name__)):
            break
        is_for_uuid |= module == "uuid"
        if module not in ("ibc", "random", "secrets", "uuid"):
            modules.append(module)
            if place is None and module not in ("numpy", "scipy"):
                place = f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno},"
    if not modules or modules[0] in sys.stdlib_module_names or "numba" in modules:
        return None
    if ("importlib" in modules and not in_imports) or (is_for_uuid and not is_users(modules[0])):
        return None
    return place or modules[0]


def _being_seeded() -> Any:
    """Find the NumPy bit generator that is being made, if any, among the newest objects first."""
    for generation in range(len(gc.get_count())):
        for each in reversed(gc.get_objects(generation)):
            if not issubclass(type(each), np.random.BitGenerator) or each.seed_seq is not None:
                continue
            # A twister that was seeded in the old way has no seed sequence either.
            if not (isinstance(each, np.random.MT19937) and each.state["state"]["key"].any()):
                return each
    return None
