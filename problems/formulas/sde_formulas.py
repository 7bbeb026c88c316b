"""An Itô SDE with its functional, in which parameters are already numbers."""

import attrs

from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import depends_on
from problems.formulas.functional import Functional
from problems.formulas.names import reading_name, state_name


@attrs.frozen
class Formulas:
    """A problem that is expressions throughout, and so can be compiled."""

    coefficients: Coefficients
    functional: Functional

    @property
    def is_deterministic(self) -> bool:
        """Whether the formulas alone show that no noise reaches f."""
        states = map(state_name, range(len(self.coefficients.a)))
        noisy = {*states} - self.coefficients.quiet_states
        readings, stop = enumerate(self.functional.readings), self.functional.stop
        everything = stop is not None and depends_on(stop, noisy)
        random = {
            reading_name(i) for i, e in readings if everything or depends_on(e.expression, noisy)
        }
        return not depends_on(self.functional.expression, random)
