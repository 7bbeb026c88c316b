"""Serve a function that takes no source: the generators that it calls draw from ours instead.

Every generator counts as ideal, except one that the function itself seeds. That one is
deterministic, and keeps its own numbers. Its seed may have come from the clock, so that is noted.
"""

import contextlib
import contextvars
import functools
import inspect
import itertools
import os
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ibc.core.errors import InputError
from ibc.hooks.listeners import GLOBAL, Random
from ibc.hooks.replacing import Function, Hooks, Row, as_its_class_has_it
from ibc.sources.byte_streams import urandom
from ibc.sources.drawing_methods import DrawingMethods
from ibc.uncounted.callers import HOUSEKEEPING, IMPORT, Callers, place_of
from ibc.uncounted.detector import FIXED, RESET, TWINS, active_detector
from ibc.uncounted.generator_states import state_of
from ibc.uncounted.module_globals import BOUND_METHODS, Names, globals_of_kinds, is_method_of
from ibc.uncounted.reachable_generators import generators_of

_NUMPYS = np.random.Generator, np.random.RandomState
_DEFAULT_RNG = np.random.default_rng
_COPIES = (
    "the function saves, restores or copies a generator whose numbers are to come from the source. "
    "Remove that call, or seed the generator in the function."
)
_running = contextvars.ContextVar["_Run | None"]("redirected run", default=None)


class _Run:
    """The listener of one run. `older` has the ids of NumPy's generators that are redirected.

    `seeded` and `drawn` hold, by their ids, the generators that the run has seeded, and those whose
    draws it has taken.
    """

    def __init__(self, source: DrawingMethods, older: set[int], callers: Callers) -> None:
        self.source, self.older, self.callers = source, older, callers
        self.seeded, self.drawn = dict[int, Any](), dict[int, Any]()
        self._python = source.as_random()
        # For each seed that the system gave NumPy, the bit generators that were made of it.
        self._unseeded: dict[int, dict[Any, Any]] = {}

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return self.source.as_generator()

    @functools.cached_property
    def _random_state(self) -> np.random.RandomState:
        return self.source.as_random_state()

    def _takes(self, generator: object = None) -> bool:
        """Say whether a draw is ours. One for an import or a temporary name is not."""
        is_incidental = self.callers.now().through & (IMPORT | HOUSEKEEPING)
        return not is_incidental and id(generator) not in self.seeded

    def _takes_a_draw(self, generator: Any, is_ours: bool = True) -> bool:
        """Say so of a draw, and note why its numbers may not be the independent ones we take."""
        if not self._takes():
            return False
        if not is_ours or id(generator) in self.seeded:
            self._note(FIXED)
            return False
        stream = getattr(generator, "_bit_generator", generator)
        if id(stream) not in self.drawn:
            if self.drawn and _is_twin(stream, self.drawn.values()):
                self._note(TWINS)
            self.drawn[id(stream)] = stream
        return True

    def _note(self, sign: str) -> None:
        if detector := active_detector():
            detector.note(f"{place_of(*self.callers.now()[:2])} {sign}")

    def seed(self, original: Function, generator: Any, /, *seed: Any, **more: Any) -> Any:
        if any(each is not None for each in (*seed[:1], more.get("a"), more.get("seed"))):
            if not isinstance(generator, random.SystemRandom):
                self.seeded[id(generator)] = generator
                if detector := active_detector():
                    detector.seeded.add(id(generator))
                if id(getattr(generator, "_bit_generator", generator)) in self.drawn:
                    self._note(RESET)
        elif self._takes():
            self.seeded.pop(id(generator), None)
            if generator is GLOBAL or id(generator) in self.older:
                return None
        return original(generator, *seed, **more)

    def python(
        self, name: str, original: Function, generator: Any, /, *given: Any, **more: Any
    ) -> Any:
        if self._takes_a_draw(generator):
            return getattr(self._python, name)(*given, **more)
        return original(generator, *given, **more)

    def sample(self, original: Function, generator: Any, /, *given: Any, **more: Any) -> Any:
        if type(generator) in (Random, random.SystemRandom):
            return self.python("sample", original, generator, *given, **more)
        return original(generator, *given, **more)

    def numpy_entropy(self, original: Function, /, bits: int) -> int:
        """Give NumPy a real seed, and remember it, so that its generator is known as unseeded."""
        with _being(None):
            self._unseeded[entropy := original(bits)] = {}
        return int(entropy)

    def has(self, generator: Any) -> bool:
        """Say whether one of NumPy's generators is older than the run, or was made unseeded."""
        if id(generator) in self.older or not self._unseeded or type(generator) not in _NUMPYS:
            return id(generator) in self.older
        seeds = getattr(bits := generator._bit_generator, "seed_seq", None)
        entropy = getattr(seeds, "entropy", None)
        if type(entropy) is not int or entropy not in self._unseeded:
            return False
        if self._unseeded[entropy].setdefault(seeds.spawn_key, bits) is not bits:  # type: ignore[union-attr]
            raise InputError(_COPIES)
        return True

    def numpy(
        self, name: str, original: Function, generator: Any, /, *given: Any, **more: Any
    ) -> Any:
        is_ours = self.has(generator)
        if name == "bit_generator" or type(generator) not in _NUMPYS:
            is_taken = is_ours and self._takes(generator)
        else:
            is_taken = self._takes_a_draw(generator, is_ours)
        if not is_taken:
            return original(generator, *given, **more)
        is_new = isinstance(generator, np.random.Generator)
        found = getattr(self._generator if is_new else self._random_state, name)
        return found(*given, **more) if callable(found) else found

    def default_rng(self, original: Function, /, seed: Any = None) -> Any:
        return self._generator if seed is None and self._takes() else original(seed)

    def state(self, original: Function, generator: Any, /, *given: Any, **more: Any) -> Any:
        is_ours = isinstance(generator, Random) or self.has(generator)
        if is_ours and self._takes(generator):
            raise InputError(_COPIES)
        return original(generator, *given, **more)

    def entropy(self, original: Function, /, count: Any) -> Any:
        return self._python.randbytes(count) if self._takes() else original(count)


