"""Ready-made problems, each with its exact value where one is known."""

import math
from collections.abc import Callable, Mapping
from math import exp, log, sqrt
from types import MappingProxyType
from typing import Any

import attrs

from problems.parsing.text_to_formulas import Interpreter
from problems.parsing.written_problem import define, with_settings
from problems.sde.problem import SDEProblem, interpret


@attrs.frozen(kw_only=True)
class CatalogueEntry:
    """A problem, and a word on whether it meets the paper's assumptions.

    Those are Lipschitz coefficients, and an f that is Lipschitz in the supremum norm. A Lipschitz
    constant above 1 only scales the error bound.
    """

    name: str
    summary: str
    assumptions_hold: bool
    assumptions: str
    _keys: Mapping[str, Any] = attrs.field(repr=False)
    _exact: Callable[..., float | None] = attrs.field(repr=False, default=lambda **_: None)

    def problem(self, parameters: Mapping[str, Any] | None = None) -> SDEProblem:
        """Build the problem. Its exact value follows the parameters, or becomes unknown."""
        definition = with_settings(define(**self._keys), parameters or {})
        problem = interpret(definition)
        try:
            exact = self._exact(**Interpreter(definition).parameters)
        except (ArithmeticError, ValueError):  # the closed form does not reach these parameters
            exact = None
        known = exact is not None and math.isfinite(exact)
        return attrs.evolve(problem, name=self.name, exact=exact if known else None)


def _cdf(x: float) -> float:
    return math.erfc(-x / sqrt(2)) / 2


def _black(forward: float, strike: float, deviation: float) -> float:
    """E max(F − strike, 0) for a lognormal F with mean `forward`; log F has the given deviation."""
    upper = (log(forward) - log(strike)) / abs(deviation) + abs(deviation) / 2
    return forward * _cdf(upper) - strike * _cdf(upper - abs(deviation))


def _call(S0: float, K: float, r: float, sigma: float) -> float:
    return exp(-r) * _black(S0 * exp(r), K, sigma)


def _geometric_asian(S0: float, K: float, r: float, sigma: float) -> float:
    return exp(-r) * _black(S0 * exp(r / 2 - sigma**2 / 12), K, sigma / sqrt(3))


def _digital(S0: float, K: float, r: float, sigma: float) -> float:
    return exp(-r) * _cdf((log(S0) - log(K) + r - sigma**2 / 2) / abs(sigma))


def _lookback(S0: float, r: float, sigma: float) -> float | None:
    upper, k = r / abs(sigma) + abs(sigma) / 2, sigma**2 / (2 * r)
    price = _cdf(upper) - k * _cdf(-upper) - exp(-r) * (1 - k) * _cdf(upper - abs(sigma))
    return S0 * price if S0 > 0 else None


def _ornstein_uhlenbeck(start: float, kappa: float, theta: float, sigma: float) -> float:
    mean = theta + (start - theta) * exp(-kappa)
    deviation = abs(sigma) * sqrt(-math.expm1(-2 * kappa) / (2 * kappa))
    z = mean / deviation
    return deviation * sqrt(2 / math.pi) * exp(-z * z / 2) + mean * (1 - 2 * _cdf(-z))


def _exchange(A0: float, B0: float, r: float, own: float, a: float, b: float) -> float:
    return _black(A0, B0, sqrt(2 * own**2 + (a - b) ** 2))


def _bond(start: float, kappa: float, theta: float, sigma: float) -> float | None:
    gamma = sqrt(kappa**2 + 2 * sigma**2)
    scale = (gamma + kappa) * math.expm1(gamma) + 2 * gamma
    power = 2 * kappa * theta / sigma**2
    exponent = power * (log(2 * gamma / scale) + (kappa + gamma) / 2)
    price = exp(exponent - 2 * math.expm1(gamma) / scale * start)
    return price if start >= 0 and power >= 0 else None


def _exit_time(mu: float, a: float, T: float) -> float | None:
    """The horizon cuts off a share of the paths that falls at the rate of the first eigenvalue."""
    cut_off = exp(abs(mu) * a - T * ((math.pi / a) ** 2 / 8 + mu**2 / 2))
    return (a * math.tanh(mu * a) / mu if mu else a * a) if a > 0 and cut_off < 1e-7 else None


def _down_and_out(S0: float, K: float, B: float, r: float, sigma: float) -> float | None:
    mirrored = (B / S0) ** (2 * r / sigma**2 - 1) * _call(B * B / S0, K, r, sigma)
    return _call(S0, K, r, sigma) - mirrored if 0 < B < S0 and B <= K else None


def _weekly_asian(S0: float, K: float, r: float, sigma: float, n: float) -> float:
    variance = sigma**2 * (n + 1) * (2 * n + 1) / (6 * n * n)
    forward = S0 * exp((r - sigma**2 / 2) * (n + 1) / (2 * n) + variance / 2)
    return exp(-r) * _black(forward, K, sqrt(variance))


# Alan Lewis' reference price, as QuantLib's Heston tests give it, holds for these parameters only.
_HESTON = {"S0": 100, "K": 100, "r": 0.01, "dividend": 0.02}
_HESTON |= {"v0": 0.04, "kappa": 4, "theta": 0.25, "xi": 1, "rho": -0.5}


def _geometric(f: str, **more: float) -> dict[str, Any]:
    parameters = {"S0": 100, "r": 0.05, "sigma": 0.2, **more}
    keys = {"state": "S", "x0": "S0", "drift": "r*S", "diffusion": "sigma*S"}
    return {**keys, "f": f, "parameters": parameters}


