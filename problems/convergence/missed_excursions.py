"""What the plain grid misses of an extreme, while the drift outruns the noise within a step.

With the drift μ and the noise σ, a path goes past its end, and back past its start, by σ²/(2|μ|)
on average. Steps much longer than σ²/μ² see nothing of that, so all their levels agree.
"""

import math

import attrs
import numpy as np

from ibc.expressions.algebra import apply
from ibc.expressions.numeric import Plan
from problems.convergence.trial_points import INSTANT, drift_path, noises_of, quantities_in
from problems.formulas.names import Floats, values_at
from problems.formulas.sde_formulas import Formulas

# The number of levels past the step σ²/μ² from which the means fall at their usual rate.
_LEVELS_TO_SHOW = 5
# Up to this value of μ²T/σ², the first levels of any search show enough.
_LEAST_RATIO = 2
_MOST_TRIED = 128
_DEEPEST_LEVEL = 18
# The depth of an excursion is exponential. These multiples of its mean are tried.
_DEPTHS = np.arange(17)
# The distance of the end of the path from its mean, in deviations. At exactly its mean, the path
# might end on a barrier, such as one at a round number.
_OFF_THE_MEAN = 0.137


@attrs.frozen
class Excursion:
    """An excursion, with its `effect` on f of the path without noise.

    `level` is the one whose step is σ²/μ².
    On other paths it may move f by the `share` of its standard deviation.
    """

    level: float
    effect: float
    share: float


def missed_by(excursions: list[Excursion], level: int, spread: float) -> float:
    """Return the bias that this level hides, for an f with this standard deviation."""
    missed = [
        (each, min(1, 2 ** ((each.level - level) / 2)))
        for each in excursions
        if level < each.level + _LEVELS_TO_SHOW
    ]
    on_the_drift = sum(each.effect * part for each, part in missed)
    return max([on_the_drift, *(each.share * spread * part for each, part in missed)])


def level_to_meet(excursions: list[Excursion]) -> int:
    """Return the level whose steps show the excursions that may meet a barrier."""
    levels = (each.level for each in excursions if each.effect)
    return math.ceil(min(max(levels, default=-2) + 2, _DEEPEST_LEVEL))


def excursions_of(formulas: Formulas, x0: tuple[float, ...]) -> list[Excursion]:
    """Try both ends of the path, for each quantity that an extreme or the stop looks at."""
    coefficients, f, start = formulas.coefficients, formulas.functional, np.array(x0, dtype=float)
    extremes = [apply("abs", e.expression) for e in f.readings if e.combine in ("max", "min")]
    if not (tried := quantities_in([*extremes, *([f.stop] if f.stop else [])])[:_MOST_TRIED]):
        return []
    quantities = Plan(tried)

    def dominated(x: Floats, time: float) -> list[tuple[float, Floats]]:
        """Return μ²T/σ² and the mean excursion, for each quantity on which the drift wins."""
        a, b = coefficients.drift(x[None], time)[0], coefficients.diffusion(x[None], time)[0]
        step, found = f.horizon * INSTANT, {}
        ends = values_at(quantities, np.array([x, x + a * step]), np.array([time, time + step]))
        noises = noises_of(quantities, coefficients, x, time, f.horizon)
        for drift, noise in zip((ends[1] - ends[0]) / step, noises, strict=True):
            if _LEAST_RATIO < (ratio := drift**2 * f.horizon / (noise @ noise)) < math.inf:
                mean = b @ noise / (2 * drift)
                found[" ".join(f"{each:.3g}" for each in abs(mean))] = ratio, mean
        return [*found.values()]

    def excursion(ratio: float, mean: Floats, places: list[int]) -> Excursion:
        paths = np.tile(np.repeat([start, end], 4, axis=0), (len(_DEPTHS), 1, 1))
        for place, side in zip(places, (1, -1), strict=False):
            paths[:, place] += np.outer(_DEPTHS, side * mean)
        values = f(paths)
        effect = np.nan_to_num(abs(values - values[0]) * np.exp(1 - _DEPTHS), posinf=0).max()
        return Excursion(math.log2(ratio), float(effect), 1 / (2 * math.sqrt(ratio)))

    with np.errstate(all="ignore"):
        if not dominated(start, 0) + dominated(start, f.horizon):
            return []
        end = drift_path(coefficients, x0, f.horizon)[-1]
        noise = coefficients.diffusion(start[None], 0)[0].sum(axis=1) * math.sqrt(f.horizon)
        end = np.where(np.isfinite(end), end, start) + _OFF_THE_MEAN * noise
        # An excursion at the start goes against the drift. One at the end goes past the last point.
        at_the_start = [excursion(ratio, -mean, [0]) for ratio, mean in dominated(start, 0)]
        return at_the_start + [excursion(*each, [5, 6]) for each in dominated(end, f.horizon)]
