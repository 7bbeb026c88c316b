"""An algorithm on a generator's bits. To all that runs or walks it, it draws only the seed."""

import functools
import math
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import IbcError, IbcWarning, InputError, LimitError, TapeTooShortError, quoted
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    RefinedAlgorithm,
    SourceHandle,
    as_algorithm,
    functions_of,
    ready,
)
from ibc.model.algorithm_as_maps import Algorithm, Context, Draws
from ibc.model.audit import Meter
from ibc.model.oracle import Oracle, Points, oracle_or_none
from ibc.showing.table_cells import count
from ibc.sources.bit_source import BitSource, source_of_word, source_or_default
from ibc.sources.drawing_methods import Ahead
from ibc.sources.exact_choices import Branch
from ibc.stretching.generators import Generator, KWise, Nisan
from ibc.uncounted.callers import Callers, place_of
from ibc.uncounted.detector import active_detector

MAX_SEED_BITS = 1 << 28
# NumPy's methods that take a fixed number of bits, or leave their drawing to another method.
_FIXED = {"random", "uniform", "bytes", "rand", "random_sample", "random_integers", "spawn"}
_FIXED |= {"seed", "get_state", "set_state"}


class Forwarding(Context):
    """Leaves f and the ledger to another context. States are ignored, and subroutines called."""

    def __init__(self, outer: Context) -> None:
        self.outer, self.has_oracle = outer, outer.has_oracle

    def draw(self, kind: Draws) -> Any:
        if kind != "bits":
            raise InputError(
                f"the algorithm draws random {kind}, and only bits can be stretched or searched. "
                "source.as_random().random() makes a float of 53 bits."
            )
        return self.word(1)

    def bit(self) -> int:
        return self.word(1)

    def evaluate(self, point: Any) -> Any:
        return self.outer.evaluate(point)

    def evaluate_many(self, points: Points) -> Points:
        return self.outer.evaluate_many(points)

    def pad(self, point: Any) -> None:
        self.outer.pad(point)

    def price(self, point: Any) -> int | float:
        return self.outer.price(point)

    def note(self, work: Ledger) -> None:
        self.outer.note(work)


class _OnBits(Forwarding):
    """One run on the next `length` bits of a source.

    `varying` is the first draw that takes a varying number of bits, with its line.
    """

    def __init__(self, outer: Context, owner: "Stretched", bits: BitSource, length: int) -> None:
        super().__init__(outer)
        self._owner, self._bits, self.left = owner, bits, length
        self.varying = ""
        self.failure: IbcError | None = None

    def word(self, bits: int) -> int:
        if bits > self.left:
            self.failure = self._owner.past_the_end(bits - self.left, self.varying)
            raise self.failure
        self.left -= bits
        return self._bits.word(bits)

    def ahead(self) -> Ahead:
        return self._bits.stream, self._bits.position, self.left

    def skip(self, bits: int) -> None:
        self.left -= bits
        self._bits.take(bits)

    def choose(self, branch: Branch) -> int:
        if not self.varying and not branch.takes_fixed_bits:
            self.varies(str(branch))
        return branch.draw(self.word)

    def varies(self, draw: str) -> None:
        if not self.varying:
            file, line = self._owner.callers.now()[:2]
            self.varying = f"{draw} at {place_of(file, line)}"

    def numpy(self, generator: Any) -> Any:
        generator.__class__ = _noting(generator.__class__)
        return generator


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
def _noting(kind: type) -> type:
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


@attrs.define
class _Seen:
    """What the runs of one audit or one analysis have shown so far."""

    used: int
    has_warned: bool = False


