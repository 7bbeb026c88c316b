"""Random problems with stops, conditions, readings and dates, and a plain simulation of each.

A problem is drawn as pairs of a text, for ibc-sim, and a Python function, for the simulation. The
simulation imports nothing of ibc-sim. It works in natural units on the horizon 1, and the text has
other units and another horizon.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

UNITS = (0.001, 0.01, 1, 100, 10_000)
HORIZONS = (0.1, 1, 8, 100)
# Dates are multiples of this share of the horizon. Few of them lie on a dyadic grid.
DATES = 20
STEPS = DATES * 64


class Part(NamedTuple):
    text: str
    value: Callable


class Path(NamedTuple):
    """States (paths, points) and their times, frozen from the stop on."""

    x: np.ndarray
    y: np.ndarray
    t: np.ndarray
    stopped: np.ndarray


class Generated:
    """`keys` are the arguments of `SDEProblem.from_expressions`."""

    def __init__(self, seed, units=None):
        self.seed, self._random = seed, random.Random(seed)
        drawn, self.horizon = [self.pick(*UNITS) for _ in "xy"], self.pick(*HORIZONS)
        self.units = dict(zip("xy", units or drawn, strict=True))
        # A quick problem runs its course in a small part of the horizon, and must stop there.
        self.speed = self.pick(1, 1, 1, 1, 8)
        self.models = {name: self._model(name) for name in "xy"}
        self.correlation = self.pick(0, 0, 0.6, -0.8, 1)
        self.stop = self.condition() if self.speed > 1 or self.pick(True, True, False) else None
        self.f = self.functional()
        rate = self.speed / self.horizon
        noises = [f"{u * rate**0.5!r}*({self.models[n][1].text})" for n, u in self.units.items()]
        self.keys = {
            "state": ["x", "y"],
            "x0": [*self.units.values()],
            "drift": [f"{u * rate!r}*({self.models[n][0].text})" for n, u in self.units.items()],
            "diffusion": [[noises[0], 0], [0, noises[1]]],
            "correlation": [[1, self.correlation], [self.correlation, 1]],
            "horizon": self.horizon,
            "stop": self.stop and self.stop.text,
            "f": self.f.text,
        }

    def pick(self, *choices):
        return self._random.choice(choices)

    def number(self, low, high):
        return round(self._random.uniform(low, high), 2)

    def _model(self, name):
        """The drift and the noise of a state that starts at 1, and moves by about 0.3."""
        own, mu = self.state(name).text, self.number(-0.2, 0.2)
        strong, (date, share) = self.pick(-1.2, 1.2), self.date()
        drift = self.pick(
            *[Part(f"{mu}", lambda z: mu), Part(f"{mu}*{own}", lambda z: mu * z)] * 2,
            *[Part(f"1.1 - {own}", lambda z: 1.1 - z)] * 2,
            Part(f"{strong / self.speed}", lambda z: strong / self.speed),
        )
        noise = self.pick(
            *[Part("0.3", lambda z, t: 0.3), Part(f"0.3*{own}", lambda z, t: 0.3 * z)] * 2,
            *[Part(f"0.2*sqrt(1 + {own}^2)", lambda z, t: 0.2 * np.sqrt(1 + z * z))] * 2,
            Part(f"0.4 if t < {date} else 0.2", lambda z, t: 0.4 if t < share - 1e-9 else 0.2),
        )
        return drift, noise

    def state(self, name=None):
        name = name or self.pick("x", "x", "y")
        return Part(f"({name}/{self.units[name]!r})", lambda p: getattr(p, name))

    def date(self):
        share = self._random.randrange(2, DATES - 1) / DATES
        return f"{share * self.horizon!r}", share

    def quantity(self):
        """Something that starts at 1, or at 1 when seen from below."""
        x, y, s, c = self.state("x"), self.state("y"), self.state(), self.number(-0.2, 0.2)
        return self.pick(
            *[s] * 6,
            Part(f"({x.text} + {y.text})/2", lambda p: (p.x + p.y) / 2),
            Part(f"({s.text} + {c}*t/{self.horizon})", lambda p: s.value(p) + c * p.t),
            Part(f"exp({s.text} - 1)", lambda p: np.exp(s.value(p) - 1)),
            Part(f"(1 + abs({s.text} - 1))", lambda p: 1 + abs(s.value(p) - 1)),
            Part(f"max({s.text}, 1.1)", lambda p: np.maximum(s.value(p), 1.1)),
            Part(f"min({x.text}, {y.text})", lambda p: np.minimum(p.x, p.y)),
            Part(f"{s.text}*{s.text}", lambda p: s.value(p) ** 2),
            Part(f"{x.text}*{y.text}", lambda p: p.x * p.y),
            Part(
                f"(1 + sqrt(({x.text} - 1)^2 + ({y.text} - 1)^2))",
                lambda p: 1 + np.hypot(p.x - 1, p.y - 1),
            ),
        )

    def compared(self, part, rises):
        level = self.number(1.15, 1.5) if rises else self.number(0.6, 0.9)
        if rises:
            text = self.pick("{} >= {}", "{} > {}", "not {} < {}", "{1} <= {0}", "{} - {} > 0")
            return Part(f"({text.format(part.text, level)})", lambda p: part.value(p) > level)
        text = self.pick("{} <= {}", "{} < {}", "not {} > {}", "{1} >= {0}")
        return Part(f"({text.format(part.text, level)})", lambda p: part.value(p) < level)

    def barrier(self):
        name, rises = self.pick("x", "x", "y"), self.pick(True, False)
        if self.pick(True, False):
            return self.compared(self.quantity(), rises)
        level = self.number(1.15, 1.5) if rises else self.number(0.6, 0.9)
        text = f"{name} {'>=' if rises else '<='} {level * self.units[name]!r}"
        return Part(text, lambda p: (getattr(p, name) > level) == rises)

    def window(self):
        (a, start), (b, end) = sorted((self.date(), self.date()), key=lambda date: date[1])
        return self.pick(
            Part(f"t >= {a}", lambda p: p.t > start - 1e-9),
            Part(f"t <= {b}", lambda p: p.t < end + 1e-9),
            Part(f"{a} <= t <= {b}", lambda p: (p.t > start - 1e-9) & (p.t < end + 1e-9))
            if start < end
            else Part(f"t > {a}", lambda p: p.t > start + 1e-9),
        )

    def joined(self, word, a, b):
        if word == "or":
            text = self.pick("({}) or ({})", "({}) or ({})", "not (not ({}) and not ({}))")
            return Part(text.format(a.text, b.text), lambda p: a.value(p) | b.value(p))
        text = self.pick("({}) and ({})", "({}) and ({})", "({})*({})")
        return Part(text.format(a.text, b.text), lambda p: a.value(p) & b.value(p))

    def condition(self, depth=2):
        kind = self.pick("barrier", "or", "or", "and", "window", "window", "deadline", "corridor")
        if kind == "barrier" or not depth:
            return self.barrier()
        if kind == "corridor":
            state = self.state()
            return self.joined("or", self.compared(state, True), self.compared(state, False))
        inner = self.condition(self.pick(0, depth - 1))
        if kind == "window":
            return self.joined("and", self.window(), inner)
        if kind == "deadline":
            text, share = self.date()
            return self.joined("or", inner, Part(f"t >= {text}", lambda p: p.t > share - 1e-9))
        return self.joined(kind, inner, self.barrier())

    def extreme(self, is_max):
        inner, reduce = self.quantity(), np.max if is_max else np.min
        text = f"path{'max' if is_max else 'min'}({inner.text})"
        return Part(text, lambda p: reduce(inner.value(p), axis=1))

    def reading(self):
        s, (date, share), h = self.state(), self.date(), self.horizon

        def integral(values, p):
            return ((values[:, 1:] + values[:, :-1]) * np.diff(p.t)).sum(axis=1) / 2

        def at(p):
            return s.value(p)[:, round(share * (p.t.shape[1] - 1))]

        times = [
            Part(f"final(t)/{h}", lambda p: p.t[:, -1]),
            Part(
                f"exp(-{4 * self.speed / h!r}*final(t))",
                lambda p: np.exp(-4 * self.speed * p.t[:, -1]),
            ),
        ]
        return self.pick(
            Part(f"final({s.text})", lambda p: s.value(p)[:, -1]),
            Part(f"max(final({s.text}) - 1, 0)", lambda p: np.maximum(s.value(p)[:, -1] - 1, 0)),
            Part(f"at({s.text}, {date})", at),
            Part(f"mean({s.text})", lambda p: np.trapezoid(s.value(p)) / (p.t.shape[1] - 1)),
            Part(f"integral({s.text})/{h}", lambda p: integral(s.value(p), p)),
            self.extreme(True),
            self.extreme(False),
            *(times * 2 if self.stop else ()),
        )

    def event(self):
        rises, ever, s = self.pick(True, False), self.condition(1), self.state()
        # A level that no barrier has, since a stopped path stands on its barrier.
        ends = Part(f"(final({s.text}) > 1.005)", lambda p: s.value(p)[:, -1] > 1.005)
        return self.pick(
            *[self.compared(self.extreme(rises), rises)] * 2,
            Part(f"pathmax({ever.text})", lambda p: ever.value(p).any(axis=1)),
            ends,
            *[Part("stopped()", lambda p: p.stopped)] * (4 if self.stop else 0),
        )

    def functional(self):
        a, b, event, other = self.reading(), self.reading(), self.event(), self.event()
        either = self.joined(self.pick("or", "or", "and"), event, other)
        return self.pick(
            a,
            event,
            either,
            Part(f"{a.text} - 2*{b.text}", lambda p: a.value(p) - 2 * b.value(p)),
            Part(f"{a.text}*{b.text}", lambda p: a.value(p) * b.value(p)),
            Part(f"{a.text}*{event.text}", lambda p: a.value(p) * event.value(p)),
            Part(f"0 if {event.text} else {a.text}", lambda p: a.value(p) * ~event.value(p)),
            Part(f"{a.text}*(not ({either.text}))", lambda p: a.value(p) * ~either.value(p)),
        )

    def _values(self, increments):
        """f on Euler's paths, for increments (steps, 2, paths) of correlated Brownian motions."""
        steps, _, paths = increments.shape
        states = np.ones((steps + 1, 2, paths))
        for k in range(steps):
            for i, (drift, noise) in enumerate(self.models.values()):
                z = states[k, i]
                shake = noise.value(z, k / steps) * increments[k, i]
                states[k + 1, i] = z + drift.value(z) * self.speed / steps + shake
        times = np.tile(np.arange(steps + 1) / steps, (paths, 1))
        path = Path(*states.transpose(1, 2, 0), times, np.zeros(paths, bool))
        if self.stop:
            holds = self.stop.value(path)
            ends = np.where(holds.any(axis=1), holds.argmax(axis=1), steps)
            points = np.minimum(np.arange(steps + 1), ends[:, None])
            path = Path(*(np.take_along_axis(e, points, 1) for e in path[:3]), holds.any(axis=1))
        return self.f.value(path) * 1.0

    def simulated(self, paths):
        """Return E f, the error of that value, and the standard deviation of f.

        Grids of 1, 4 and 16 steps are combined so that errors of order √h and h cancel. What the
        last of those two changes counts as error too.
        """
        generator, found = np.random.default_rng(self.seed), []
        mixing = np.array([[1, 0], [self.correlation, math.sqrt(1 - self.correlation**2)]])
        for _ in range(paths // 1000):
            fine = (
                mixing @ generator.standard_normal((STEPS, 2, 1000)) * (self.speed / STEPS) ** 0.5
            )
            found.append(
                [self._values(fine.reshape(-1, k, 2, 1000).sum(axis=1)) for k in (1, 4, 16)]
            )
        finest, middle, coarsest = np.hstack(found)
        once, twice = 2 * finest - middle, (8 * finest - 6 * middle + coarsest) / 3
        error = math.hypot(twice.std() / math.sqrt(paths), (twice - once).mean() / 2)
        return twice.mean(), error, finest.std()