@contextlib.contextmanager
def _being(run: _Run | None) -> Iterator[None]:
    token = _running.set(run)
    try:
        yield
    finally:
        _running.reset(token)


def _is_twin(stream: Any, others: Iterable[Any]) -> bool:
    """Say whether a generator would repeat another's numbers."""
    with _being(None):
        return (origin := _origin(stream)) is not None and origin in map(_origin, others)


def _origin(stream: Any) -> object:
    """Return a generator's seed if it has kept that, as NumPy's newer ones do, or its state."""
    if isinstance(seeds := getattr(stream, "seed_seq", None), np.random.SeedSequence):
        return type(stream), seeds.pool.tobytes()
    return state_of(stream)


def is_redirected(value: Any) -> bool:
    """Say whether a generator or a function draws from the source now, and so has no state."""
    if (run := _running.get()) is None or id(value) in run.seeded:
        return False
    is_pythons = type(value) in (Random, random.SystemRandom)
    return is_pythons or id(value) in run.older or value is urandom or value is _DEFAULT_RNG


def redirected_source() -> DrawingMethods | None:
    """Return the source that the running code's generators draw from, if they are redirected."""
    return None if (run := _running.get()) is None else run.source


def redirected_to(source: DrawingMethods) -> contextlib.AbstractContextManager[None]:
    """If the generators are redirected, have them draw from another source for a while."""
    if (outer := _running.get()) is None:
        return contextlib.nullcontext()
    inner = _Run(source, outer.older, outer.callers)
    inner.seeded, inner.drawn = dict(outer.seeded), outer.drawn
    return _being(inner)


@functools.cache
def _named(hook: Callable[..., Any], name: str) -> Function:
    return lambda run, *given, **more: hook(run, name, *given, **more)


def _rows(function: Callable[..., Any]) -> Iterator[Row]:
    for kind, name in itertools.product(
        (Random, random.SystemRandom), ("random", "getrandbits", "_randbelow")
    ):
        yield kind, name, _named(_Run.python, name)
    for kind in _NUMPYS:
        for name, value in vars(kind).items():
            if name in ("__getstate__", "__reduce__", "get_state", "set_state"):
                yield kind, name, _Run.state
            elif name == "bit_generator" or (callable(value) and name[0] != "_"):
                yield kind, name, _Run.seed if name == "seed" else _named(_Run.numpy, name)
    yield from ((Random, name, _Run.state) for name in ("getstate", "setstate"))
    yield from ((Random, "seed", _Run.seed), (os, "urandom", _Run.entropy))
    yield from ((random, "_urandom", _Run.entropy), (Random, "sample", _Run.sample))
    yield np.random.bit_generator, "randbits", _Run.numpy_entropy
    own = Names(getattr(inspect.unwrap(function), "__globals__", {}))
    for owner, name, value in globals_of_kinds(BOUND_METHODS | {type(_DEFAULT_RNG)}, own):
        if owner is np.random.bit_generator:
            continue
        if value is _DEFAULT_RNG:
            yield owner, name, _Run.default_rng
        elif value is urandom and owner not in (os, random):
            yield owner, name, _Run.entropy
        elif type(value) in BOUND_METHODS and is_method_of(value, (Random, *_NUMPYS)):
            yield owner, name, as_its_class_has_it


class Redirection:
    """Runs one function. Entering it once, around many runs, saves placing the hooks for each."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function, self._callers = function, Callers.of([function])
        self._hooks = Hooks(lambda: _rows(function), _running.get)
        self._older: set[int] | None = None

    @contextlib.contextmanager
    def in_place(self) -> Iterator[set[int]]:
        """Keep the hooks in place, and yield the ids of the generators that the function holds."""
        before = self._older
        if (older := before) is None:
            held = [np.random.mtrand._rand, *(x for _, x in generators_of([self._function]))]
            older = self._older = {id(each) for each in held if type(each) in _NUMPYS}
        try:
            with self._hooks:
                if before is None:
                    self._note_hidden_entropy()
                yield older
        finally:
            self._older = before

    def _note_hidden_entropy(self) -> None:
        """No hook can reach a reference to `os.urandom` that is held outside a module."""
        names = [name for name, each in generators_of([self._function]) if each is urandom]
        if names and (detector := active_detector()):
            detector.note(f"`{names[0]}` holds os.urandom itself, whose bytes cannot be followed")

    def call(self, source: DrawingMethods) -> Any:
        """Return the function's output on the source's bits."""
        with self.in_place() as older:
            # `gauss` makes two numbers at a time. The second must not pass from run to run.
            spare, vars(GLOBAL)["gauss_next"] = vars(GLOBAL)["gauss_next"], None
            token = _running.set(run := _Run(source, older, self._callers))
            try:
                output = self._function()
                if issubclass(type(output), Iterator) and (detector := active_detector()):
                    detector.note("the function returned an iterator, which may draw after the run")
                return output
            finally:
                _running.reset(token)
                for each in run.drawn.values():
                    if isinstance(each, Random):
                        vars(each)["gauss_next"] = None
                vars(GLOBAL)["gauss_next"] = spare