_ENTRIES = (
    CatalogueEntry(
        name="brownian-max",
        summary="maximum of Brownian motion",
        assumptions_hold=True,
        assumptions="f is in Lip_1",
        keys={"state": "x", "x0": 0, "drift": 0, "diffusion": 1, "f": "pathmax(x)"},
        exact=lambda: sqrt(2 / math.pi),
    ),
    CatalogueEntry(
        name="call",
        summary="European call, geometric Brownian motion",
        assumptions_hold=True,
        assumptions="f is in Lip_1",
        keys=_geometric("exp(-r) * max(final(S) - K, 0)", K=100),
        exact=_call,
    ),
    CatalogueEntry(
        name="asian",
        summary="call on the arithmetic mean",
        assumptions_hold=True,
        assumptions="f is in Lip_1",
        keys=_geometric("exp(-r) * max(mean(S) - K, 0)", K=100),
    ),
    CatalogueEntry(
        name="geometric-asian",
        summary="call on the geometric mean",
        assumptions_hold=False,
        assumptions="f is not Lipschitz near S = 0",
        keys=_geometric("exp(-r) * max(exp(mean(log(abs(S)))) - K, 0)", K=100),
        exact=_geometric_asian,
    ),
    CatalogueEntry(
        name="lookback",
        summary="floating-strike lookback call",
        assumptions_hold=True,
        assumptions="f/2 is in Lip_1",
        keys=_geometric("exp(-r) * (final(S) - pathmin(S))"),
        exact=_lookback,
    ),
    CatalogueEntry(
        name="digital",
        summary="cash-or-nothing call",
        assumptions_hold=False,
        assumptions="f jumps at the strike",
        keys=_geometric("exp(-r) * (final(S) > K)", K=100),
        exact=_digital,
    ),
    CatalogueEntry(
        name="ornstein-uhlenbeck",
        summary="final distance from 0, mean-reverting",
        assumptions_hold=True,
        assumptions="f is in Lip_1",
        keys={
            "parameters": {"start": 1, "kappa": 2, "theta": 0, "sigma": 0.5},
            "state": "x",
            "x0": "start",
            "drift": "kappa*(theta - x)",
            "diffusion": "sigma",
            "f": "abs(final(x))",
        },
        exact=_ornstein_uhlenbeck,
    ),
    CatalogueEntry(
        name="exchange",
        summary="exchange option: 2 assets, 3 noises",
        assumptions_hold=True,
        assumptions="f/√2 is in Lip_1",
        keys={
            "parameters": {"A0": 100, "B0": 95, "r": 0.05, "own": 0.15, "a": 0.2, "b": 0.1},
            "state": ["A", "B"],
            "x0": ["A0", "B0"],
            "drift": ["r*A", "r*B"],
            "diffusion": [["own*A", 0, "a*A"], [0, "own*B", "b*B"]],
            "f": "exp(-r) * max(final(A) - final(B), 0)",
        },
        exact=_exchange,
    ),
    CatalogueEntry(
        name="cir",
        summary="zero-coupon bond, Cox–Ingersoll–Ross rate",
        assumptions_hold=False,
        assumptions="√x is not Lipschitz",
        keys={
            "parameters": {"start": 0.03, "kappa": 1.5, "theta": 0.06, "sigma": 0.3},
            "state": "x",
            "x0": "start",
            "drift": "kappa*(theta - max(x, 0))",
            "diffusion": "sigma*sqrt(max(x, 0))",
            "f": "exp(-mean(max(x, 0)))",
        },
        exact=_bond,
    ),
    CatalogueEntry(
        name="heston",
        summary="European call, Heston model",
        assumptions_hold=False,
        assumptions="√v·S is not Lipschitz",
        keys={
            "parameters": _HESTON,
            "state": ["S", "v"],
            "x0": ["S0", "v0"],
            "drift": ["(r - dividend)*S", "kappa*(theta - max(v, 0))"],
            "diffusion": [["sqrt(max(v, 0))*S", 0], [0, "xi*sqrt(max(v, 0))"]],
            "correlation": [[1, "rho"], ["rho", 1]],
            "f": "exp(-r) * max(final(S) - K, 0)",
        },
        exact=lambda **parameters: 16.070154917 if parameters == _HESTON else None,
    ),
    CatalogueEntry(
        name="exit-time",
        summary="mean time for dX = dt + dW to leave (−1, 1)",
        assumptions_hold=False,
        assumptions="f jumps where a path touches a bound",
        keys={
            "parameters": {"mu": 1, "a": 1, "T": 10},
            "state": "x",
            "x0": 0,
            "drift": "mu",
            "diffusion": 1,
            "horizon": "T",
            "stop": "abs(x) >= a",
            "f": "final(t)",
        },
        exact=_exit_time,
    ),
    CatalogueEntry(
        name="down-and-out",
        summary="call that is void once the price falls to B",
        assumptions_hold=False,
        assumptions="f jumps at the barrier",
        keys={
            **_geometric("0 if stopped() else exp(-r) * max(final(S) - K, 0)", K=100, B=85),
            "stop": "S <= B",
        },
        exact=_down_and_out,
    ),
    CatalogueEntry(
        name="weekly-asian",
        summary="call on the geometric mean of 52 weekly prices",
        assumptions_hold=False,
        assumptions="f is not Lipschitz near S = 0",
        keys=_geometric(
            "exp(-r) * max(exp(sum(log(abs(at(S, i/n))), i, 1, n)/n) - K, 0)", K=100, n=52
        ),
        exact=_weekly_asian,
    ),
)
CATALOGUE: Mapping[str, CatalogueEntry] = MappingProxyType({e.name: e for e in _ENTRIES})
