"""What the form of a problem says about how its levels converge, before any sample is taken."""

from collections.abc import Callable

import attrs


@attrs.frozen(kw_only=True)
class WeakOrder:
    """The means of the corrections fall like 2^(−αℓ), for an α between `slowest` and `best`.

    `assumed` serves while no rate can be fitted. A fitted rate gets the benefit of its standard
    error only if the formulas have `from_formulas` for the order.
    """

    best: float
    slowest: float
    assumed: float
    from_formulas: bool = True


FIRST_ORDER = WeakOrder(best=1.0, slowest=0.5, assumed=1.0)
HALF_ORDER = WeakOrder(best=0.5, slowest=0.35, assumed=0.5)
SURELY_FIRST_ORDER = WeakOrder(best=1.0, slowest=0.9, assumed=1.0)
ANY_ORDER = WeakOrder(best=4.0, slowest=0.35, assumed=0.5, from_formulas=False)
UNKNOWN_ORDER = WeakOrder(best=1.0, slowest=0.5, assumed=0.5, from_formulas=False)


@attrs.frozen(kw_only=True)
class GridRisk:
    """A reason why coarse levels may agree on a wrong value.

    `level` is the one that must be seen, and below `least` no estimate can be called converged.
    `order` is the weak order to reckon with, if it is not the usual one.
    """

    reason: str
    level: int = 0
    least: int = 0
    order: WeakOrder | None = None


@attrs.frozen
class RareEvent:
    """An event that changes f by about `size`. Its chance is thought to lie between two bounds.

    Grids below `level` meet it far too seldom or too often. Unless it `feels_the_grid`, it is the
    same on all levels. If it `is_spurious`, only coarse grids meet it.
    """

    size: float
    least_chance: float
    most_chance: float
    level: int
    feels_the_grid: bool
    is_spurious: bool = False


@attrs.frozen(kw_only=True)
class Overshoot:
    """The bias from ending paths beyond a boundary, as far as finer levels would not show it.

    For `hidden`, a path that noise takes to a barrier counts as just beyond it, as the stop's own
    condition has it. For `if_on_a_barrier` it lies exactly on it. `of_small_targets` is a high
    guess of the bias from stepping over a small target or a thin band. With the `singular_chance`
    a path crosses a singular point, and the bias from that may fall at any rate.
    """

    hidden: float = 0
    if_on_a_barrier: float = 0
    of_small_targets: float = 0
    singular_chance: float = 0


@attrs.frozen(kw_only=True)
class Traits:
    """What is known of a problem. `grid_risk(L)` says why levels up to L may mislead, if so.

    `in_python` means that no formula shows anything. `jumps` and `extremes` are what f holds, and
    `linear` equations are known to converge as the theory says. From `stop_level` on, few paths
    stop within their first step. A scheme that `weighs_crossings` counts them though no path stops,
    and one that has `smoothed` a jump of f leaves it steep.

    `weak_noise(L, e)` is the risk of level L, if its drift errs by more than e deviations.
    `hidden_bias(L, s, m, r)` is a bias that the means up to L do not show, where f has the standard
    deviation s and the mean m. If r, corrections may be rare, and so even less shows.
    `mean_beyond(z, L)` is the part of E f on paths over z deviations out, if level L is stable.
    `rare_events(L)` are the events that a search from level L has to meet, and `overshoot(L, M)` is
    that of a search from L to M. A condition holds just at `missed_instant`, which no grid has.
    """

    order: WeakOrder
    grid_risk: Callable[[int], GridRisk | None] = lambda finest: None
    strong_order: float = 0.5
    has_paths: bool = True
    in_python: bool = False
    deterministic: bool = False
    linear: bool = False
    jumps: bool = False
    extremes: bool = False
    uses_time: bool = False
    feels_the_horizon: bool = False
    weak_noise: Callable[[int, float], GridRisk | None] = lambda finest, harmless: None
    hidden_bias: Callable[[int, float, float, bool], float] = lambda *arguments: 0.0
    mean_beyond: Callable[[float, int], float] = lambda deviations, stable: 0.0
    rare_events: Callable[[int], tuple[RareEvent, ...]] = lambda first: ()
    overshoot: Callable[[int, int], Overshoot] = lambda first, last: Overshoot()
    missed_instant: float | None = None
    weighs_crossings: bool = False
    smoothed: bool = False
    stop_level: int = 0

    @property
    def may_jump(self) -> bool:
        """Whether f holds a jump, or is a Python function, which might."""
        return self.jumps or self.in_python

    @property
    def had_a_jump(self) -> bool:
        """Whether f's formula holds a jump, or did until the scheme smoothed it."""
        return self.jumps or self.smoothed
