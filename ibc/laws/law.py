"""The law of an algorithm's output and its expected cost, and the answers that follow from them.

Probabilities are rational, and a float is taken as the rational that it is. Where the walk was cut
every answer is a pair of bounds.
"""

import collections
import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from fractions import Fraction
from typing import Any, Self

import attrs

from ibc.core.copying_and_hashing import as_outcome
from ibc.core.errors import IbcError, IbcWarning, InputError, quoted, whole_number
from ibc.core.exact_or_bounded import Bounds
from ibc.core.rationals import Number, as_fraction, brief, in_full
from ibc.laws.bias import Bias, bias_of
from ibc.laws.walk_setup import Totals
from ibc.showing.output_formatting import label_of

Range = tuple[float, float]

ANY_OUTPUT = (-math.inf, math.inf)

# The most by which a given law's probabilities may fail to sum to 1, since floats are rounded.
_ROUNDING = Fraction(1, 10**9)


@attrs.frozen(kw_only=True, repr=False)
class LawAndCost:
    """The fields of an `Analysis`, which documents them, and the answers that follow from them.

    The page and the figure take this class, so that `Analysis` can import them.
    """

    law: Mapping[Any, Fraction]
    unexplored: Fraction
    expected_cost: Bounds
    expected_evaluations: Bounds
    expected_bits: Bounds
    never_stops: Fraction = Fraction(0)
    states: int = 0
    rests_on_promises: bool = False
    cut_by: tuple[str, ...] = ()
    uncounted: tuple[str, ...] = ()
    subroutines: int = 0
    promises_checked: bool = True
    not_followed: str = ""

    @classmethod
    def of(
        cls, totals: Totals, uncounted: Iterable[str] = (), promises_checked: bool = True
    ) -> Self:
        """Put a walk's totals in order, and bound what it did not see."""

        def bounds(low: Number) -> Bounds:
            return Bounds(low, math.inf if totals.unexplored else low)

        return cls(
            law={output: totals.law[output] for output in in_order(totals.law)},
            unexplored=totals.unexplored,
            expected_cost=bounds(totals.cost),
            expected_evaluations=bounds(totals.evaluations),
            expected_bits=bounds(totals.bits),
            never_stops=totals.never_stops,
            states=totals.states,
            rests_on_promises=totals.rests_on_promises,
            cut_by=tuple(sorted(totals.cut_by)),
            uncounted=tuple(uncounted),
            subroutines=totals.subroutines,
            promises_checked=promises_checked,
            not_followed=totals.not_followed if totals.unexplored else "",
        )

    @property
    def exact(self) -> bool:
        """Whether nothing was cut, so that every answer is a number."""
        return not self.unexplored

    @property
    def has_mean(self) -> bool:
        """Whether, as far as was seen, every run ends in a real number."""
        return not self.never_stops and all(isinstance(x, Fraction) for x in self.law)

    def probability(self, output: Any) -> Bounds:
        """P(Ŝ = output).

        Parameters
        ----------
        output : object
            A list or an array stands for its tuple.

        Returns
        -------
        Bounds
        """
        known = self.law.get(as_outcome(output), Fraction(0))
        return Bounds(known, known + self.unexplored)

    def distance(self, law: Mapping[Any, Any] | Iterable[Any]) -> Bounds:
        """The total variation distance to a law: the most that an event's probabilities differ.

        Parameters
        ----------
        law : mapping or iterable
            Outputs with their probabilities, or outputs that are equally likely.

        Returns
        -------
        Bounds

        Raises
        ------
        InputError
            If the probabilities are negative, or do not sum to 1.

        Examples
        --------
        >>> from ibc import analyse
        >>> print(analyse(lambda source: source.word(3) % 6).distance(range(6)))
        1/6
        """
        theirs = _as_law(law)
        if self.exact and self.law and theirs.keys().isdisjoint(self.law):
            warnings.warn(
                "the two laws have no output in common. A list is taken as outputs that are "
                "equally likely: give probabilities as a mapping from the outputs.",
                IbcWarning,
                stacklevel=2,
            )
        gaps = (p - theirs.get(output, 0) for output, p in self.law.items())
        low = sum((gap for gap in gaps if gap > 0), self.never_stops)
        return Bounds(low, low + self.unexplored)

    def bias(self, outputs: Iterable[Any] | None = None) -> Bias:
        """Say how the law departs from the uniform one.

        Parameters
        ----------
        outputs : iterable, optional
            Those that should be equally likely. If left out, those that came. What can never come
            is then sought among the integers between them, or among the orders of their items.

        Returns
        -------
        Bias

        Raises
        ------
        IbcError
            If no output was seen.

        Examples
        --------
        >>> from ibc import analyse
        >>> bias = analyse(lambda source: source.word(32) % 62).bias()
        >>> print(bias.distance, bias.likeliest, bias.least_likely, bias.ratio)
        29/33285996544 0 4 69273667/69273666
        """
        if not self.law:
            raise IbcError("no path came to an output, so there is no bias to describe.")
        wanted = None if outputs is None else _as_law(outputs)
        if wanted is not None and len(set(wanted.values())) > 1:
            raise InputError("bias takes each output once. For another law, use distance.")
        return bias_of(self.law, self.unexplored, wanted, self.distance(wanted or list(self.law)))

    def entropy(self) -> Bounds:
        """The entropy of the output in bits, in floats. No algorithm draws fewer on average.

        Never to stop counts as one more output.
        """
        from flint import arb, ctx, fmpq

        masses = collections.Counter([*self.law.values(), self.never_stops])
        # The entropy is least if all that is unexplored goes to the likeliest output.
        largest = max(masses)
        masses[largest] -= 1
        masses[largest + self.unexplored] += 1
        with ctx.workprec(128):
            total = arb(0)
            for mass, count in masses.items():
                if mass and count:
                    p, rest = (arb(fmpq(*x.as_integer_ratio())) for x in (mass, mass - 1))
                    total -= count * p * (p.log() if 2 * mass < 1 else rest.log1p())
            entropy = float(total / arb(2).log())
        return (
            Bounds(entropy, entropy) if self.exact else Bounds(math.nextafter(entropy, 0), math.inf)
        )

    def mean(self, outputs: Range = ANY_OUTPUT) -> Bounds:
        """E Ŝ.

        Parameters
        ----------
        outputs : (low, high), optional
            Your promise about every output. It makes the bounds finite where the tree was cut.

        Returns
        -------
        Bounds

        Raises
        ------
        IbcError
            If an output is no number or breaks the promise, or the algorithm may never stop.
        """
        return self._expectation(lambda output: output, *self._range(outputs))

    def central_moment(self, order: int = 2) -> Bounds:
        """E(Ŝ − E Ŝ)^order. Where the tree was cut, no more is known than its sign.

        Parameters
        ----------
        order : int, optional

        Returns
        -------
        Bounds
        """
        order, mean = whole_number("the order", order, 1), self.mean()
        if self.unexplored:
            return Bounds(-math.inf if order % 2 else Fraction(0), math.inf)
        return self._expectation(lambda output: (output - mean.value) ** order, 0, 0)

    def squared_error(self, solution: Any, outputs: Range = ANY_OUTPUT) -> Bounds:
        """E|S(f) − Ŝ|², for the solution S(f).

        Parameters
        ----------
        solution : real number
        outputs : (low, high), optional
            As for `mean`.

        Returns
        -------
        Bounds
        """
        true = as_fraction("the solution", solution)
        low, high = (x if x in ANY_OUTPUT else x - true for x in self._range(outputs))
        nearest, farthest = max(low, -high, 0), max(-low, high)
        return self._expectation(lambda output: (output - true) ** 2, nearest**2, farthest**2)

    def error(self, solution: Any, outputs: Range = ANY_OUTPUT) -> Bounds:
        """e(A, f), the root of `squared_error`, in floats.

        Parameters
        ----------
        solution, outputs
            As for `squared_error`.

        Returns
        -------
        Bounds
        """
        return self.squared_error(solution, outputs).root()

    def labels(self) -> list[str]:
        """The outputs as text, in the order of `law`. No two are alike."""
        return labels_of(self.law)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of `ibc analyse`: fractions as text, and None for what is not exact."""
        counts = ("expected_bits", "expected_evaluations", "expected_cost")
        answers = {name: getattr(self, name) for name in counts}
        answers |= {"mean": self.mean()} if self.has_mean else {}
        entropy = self.entropy()
        return {
            "exact": self.exact,
            "law": dict(zip(self.labels(), map(in_full, self.law.values()), strict=True)),
            "mean": None,
            **{name: in_full(x.low) if self.exact else None for name, x in answers.items()},
            "entropy": entropy.low if self.exact else None,
            "unexplored": in_full(self.unexplored),
            "never_stops": in_full(self.never_stops),
            "states": self.states,
            "rests_on_promises": self.rests_on_promises,
            "promises_checked": self.promises_checked,
            "subroutines": self.subroutines,
            "not_followed": self.not_followed,
            "bias": self.bias().to_dict() if self.law else None,
            "cut_by": list(self.cut_by),
            "uncounted": list(self.uncounted),
            "at_least": {name: in_full(answers[name].low) for name in counts}
            | {"entropy": entropy.low},
        }

    def _range(self, outputs: Range) -> tuple[Number, Number]:
        if self.never_stops:
            raise IbcError(
                f"the algorithm never stops with the probability {brief(self.never_stops)}, so its "
                "output has no mean and no error. Use law or probability."
            )
        for output in self.law:
            as_fraction("for a mean or an error, an output", output)
        if not (isinstance(outputs, tuple | list) and len(outputs) == 2):
            raise InputError(f"outputs must be a pair (low, high), not {quoted(outputs)}.")
        low, high = (x if x in ANY_OUTPUT else as_fraction("a bound", x) for x in outputs)
        if low > high or not all(low <= output <= high for output in self.law):
            raise InputError(f"the outputs do not all lie in {outputs}. Widen that range.")
        return low, high

    def _expectation(self, of: Callable[[Fraction], Number], least: Number, most: Number) -> Bounds:
        known = sum((p * of(output) for output, p in self.law.items()), Fraction(0))
        if not self.unexplored:
            return Bounds(known, known)
        return Bounds(
            *(x if abs(x) == math.inf else known + self.unexplored * x for x in (least, most))
        )


def in_order(outputs: Collection[Any]) -> list[Any]:
    """Sort outputs, which may be of several kinds."""
    try:
        return sorted(outputs)
    except TypeError:
        return sorted(outputs, key=_by_kind)


def labels_of(outputs: Collection[Any]) -> list[str]:
    """Write outputs so that no two are alike."""
    labels = [label_of(output) for output in outputs]
    if len(set(labels)) < len(labels):
        labels = [in_full(x) if isinstance(x, Fraction) else repr(x) for x in outputs]
    if len(set(labels)) < len(labels):
        labels = [f"{label} #{number}" for number, label in enumerate(labels, 1)]
    return labels


def _by_kind(output: Hashable) -> tuple[Any, ...]:
    return (0, output) if isinstance(output, Fraction | float) else (1, repr(output))


def _as_law(law: Any) -> dict[Hashable, Fraction]:
    if not isinstance(law, Iterable):
        raise InputError(
            f"a law maps outputs to probabilities, or lists outputs: not {quoted(law)}."
        )
    if isinstance(law, Mapping):
        pairs = [(output, as_fraction("a probability", p)) for output, p in law.items()]
    else:
        outputs = list(law)
        pairs = [(output, Fraction(1, len(outputs))) for output in outputs]
    total = sum((p for _, p in pairs), Fraction(0))
    if abs(total - 1) > _ROUNDING or any(p < 0 for _, p in pairs):
        raise InputError(
            f"a law's probabilities are at least 0 and sum to 1, and these sum to {quoted(total)}."
        )
    merged: dict[Hashable, Fraction] = collections.defaultdict(Fraction)
    for output, probability in pairs:
        merged[as_outcome(output)] += probability / total
    return merged
