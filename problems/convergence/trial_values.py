"""The values of f and of its parts on the trial paths, also with a branch replaced."""

from collections.abc import Mapping

import attrs
import numpy as np

from ibc.expressions.numeric import Plan, evaluate
from ibc.expressions.tree import Expression, names_in, rewrite
from problems.convergence.trial_paths import TrialPaths
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, state_name

ROUNDING = 1e-9

Changes = Mapping[Expression, Expression]


@attrs.define
class TrialValues:
    """f and its parts on the trial paths."""

    f: Functional
    paths: TrialPaths
    random_names: set[str]
    _readings: dict[tuple[object, ...], dict[str, Floats]] = attrs.field(factory=dict)

    def _read(self, f: Functional, level: int) -> dict[str, Floats]:
        if (key := (f.readings, f.stop, level)) not in self._readings:
            self._readings[key] = f.read(self.paths.by_level[level])
        return self._readings[key]

    def varies(self, node: Expression) -> bool:
        """Say whether a part may differ from path to path."""
        return not self.random_names.isdisjoint(names_in(node))

    def values(self, changes: Changes, level: int) -> Floats:
        """Return f on each path of a level, with some parts of its formulas replaced."""
        f = self.f.with_parts(lambda part: rewrite(part, replaced=changes)) if changes else self.f
        found = evaluate(f.expression, self._read(f, level))
        return np.broadcast_to(found, len(self.paths.by_level[level])).astype(float)

    def effect(self, changes: Changes, usual: Changes, level: int) -> Floats:
        """Return how far f with some `changes` lies from f with its `usual` branches."""
        own, simple = self.values(changes, level), self.values(usual, level)
        distances = np.nan_to_num(abs(own - simple), posinf=0)
        return np.where(distances > ROUNDING * abs(own), distances, 0)

    def parts(self, parts: list[Expression], level: int) -> list[Floats]:
        """Return each part on the paths with the true law: (n, 1), or (n, steps + 1) along them."""
        count = self.paths.true_count
        paths = self.paths.by_level[level][:count]
        names = {name: each[:count, None] for name, each in self._read(self.f, level).items()}
        names |= {state_name(i): paths[..., i] for i in range(paths.shape[2])}
        names[TIME] = np.linspace(0, self.f.horizon, paths.shape[1])[None]
        return [np.atleast_2d(each) for each in Plan(parts)(names)]
