"""Problems and tolerances that several test files share."""

import math

from scipy.stats import norm

from algorithms import VARIANTS
from ibc import Algorithm
from problems import SDEProblem, load_problem

BIT_VARIANTS = [variant for variant in VARIANTS if variant != "classical"]
PAIRWISE_VARIANTS = [variant for variant in BIT_VARIANTS if variant != "bit"]
ENGINES = ["numba", "numpy"]

# A statistical check of a mean allows this many standard errors: a false alarm in a million.
FALSE_ALARM = 1e-6
SIGMAS = norm.isf(FALSE_ALARM / 2)


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def scalar(f, drift="0", diffusion="1", x0=0, **more):
    """A problem with one state, x, and one Brownian motion."""
    return SDEProblem.from_expressions(
        state="x", x0=x0, drift=drift, diffusion=diffusion, f=f, **more
    )


def pair(**keys):
    """A problem with the states x and y, which are independent Brownian motions unless told."""
    usual = {"state": ["x", "y"], "x0": [0, 0], "drift": [0, 0], "diffusion": [[1, 0], [0, 1]]}
    return SDEProblem.from_expressions(**usual | keys)


def named(name):
    """A problem of the catalogue, or a pendulum with two states, three noises and time in it."""
    if name != "oscillator":
        return load_problem(name)
    return SDEProblem.from_expressions(
        state=["angle", "speed"],
        x0=[1, 0],
        horizon=2,
        drift=["speed", "-sin(angle) - 0.3*speed + 0.1*t"],
        diffusion=[[0.1, 0, "0.05*speed"], ["0.2*cos(angle)", 0.3, 0]],
        f="pathmax(abs(speed)) + mean(angle^2) - at(angle, 0.6)",
    )


def dense(r, d):
    """A linear system in which every state meets every noise."""
    state = [f"u{i}" for i in range(r)]
    return SDEProblem.from_expressions(
        state=state,
        x0=list(range(1, r + 1)),
        drift=[f"-{name}/2" for name in reversed(state)],
        diffusion=[[f"{name}/{4 + j}" for j in range(d)] for name in state],
        f=f"pathmax({' + '.join(state)})",
    )


first_one = Algorithm(
    psi=lambda bits, values: 1 / len(bits),
    tau=lambda bits, values: bits[-1] == 1,
    phi=lambda bits, values: values[-1],
)


def through_the_maps(algorithm):
    """The same algorithm, forced to go through its psi, tau and phi at every step."""
    maps = (algorithm.psi, algorithm.tau, algorithm.phi)
    return Algorithm(*(lambda *history, m=m: m(*history) for m in maps), draws=algorithm.draws)
