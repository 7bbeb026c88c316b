"""A PDE with a random coefficient, as a `LevelProblem`.

Heat is made evenly along a rod that is cold at 0 and insulated at 1:

    −(a·u′)′ = 1,   u(0) = 0,   u′(1) = 0,   a(x) = exp(σ·W(x)),

for a Brownian motion W. We want the expected temperature u(1). Level ℓ solves for it with linear
finite elements on 2^ℓ cells, each with a taken from W at its two ends.
"""

import math

import numpy as np
from scipy.special import ndtri

from algorithms import estimate
from problems import LevelProblem

SIGMA = 0.8


def temperature(w):
    """Solve for u(1) on each row of values of W at the nodes.

    The stiffness matrix is tridiagonal, and eliminating from the insulated end leaves the flux
    through each cell: all the heat made to the right of its middle.
    """
    cells = w.shape[1] - 1
    conductivity = np.exp(SIGMA * (w[:, 1:] + w[:, :-1]) / 2)
    flux = 1 - (np.arange(cells) + 0.5) / cells
    return (flux / conductivity).sum(axis=1) / cells


def sample(level, u):
    w = np.pad(ndtri(u).cumsum(axis=1), ((0, 0), (1, 0))) / math.sqrt(2**level)
    return temperature(w), temperature(w[:, ::2]) if level else None


# u(1) = ∫ (1 − x)/a(x) dx, and E 1/a(x) = exp(k·x) for k = σ²/2.
K = SIGMA**2 / 2
problem = LevelProblem(
    sample,
    words=lambda level: 2**level,
    cost=lambda level: 2**level + 1,
    name="random diffusion",
    exact=(math.exp(K) - 1 - K) / K**2,
)

if __name__ == "__main__":
    result = estimate(problem, tol=0.001)
    print(f"E u(1) = {result.estimate:.4f} ± {result.std_error:.4f}, exactly {problem.exact:.4f}")
    print(f"from {result.ledger.bits:,} bits and {result.ledger.evaluations:,} solutions")
