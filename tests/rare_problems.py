"""Random problems in which a rare event moves the answer by a few tolerances, with exact values.

Each is a smooth part plus a payoff on the event. The value comes from the normal law, or from the
reflection principle.
"""

import math
import random
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.stats import norm


class Rare(NamedTuple):
    """`keys` are the arguments of `SDEProblem.from_expressions`."""

    keys: dict
    value: float
    tolerance: float


class _Law(NamedTuple):
    """An equation, a quantity that is standard normal at the horizon, and its text at any time."""

    keys: dict
    normal: str
    is_brownian: bool


def _law(draw):
    horizon, unit = draw.choice((0.1, 1, 30)), draw.choice((0.01, 1, 1000))
    kind = draw.choice(("linear", "price", "brownian", "integrated"))
    one = {"state": "x", "horizon": horizon}
    if kind == "price":
        growth, spread = draw.uniform(-1, 1), draw.choice((0.1, 0.3, 1))
        a, b = f"{growth / horizon}*x", f"{spread / horizon**0.5}*x"
        normal = f"((log(abs(x)/{unit}) - {(growth - spread**2 / 2) / horizon}*t)/{spread})"
        return _Law(one | {"x0": unit, "drift": a, "diffusion": b}, normal, True)
    noise = unit / horizon**0.5
    if kind == "integrated":
        keys = {"state": ["x", "y"], "x0": [0, 0], "drift": [f"y/{horizon}", 0]}
        return _Law(one | keys | {"diffusion": [[0], [noise]]}, f"(x/{unit / 3**0.5})", False)
    growth = 0 if kind == "brownian" else draw.uniform(-3, 3.5)
    spread = unit * math.sqrt(math.expm1(2 * growth) / (2 * growth) if growth else 1)
    keys = {"x0": 0, "drift": f"{growth / horizon}*x", "diffusion": noise}
    return _Law(one | keys, f"(x/{spread})", kind == "brownian")


def rare_problem(seed, rarest=1e-4):
    draw = random.Random(seed)
    law, tolerance = _law(draw), draw.choice((0.003, 0.02, 0.1))
    chance = math.exp(draw.uniform(math.log(rarest), math.log(0.02)))
    z = draw.choice(("", "-")) + law.normal
    end, far, barrier = f"final({z})", norm.isf(chance), norm.isf(chance / 2)
    band = norm.isf(norm.sf(1) - chance)
    kink = brentq(lambda c: 3 * (norm.pdf(c) - c * norm.sf(c)) - chance, 0, 9)
    # Each of these has the mean `chance`.
    events = [
        (f"({end} > {far})", None),
        (f"final(abs({z}) > {barrier})", None),
        (f"(1 < {end} < {band})", None),
        (f"3*max({end} - {kink}, 0)", None),
        (f"normcdf(20*({end} - {far * math.sqrt(1 + 1 / 400)}))", None),
    ]
    if law.is_brownian:
        events += [(f"(pathmax({z}) > {barrier})", None), ("stopped()", f"{z} >= {barrier}")] * 2
    (event, stop), moves = (
        draw.choice(events),
        draw.choice((-1, 1)) * draw.uniform(1, 6) * tolerance,
    )
    smooth, mean = draw.choice(
        [(end, 0)] + [(f"({end} > 0)", 0.5), (f"{end}^2", 1)] * (stop is None)
    )
    f = f"{smooth} + {moves / chance}*{event}"
    return Rare(law.keys | {"f": f, "stop": stop}, mean + moves, tolerance)
