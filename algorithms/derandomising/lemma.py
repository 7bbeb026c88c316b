"""The derandomisation lemma, and the lower bound of Theorem 12 that follows from it."""

import math
import numbers
import warnings
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import IbcError, IbcWarning, InputError, LimitError, quoted
from ibc.core.rationals import as_fraction, brief, is_short_float
from ibc.laws.tree_walk import depth_first
from ibc.laws.walk_setup import Clock, WalkSetup, checked_limits
from ibc.laws.walks import totals_of
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    as_algorithm,
    functions_of,
    program_of,
    ready,
    takes_no_source,
)
from ibc.model.algorithm_as_maps import Algorithm, Context, algorithm_of
from ibc.model.oracle import Oracle, unit_cost
from ibc.showing.progress import Progress, reporting
from ibc.uncounted.callers import Callers
from ibc.uncounted.detection import detecting, is_detecting, warn_of


class CostBoundError(IbcError):
    """The cost bound k that was given to `derandomise` was false.

    Attributes
    ----------
    kept : Fraction
        P(cost ≤ 2k), which is below ½.

    Examples
    --------
    >>> from ibc import Oracle, run
    >>> try:
    ...     run(derandomise(lambda source, f: f(1) + f(2) + f(3), cost_bound=1), Oracle(abs))
    ... except CostBoundError as error:
    ...     print(error.kept)
    0
    """

    def __init__(self, kept: Fraction, k: int, cause: str = "") -> None:
        super().__init__(kept, k, cause)
        self.kept = kept

    def __str__(self) -> str:
        kept, k, cause = self.args
        return (
            f"the cost bound was false: a run costs at most {2 * k} with probability "
            f"{brief(kept)}, and an expected cost of at most {k} would make that at least 1/2."
            f"{cause} Give a larger bound."
        )


def derandomise(
    algorithm: AnyAlgorithm,
    cost_bound: Any,
    *,
    cost: Callable[[Any], int | float] = unit_cost,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
    **limits: Any,
) -> Algorithm:
    """Return the deterministic algorithm with the output E(Ŝ | cost ≤ 2k), k = ⌈cost_bound⌉.

    If `cost_bound` bounds the expected information cost, the error is at most √2 times that of
    `algorithm` (the paper has 2). For a (ψ, τ, φ) the cost is at most 2·4^k − 2 (the paper has
    2k·4^k), since shared prefixes are walked once. No evaluation that would pass 2k on its path is
    made. A refined algorithm is walked as `analyse` walks it, without padding: its bits are free,
    so they, and not k, decide the cost.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        It draws only bits. Its outputs are real numbers, or lists or arrays of them in one shape.
    cost_bound : real number
    cost : callable, optional
        The cost function that psi, tau and phi assume when they are called by hand. Under `run`
        it is the oracle's.
    time_limit, progress : optional
        As for `analyse`, for each run.
    **limits
        The others of `analyse`. Runs that they cut are dropped, as those that cost too much are.
        Unless they are given, a (ψ, τ, φ) has none, and nothing has `max_evaluations`.

    Returns
    -------
    Algorithm
        Its output is in fractions, or in floats, rounded once, if the outputs hold floats. A run
        of it warns of the probability that it drops, and of a bound that it finds to be false.

    Raises
    ------
    InputError
        If the algorithm draws random numbers, or the bound is not positive.
    CostBoundError
        From a run, if less than half of the probability is kept.
    LimitError
        From a run, if a limit is the cause of that.

    Examples
    --------
    >>> from algorithms import derandomise
    >>> from ibc import Oracle, run
    >>> def one_place(source, f):
    ...     return f(source.below(3))
    >>> audit = run(derandomise(one_place, cost_bound=1), Oracle(lambda x: x * x))
    >>> audit.value, audit.ledger.bits, audit.ledger.evaluations
    (Fraction(5, 3), 0, 3)
    """
    lemma = Lemma(algorithm, cost_bound, Clock(time_limit), limits)

    def program(context: Context) -> Any:
        with reporting(progress, "walking") as report:
            return attrs.evolve(lemma, clock=Clock(time_limit, report)).apply(context)[0]

    return algorithm_of(program, "nothing", Oracle(abs, cost).price)