class Stretched(RefinedAlgorithm):
    """What `stretch` and `repeated` return. It can be called as a function of (source, f) too."""

    def __init__(self, algorithm: AnyAlgorithm, generator: Generator, repeats: bool) -> None:
        inner = as_algorithm(algorithm)
        if isinstance(inner, Algorithm) and inner.draws in ("numbers", "reals"):
            raise InputError(f"only bits can be stretched, and this one draws {inner.draws}.")
        if generator.seed_bits > MAX_SEED_BITS:
            raise LimitError(
                f"this generator's seed has {count(generator.seed_bits)} bits, which is past the "
                "limit of 2^28. Ask less of it."
            )
        super().__init__(self.__call__)
        # The attributes of the base class are frozen.
        vars(self).update(inner=inner, generator=generator, repeats=repeats)
        vars(self).update(
            callers=Callers.of(functions_of(inner)), _seen=weakref.WeakKeyDictionary()
        )

    inner: Algorithm | RefinedAlgorithm
    generator: Generator
    repeats: bool
    callers: Callers
    _seen: weakref.WeakKeyDictionary[Any, _Seen]

    def __repr__(self) -> str:
        return f"{'repeated' if self.repeats else 'stretch'}({self.inner!r}, {self.generator!r})"

    def __call__(self, source: Any, f: Any = None) -> Any:
        if isinstance(source, SourceHandle):
            if f is not None and getattr(f, "_context", None) is not source._context:
                raise InputError("pass a stretched algorithm the f that came with the source.")
            return self._carry_out(source._context)
        oracle = oracle_or_none(f if f is None or isinstance(f, Oracle) else Oracle(f))
        return self._carry_out(Meter(oracle, source_or_default(source), math.inf, math.inf))

    def _carry_out(self, context: Context) -> Any:
        length = self.generator.seed_bits
        # A walk gets the seed bit by bit, since it would take a wide word for a range.
        seed = context.word(length) if context.ahead() else Context.word(context, length)
        bits = self.generator.source(source_of_word(seed, length))
        if not self.repeats:
            return self._once(context, bits, self.generator.bits)
        assert isinstance(self.generator, KWise)
        width, words = self.generator.width, self.generator.words
        with ready(self.inner):
            return tuple([self._once(context, bits, width) for _ in range(words)])

    def _once(self, context: Context, bits: BitSource, length: int) -> Any:
        run = _OnBits(context, self, bits, length)
        try:
            output = self.inner._carry_out(run)
        except Exception:
            if run.failure is None:
                raise
        if run.failure is not None:  # even if the algorithm caught it
            raise run.failure from None
        # Nisan's promise does not need fixed places, and each repetition starts at its own word.
        if not (self.repeats or isinstance(self.generator, Nisan) or self.generator.is_the_seed):
            self._check_places(run.varying, length - run.left)
        bits.take(run.left)
        run.left = 0
        return output

    def _check_places(self, varying: str, used: int) -> None:
        detector = active_detector()
        seen = self._seen.setdefault(detector, _Seen(used)) if detector else _Seen(used)
        if seen.has_warned or not (varying or used != seen.used):
            return
        seen.has_warned = True
        cause = (
            f"{varying} takes a varying number of bits, and shifts all that follow"
            if varying
            else f"one run drew {count(seen.used)} bits and another {count(used)}, so a draw may "
            "shift those that follow"
        )
        warnings.warn(
            f"the promise of {self.generator!r} is about bits in fixed places, and may not hold "
            f"here: {cause}. {_FIXED_DRAWS}",
            IbcWarning,
            stacklevel=2,
        )

    def past_the_end(self, missing: int, varying: str) -> IbcError:
        """Word the error for a draw that lacks this number of bits."""
        generator: Any = self.generator
        has = generator.width if self.repeats else generator.bits
        size = "words · width (--words)" if isinstance(generator, KWise) else "its bits"
        advice = (
            f" {varying} may go on for ever on bits that are not independent. {_FIXED_DRAWS}"
            if varying and not self.repeats and not isinstance(generator, Nisan)
            else f" {varying} takes a varying number, so allow it plenty." * bool(varying)
        )
        return PastTheEndError(
            has + missing,
            has,
            f"the algorithm drew past the end of {'a word of ' * self.repeats}{generator!r}: it "
            f"needs at least {count(has + missing)} bits, and has {count(has)}. Make "
            f"{'the width' if self.repeats else size} at least the most bits that a run draws. "
            f"The ledger of run, or ibc audit, counts those of one.{advice}",
        )


_FIXED_DRAWS = "Draw a fixed number each time, as bit(), word(n) and getrandbits(n) do."


class PastTheEndError(InputError, TapeTooShortError):
    """A generator is too short. That is a tape that runs out, and a size that is wrong."""

    def __init__(self, needed: int, present: int, message: str) -> None:
        Exception.__init__(self, needed, present, message)
        self.needed, self.present = needed, present

    def __str__(self) -> str:
        return str(self.args[2])


def stretch(algorithm: AnyAlgorithm, generator: Generator) -> RefinedAlgorithm:
    """Return an algorithm that draws a seed, and runs the other on the generator's bits.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        It draws only bits. Its states and subroutines are not used, since all rests on the seed.
    generator : KWise, SmallBias or Nisan

    Returns
    -------
    RefinedAlgorithm
        A run of it raises `InputError` if it draws past the generator's end. On a `KWise` or a
        `SmallBias` it warns of draws that take a varying number of bits, such as `below(3)`.

    Examples
    --------
    >>> from ibc import KWise, analyse, stretch
    >>> def heads(source):
    ...     return sum(source.bit() for _ in range(100))
    >>> found = analyse(stretch(heads, KWise(2, 100)))
    >>> print(found.expected_bits, found.mean(), found.central_moment(2))
    7 50 25
    """
    if not isinstance(generator, Generator):
        raise InputError(
            f"a generator is a KWise, a SmallBias or a Nisan, such as KWise(2, 1000), not "
            f"{quoted(generator)}."
        )
    return Stretched(algorithm, generator, repeats=False)


def repeated(algorithm: AnyAlgorithm, generator: KWise) -> RefinedAlgorithm:
    """Return an algorithm that runs the other once on each word, and gives the tuple of outputs.

    Any k of the outputs are independent, and each has the algorithm's own law. That holds for draws
    of varying length too, as long as no run needs more than a word.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        It draws only bits, and at most `width` of them.
    generator : KWise

    Returns
    -------
    RefinedAlgorithm

    Examples
    --------
    >>> from ibc import BitSource, KWise, repeated, run
    >>> samples = repeated(lambda source: source.as_random().random(), KWise(2, 10_000, width=53))
    >>> audit = run(samples, BitSource.from_seed(0))
    >>> len(audit.value), audit.ledger.bits
    (10000, 106)
    """
    if not isinstance(generator, KWise):
        raise InputError(
            f"repeated takes a KWise(k, runs, width=the bits of a run), not {quoted(generator)}."
        )
    return Stretched(algorithm, generator, repeats=True)
