"""Problems on which coarse grids mislead, each with its value and a tolerance."""

import cmath
import math

import numpy as np
from scipy.stats import norm

from problems import SDEProblem
from tests.support import scalar

WEEK = "at(x, i/52)/at(x, (i - 1)/52)"
INSIDE, STEEP = "(abs(x) < 1)", "(1 + tanh(300*(1 - abs(x))))/2"
PHASE = 200j - 0.3**2 / 2
FIRST_BOUND = 1 / (1 + math.exp(-2))


def stock(f, exact):
    return scalar(f, "0.02*x", "0.2*x", 100, exact=exact)


def weekly(path):
    prices = np.interp(np.linspace(0, 1, 53), np.linspace(0, 1, len(path)), path[:, 0])
    return prices[1:] / prices[:-1]


# The knock-out's value, ± 0.008, is from exact weekly steps, and the volatility's from the
# chi-square law. Heston's is Andersen's case I.
KNOCK_OUT, VOLATILITY = 8.001, 0.734412
HARD = {
    "weekly knock-out": (
        stock(f"max(final(x) - 100, 0) if minof({WEEK}, i, 1, 52) > 0.93 else 0", KNOCK_OUT),
        0.05,
    ),
    "weekly knock-out in Python": (
        stock(lambda p: max(p[-1, 0] - 100, 0) * (weekly(p).min() > 0.93), KNOCK_OUT),
        0.3,
    ),
    "realised volatility": (
        stock(f"100*max(sqrt(sum(log({WEEK})^2, i, 1, 52)) - 0.2, 0)", VOLATILITY),
        0.02,
    ),
    "realised volatility in Python": (
        stock(lambda p: 100 * max(np.linalg.norm(np.log(abs(weekly(p)))) - 0.2, 0), VOLATILITY),
        0.15,
    ),
    "first bound": (scalar("final(x) > 0", INSIDE, INSIDE, horizon=8, exact=FIRST_BOUND), 0.01),
    "first bound, with a stop": (
        scalar("final(x) > 0", 1, stop="abs(x) >= 1", horizon=8, exact=FIRST_BOUND),
        0.01,
    ),
    "steep barrier": (scalar("final(x) > 0", STEEP, STEEP, horizon=8, exact=FIRST_BOUND), 0.01),
    "exit time": (scalar(f"8*mean({INSIDE})", INSIDE, INSIDE, horizon=8, exact=math.tanh(1)), 0.02),
    "spike time": (scalar("12*mean(x < 1)", "x < 1", "0.5*(x < 1)", horizon=12, exact=1), 0.02),
    "barrier in an integral": (scalar("mean(max(x - 1, 0)) > 0", exact=2 * norm.sf(1)), 0.01),
    "date near a breakpoint": (scalar("at(x, 0.51)^2", exact=0.51), 0.002),
    "close dates": (scalar("100*(at(x, 0.31) - at(x, 0.3))^2", exact=1), 0.05),
    "clock": (
        SDEProblem.from_expressions(
            state=["x", "clock"],
            x0=[0, 0],
            drift=["cos(2*pi*clock)", 1],
            diffusion=[[0.1], [0]],
            horizon=64,
            f="final(x)",
            exact=0,
        ),
        0.02,
    ),
    "noisy phase": (
        scalar("mean(cos(x))", 200, 0.3, exact=((cmath.exp(PHASE) - 1) / PHASE).real),
        0.02,
    ),
    "narrow window": (scalar("final(x) + 50*mean(0.29 < x < 0.31)", 1, 0.005, exact=2), 0.02),
    "bump in the drift": (
        scalar(
            "final(x)", "1/(1 + 20*exp(-((x - 0.3)/0.01)^2))", 1e-4, exact=1 - 0.2 * math.pi**0.5
        ),
        0.02,
    ),
    "quick seasons": (scalar("final(x)", "cos(2*pi*t)", "0.01", horizon=4096, exact=0), 0.05),
    "variance at zero": (
        SDEProblem.from_expressions(
            state=["S", "v"],
            x0=[100, 0.04],
            horizon=10,
            drift=[0, "0.5*(0.04 - max(v, 0))"],
            diffusion=[["sqrt(max(v, 0))*S", 0], [0, "sqrt(max(v, 0))"]],
            correlation=[[1, -0.9], [-0.9, 1]],
            f="max(final(S) - 100, 0)",
            exact=13.08467,
        ),
        0.1,
    ),
}

# At these looser tolerances a run is quick, and the coarse grids are still over 3 tolerances off.
MISLEADING = {
    name: (HARD[name][0], tolerance)
    for name, tolerance in {
        "weekly knock-out": 0.25,
        "realised volatility": 0.1,
        "close dates": 0.1,
        "clock": 0.1,
        "noisy phase": 0.05,
        "narrow window": 0.1,
        "bump in the drift": 0.05,
        "quick seasons": 0.2,
    }.items()
}