def _random_bit_algorithm(algorithm: Any) -> AnyAlgorithm:
    checked = as_algorithm(algorithm)
    if getattr(checked, "draws", "bits") not in ("bits", "nothing"):
        raise InputError(
            "only a random-bit algorithm can be derandomised: one that draws random numbers has no "
            "deterministic form."
        )
    return checked


def _whole_bound(cost_bound: Any) -> int:
    if (k := math.ceil(as_fraction("cost_bound", cost_bound))) < 1:
        raise InputError(f"cost_bound must be positive, not {quoted(cost_bound)}.")
    return k


@attrs.define
class _Sums:
    """Sums over the paths of a walk, weighted by probability. `cost` is a lower bound."""

    outputs: Any = 0
    kept: Fraction = Fraction(0)
    cost: Fraction = Fraction(0)
    padding: Fraction = Fraction(0)
    met_other_limits: bool = False


@attrs.frozen
class Lemma:
    """The lemma, for one algorithm and the bound k on its expected cost."""

    algorithm: AnyAlgorithm = attrs.field(converter=_random_bit_algorithm)
    k: int = attrs.field(converter=_whole_bound)
    clock: Clock = attrs.Factory(Clock)
    limits: dict[str, Any] = attrs.field(factory=dict, converter=checked_limits)

    def apply(self, context: Context) -> tuple[Any, Fraction]:
        """Return the mean output of the runs that are kept, and their probability."""
        outputs = _Outputs()
        setup = WalkSetup(
            program=program_of(self.algorithm),
            callers=Callers.of(functions_of(self.algorithm)),
            evaluate=context.evaluate,
            price=context.price,
            note=context.note,
            has_oracle=context.has_oracle,
            outcome=outputs.read,
            recheck=False,
            is_recorded=takes_no_source(as_algorithm(self.algorithm)),
            budget=2 * self.k,
            max_evaluations=math.inf,
            clock=self.clock,
            # A walk that turns to ranges starts again, and evaluates again. So it does that only
            # for a word that it could never have enumerated.
            fewest_wide_ways=max(1 << 18, self.limits.get("max_runs", 0) + 1),
        )
        setup = attrs.evolve(setup, **self.limits)
        walk = self._walk_steps if isinstance(self.algorithm, Algorithm) else self._walk_refined
        with (
            detecting(*functions_of(self.algorithm)) as signs,
            ready(as_algorithm(self.algorithm)),
            self.clock.interrupting_late_runs(),
        ):
            sums = walk(setup)
        if not is_detecting():  # otherwise the enclosing run gives the warning
            warn_of(signs, "the value is not deterministic")
        self._report(sums)
        return outputs.write(sums.outputs / sums.kept), sums.kept

    def _walk_steps(self, setup: WalkSetup) -> _Sums:
        sums, done = _Sums(), 0.0
        max_bits = min(2 * self.k, self.limits.get("max_bits", math.inf))
        leaves = depth_first(attrs.evolve(setup, bit_by_bit=True, max_bits=max_bits))
        for runs, leaf in enumerate(leaves):
            if runs == self.limits.get("max_runs"):
                sums.met_other_limits = True
                break
            probability, cost = leaf.probability, leaf.cost
            sums.met_other_limits |= leaf.cut_by == "max_evaluations" or (
                leaf.cut_by == "max_bits" and max_bits < 2 * self.k
            )
            if leaf.cut_by:  # it would have paid for one more step
                cost += int(leaf.wanted[1]) if leaf.wanted and leaf.wanted[1] < math.inf else 1
            else:
                sums.outputs += probability * _summable(leaf.output)
                sums.kept += probability
            sums.cost += probability * cost
            if leaf.padding:
                sums.padding += probability * int(min(leaf.padding, cost))
            if self.clock.used(done := done + 0.5 ** len(leaf.answers)) >= 1:
                raise LimitError(
                    f"the tree, of up to 4^{self.k} paths, was not walked within the time limit of "
                    f"{self.clock.limit:g} s. Raise that, or lower the cost bound."
                )
        return sums

    def _walk_refined(self, setup: WalkSetup) -> _Sums:
        totals = totals_of(setup)
        return _Sums(
            outputs=sum(p * _summable(output) for output, p in totals.law.items()),
            kept=1 - totals.unexplored - totals.never_stops,
            cost=Fraction(totals.cost),  # finite, under a budget
            met_other_limits=bool(totals.cut_by - {"budget"} or totals.never_stops),
        )

    def _report(self, sums: _Sums) -> None:
        k, dropped, cause = self.k, brief(1 - sums.kept), ""
        if sums.padding:
            verdict = "is the cause" if sums.cost - sums.padding <= k else "counts too"
            cause = (
                f" Padding {verdict}: to_algorithm evaluates f once for every bit, which adds at "
                f"least {brief(sums.padding)} to the expected cost."
            )
        if 2 * sums.kept < 1 and sums.met_other_limits:
            raise LimitError(
                f"runs of the probability {dropped} were not followed to an output, and the lemma "
                "needs half of them. Raise max_runs, max_bits or time_limit, draw fewer bits with "
                "stretch (--stretch), or mark a loop's state with source.state."
            )
        if 2 * sums.kept < 1:
            raise CostBoundError(sums.kept, k, cause)
        messages = []
        if sums.kept < 1:
            or_more = " or are too long or too many to follow" if sums.met_other_limits else ""
            messages.append(
                f"derandomising dropped the runs that cost more than {2 * k}{or_more}, which have "
                f"the probability {dropped}. The value is the mean of the others."
            )
        if sums.cost > k:
            messages.append(
                f"the cost bound was false: the expected cost is at least {brief(sums.cost)}."
                f"{cause} The bound on the error holds, since half of the probability was kept."
            )
        for message in messages:
            warnings.warn(message, IbcWarning, stacklevel=6)  # the caller of `run`


