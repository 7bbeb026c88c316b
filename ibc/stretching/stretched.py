"""An algorithm on a generator's bits. To all that runs or walks it, it draws only the seed."""

import functools
import math
from typing import Any

from ibc.core.errors import IbcError, InputError, LimitError, TapeTooShortError, quoted, shortened
from ibc.core.rationals import binary_digits
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    RefinedAlgorithm,
    SourceHandle,
    as_algorithm,
    functions_of,
    ready,
    signs_of_a_misplaced_source,
)
from ibc.model.algorithm_as_maps import Algorithm, Context, Draws
from ibc.model.audit import Meter
from ibc.model.oracle import Oracle, Points, oracle_or_none
from ibc.showing.table_cells import count
from ibc.sources.bit_source import BitSource, source_of_word, source_or_default
from ibc.sources.drawing_methods import DOUBLE_BITS, Ahead
from ibc.sources.exact_choices import Branch
from ibc.stretching.generators import Generator, KWise, Nisan
from ibc.stretching.places import FIXED_DRAWS, FIXED_FLOATS, check_places, noting
from ibc.uncounted.callers import Callers, place_of
from ibc.uncounted.detector import active_detector

MAX_SEED_BITS = 1 << 28
_SHOWN_BITS = 64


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

    `varying` is the first draw that takes a varying number of bits, with its line. `misplaced`
    says why bits may have left their places.
    """

    def __init__(self, outer: Context, owner: "Stretched", bits: BitSource, length: int) -> None:
        super().__init__(outer)
        self._owner, self._bits, self.left = owner, bits, length
        self.varying = self.misplaced = ""
        self.has_ended = False
        self._width = getattr(owner.generator, "width", 1) if owner.minds_places else 1
        self.failure: IbcError | None = None

    def word(self, bits: int) -> int:
        if bits > self.left:
            if self.has_ended:
                raise InputError(
                    "the algorithm drew after it had returned. Finish the work before returning: "
                    "return a list, not a generator or a function that draws."
                )
            self.failure = self._owner.past_the_end(bits - self.left, self.varying)
            raise self.failure
        if bits and -self.left % self._width > -bits % self._width:
            self.misplaced = self.misplaced or (
                f"a draw of {bits} bits at {self._line()} starts inside one word and ends in "
                "another. Give all draws the size of a word, or take the width 1 and a larger k."
            )
        self.left -= bits
        return self._bits.word(bits)

    def double(self) -> float:
        if self._owner.minds_places and not self.varying:
            module, _, method = self._owner.callers.now().function.rpartition(".")
            if module == "random.Random" and method not in FIXED_FLOATS:
                self.varies(method)
            elif method == "gauss" and self._width == DOUBLE_BITS:
                self.misplaced = self.misplaced or (
                    f"gauss at {self._line()} makes each two numbers of two words. Take the width "
                    f"{2 * DOUBLE_BITS}, or twice the k."
                )
        return super().double()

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
            self.varying = f"{draw} at {self._line()}"
            self.misplaced = (
                f"{self.varying} takes a varying number of bits, and shifts all that follow. "
                f"{FIXED_DRAWS}"
            )

    def _line(self) -> str:
        return place_of(*self._owner.callers.now()[:2])

    def numpy(self, generator: Any) -> Any:
        generator.__class__ = noting(generator.__class__)
        return generator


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
        callers = Callers.of(functions_of(inner))
        vars(self).update(inner=inner, generator=generator, repeats=repeats, callers=callers)

    inner: Algorithm | RefinedAlgorithm
    generator: Generator
    repeats: bool
    callers: Callers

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
        generator, length = self.generator, self.generator.seed_bits
        # A walk gets the seed bit by bit, since it would take a wide word for a range.
        seed = context.word(length) if context.ahead() else Context.word(context, length)
        bits = generator.source(source_of_word(seed, length))
        try:
            if not (self.repeats and isinstance(generator, KWise)):
                return self._once(context, bits, generator.bits)
            with ready(self.inner):
                words = range(generator.words)
                return tuple([self._once(context, bits, generator.width) for _ in words])
        except Exception as error:
            # Some seeds give bits that a fair coin hardly ever would, such as only zeros.
            shown = shortened(binary_digits(seed, length), _SHOWN_BITS)
            error.add_note(f"This was on the seed {shown} of {generator!r}.")
            raise

    def _once(self, context: Context, bits: BitSource, length: int) -> Any:
        run = _OnBits(context, self, bits, length)
        try:
            output = self.inner._carry_out(run)
        except Exception:
            if run.failure is None:
                raise
        if run.failure is not None:  # even if the algorithm caught it
            raise run.failure from None
        if self.minds_places:
            # An algorithm may be stretched anew on each run, so it is known by its code.
            codes: Any = tuple(
                [getattr(each, "__code__", type(each)) for each in functions_of(self)]
            )
            check_places(codes, self.generator, run.misplaced, length - run.left)
        if run.left == length and (detector := active_detector()):
            detector.signs |= dict.fromkeys(signs_of_a_misplaced_source(self))
        bits.take(run.left)
        run.left, run.has_ended = 0, True
        return output

    @functools.cached_property
    def minds_places(self) -> bool:
        """Nisan's promise needs no fixed places, and each repetition starts at its own word."""
        return not (self.repeats or isinstance(self.generator, Nisan) or self.generator.is_the_seed)

    def past_the_end(self, missing: int, varying: str) -> IbcError:
        """Word the error for a draw that lacks this number of bits."""
        generator: Any = self.generator
        has = generator.width if self.repeats else generator.bits
        size = "words · width (--words)" if isinstance(generator, KWise) else "its bits"
        advice = (
            f" {varying} may go on for ever on bits that are not independent. {FIXED_DRAWS}"
            if varying and self.minds_places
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

    Raises
    ------
    InputError
        If the algorithm draws random numbers, or `generator` is none.
    LimitError
        If the seed has more than 2²⁸ bits.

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

    Raises
    ------
    InputError, LimitError
        As for `stretch`.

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
