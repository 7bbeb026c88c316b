"""The drift and the diffusion as expressions, and their values on NumPy arrays."""

import functools
from typing import Any

import attrs
import numpy as np

from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Expression
from problems.formulas.form_checks import depends_on, is_zero
from problems.formulas.names import Floats, state_name, values_at

_ROUNDS_OF_SPREADING = 4


@attrs.frozen
class Coefficients:
    """The drift a, of r entries, and the diffusion b, of r rows and d columns."""

    a: tuple[Expression, ...]
    b: tuple[tuple[Expression, ...], ...]

    @functools.cached_property
    def entries(self) -> tuple[Expression, ...]:
        """Those of a, and then those of b."""
        return (*self.a, *(entry for row in self.b for entry in row))

    @functools.cached_property
    def quiet_states(self) -> frozenset[str]:
        """The states that the formulas alone show no noise to reach."""
        noisy = {state_name(i) for i, row in enumerate(self.b) if not all(map(is_zero, row))}
        drifts = {state_name(i): drift for i, drift in enumerate(self.a)}
        # Noise spreads through the drift, by at least one state a round.
        while reached := {n for n in drifts.keys() - noisy if depends_on(drifts[n], noisy)}:
            noisy |= reached
        return frozenset(drifts.keys() - noisy)

    def drift(self, x: Floats, time: Any) -> Floats:
        """Map states (n, r) to drifts (n, r)."""
        return values_at(self._drift_plan, x, time)

    def diffusion(self, x: Floats, time: Any) -> Floats:
        """Map states (n, r) to matrices (n, r, d)."""
        return values_at(self._diffusion_plan, x, time).reshape(len(x), len(self.b), -1)

    def both(self, x: Floats, time: Any) -> tuple[Floats, Floats]:
        """The drift and the diffusion, with what they share computed once."""
        found, r = values_at(self._joint_plan, x, time), len(self.a)
        return found[:, :r], found[:, r:].reshape(len(x), r, -1)

    @functools.cached_property
    def _drift_plan(self) -> Plan:
        return Plan(self.a)

    @functools.cached_property
    def _diffusion_plan(self) -> Plan:
        return Plan(self.entries[len(self.a) :])

    @functools.cached_property
    def _joint_plan(self) -> Plan:
        return Plan(self.entries)

    def scales(self, x0: tuple[float, ...], horizon: float) -> Floats:
        """Return a size for each state, in its own units: its start, or how far it may move.

        A state that starts at rest gets its size from the others, once they have moved.
        """
        sizes = np.zeros(len(x0))
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS_OF_SPREADING):
                x, time = np.array([x0]) + sizes / 10, horizon / 3
                noise = np.linalg.norm(self.diffusion(x, time)[0], axis=1) * horizon**0.5
                moves = np.nan_to_num(noise + abs(self.drift(x, time)[0]) * horizon, posinf=0)
                sizes = np.where(sizes, sizes, np.where(x0, np.abs(x0), moves))
                if sizes.all():
                    break
        return sizes
