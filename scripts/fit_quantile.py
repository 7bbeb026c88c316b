"""Fit the two rational functions of `algorithms/engines/compiled/quantile.py`, and print them.

Each is a weighted least-squares fit of the relative error, in 60 digits, reweighted towards the
minimax fit (Lawson's iteration). Run it as `python scripts/fit_quantile.py`.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
POINTS = 160
ROUNDS = 14
TAIL_BELOW = mp.mpf(2) ** -8


def fit(name: str, function: Callable[[mp.mpf], mp.mpf], low: mp.mpf, high: mp.mpf, n: int) -> None:
    """Print P and Q, both of degree n and lowest power first, with P/Q ≈ function on low..high."""
    shares = [(1 - mp.cospi((k + mp.mpf(0.5)) / POINTS)) / 2 for k in range(POINTS)]
    points = [low * (high / low) ** share for share in shares]
    values = [function(x) for x in points]
    weights, denominators = [mp.mpf(1)] * POINTS, [mp.mpf(1)] * POINTS
    for step in range(ROUNDS):
        scales = [
            mp.sqrt(w) / (y * q) for w, y, q in zip(weights, values, denominators, strict=True)
        ]
        matrix = [
            [c * x**j for j in range(n + 1)] + [-c * y * x**j for j in range(1, n + 1)]
            for x, y, c in zip(points, values, scales, strict=True)
        ]
        right = [c * y for y, c in zip(values, scales, strict=True)]
        solution = list(mp.qr_solve(mp.matrix(matrix), mp.matrix(right))[0])
        top, bottom = solution[: n + 1], [mp.mpf(1), *solution[n + 1 :]]
        denominators = [mp.polyval(bottom[::-1], x) for x in points]
        errors = [
            abs(mp.polyval(top[::-1], x) / (q * y) - 1)
            for x, y, q in zip(points, values, denominators, strict=True)
        ]
        if step >= 3:
            weights = [w * e / max(errors) for w, e in zip(weights, errors, strict=True)]
    print(f"# relative error {mp.nstr(max(errors), 2)}")
    print(f"_{name}_TOP = {tuple(map(float, top))}")
    print(f"_{name}_BOTTOM = {tuple(map(float, bottom))}")


def centre(s: mp.mpf) -> mp.mpf:
    """Φ⁻¹(u)/x as a function of s = 1 − x², where x = 2u − 1."""
    x = mp.sqrt(1 - s)
    return mp.sqrt(2) * mp.erfinv(x) / x


def tail(r: mp.mpf) -> mp.mpf:
    """|Φ⁻¹(u)| as a function of r = √(−ln(1 − |x|))."""
    return mp.sqrt(2) * mp.erfinv(1 - mp.exp(-r * r))


if __name__ == "__main__":
    fit("CENTRE", centre, TAIL_BELOW, mp.mpf(1), 13)
    fit("TAIL", tail, mp.mpf("2.49"), mp.mpf("6.01"), 6)