def _summable(output: Any) -> Any:
    return np.array(output, object) if isinstance(output, tuple) else output


class _Outputs:
    """Reads outputs as fractions, and writes their mean in the form that they had."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] | None = None
        self._kind: type = tuple
        self._has_floats = False

    def read(self, output: Any) -> Hashable:
        """Return a number as a fraction, and a list or an array as a flat tuple of them."""
        entries, shape = [output], ()
        if isinstance(output, list | tuple) or (
            isinstance(output, np.ndarray) and output.size != 1
        ):
            array = np.array(output, object)
            entries, shape, self._kind = array.ravel().tolist(), array.shape, type(output)
        if self._shape not in (None, shape):
            raise InputError(
                f"outputs of the shapes {self._shape} and {shape} have no mean. Give all one shape."
            )
        self._shape = shape
        self._has_floats = self._has_floats or any(map(is_short_float, entries))
        exact = tuple(as_fraction("an output", entry) for entry in entries)
        return exact if shape else exact[0]

    def write(self, mean: Any) -> Any:
        """Undo `read`."""
        if not self._shape:
            return float(mean) if self._has_floats else mean
        array = mean.astype(float if self._has_floats else object).reshape(self._shape)
        if issubclass(self._kind, np.ndarray):
            return array
        return array.tolist() if self._kind is list else tuple(array.tolist())


def lower_bound_constants(log: Callable[[Any], Any] = math.log) -> tuple[Any, Any]:
    """The constants c₁ and c₂ of Theorem 12, in floats or, with sympy's log, exactly."""
    return 1 / (1 + log(4)), 1 + log(2) / (1 + log(4))


def random_bit_lower_bound(deterministic_complexity: float) -> float:
    """Return c₁·ln(comp_det(2ε)) − c₂, a lower bound on the cost of any random-bit algorithm.

    Parameters
    ----------
    deterministic_complexity : float
        comp_det(2ε): the least cost of a deterministic algorithm with error 2ε, or a lower bound
        on it. It may be infinite, and then no random-bit algorithm has error ε.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the complexity is below 1.

    Examples
    --------
    >>> round(random_bit_lower_bound(1e100))
    95
    """
    complexity: Any = deterministic_complexity
    if not (isinstance(deterministic_complexity, numbers.Real) and complexity >= 1):
        raise InputError(f"a complexity is at least 1, not {quoted(deterministic_complexity)}.")
    c1, c2 = lower_bound_constants()
    return float(c1 * math.log(complexity) - c2)
