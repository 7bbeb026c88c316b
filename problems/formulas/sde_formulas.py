"""An Itô SDE with its functional, in which parameters are already numbers."""

import attrs

from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import depends_on
from problems.formulas.functional import Functional
from problems.formulas.names import state_name


@attrs.frozen
class Formulas:
    """A problem that is expressions throughout, and so can be compiled."""

    coefficients: Coefficients
    functional: Functional

    @property
    def random_names(self) -> set[str]:
        """The states and the readings that noise may reach, as far as the formulas show."""
        states = map(state_name, range(len(self.coefficients.a)))
        noisy = {*states} - self.coefficients.quiet_states
        readings, stop = self.functional.by_name.items(), self.functional.stop
        everything = stop is not None and depends_on(stop, noisy)
        return noisy | {
            name for name, e in readings if everything or depends_on(e.expression, noisy)
        }

    @property
    def is_deterministic(self) -> bool:
        """Whether the formulas alone show that no noise reaches f."""
        return not depends_on(self.functional.expression, self.random_names)
