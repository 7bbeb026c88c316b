"""The progress of an adaptive run, whose length is known only as a forecast that changes."""

import attrs

from algorithms.running.runner import Progress

# A forecast fills this share of what is left of the bar, which keeps room for the next one.
_SHARE = 0.8
# Before there is a forecast, a round is taken for this share of what is to come.
_SHARE_OF_THE_PILOT = 0.01


@attrs.define
class Forecast:
    """Tells `progress` the steps of all rounds so far, and a total. Their ratio never falls."""

    progress: Progress | None
    _expected: float | None = None
    _before: int = 0
    _steps: int = 0
    _share_before: float = 0.0
    _share_after: float = 0.0
    _has_reported: bool = False

    def expect(self, steps: float | None) -> None:
        """Note how many more steps the run is thought to need, if that is known."""
        self._expected = steps

    def begin_round(self, steps: int) -> None:
        """Note that a round with this number of steps starts."""
        self._before, self._steps = self._before + self._steps, steps
        self._share_before, part = self._share_after, _SHARE_OF_THE_PILOT
        if self._expected is not None:
            part = _SHARE * steps / max(steps, self._expected, self._before / 4)
            self._expected -= steps
        self._share_after += (1 - self._share_after) * part

    def report(self, done: int, total: int) -> None:
        """Take the progress of the current round."""
        share = self._share_before + (self._share_after - self._share_before) * done / total
        if self.progress and share:
            self._has_reported = True
            self.progress(self._before + done, int((self._before + done) / share) + 1)

    def finish(self) -> None:
        """Fill the bar."""
        if self.progress and self._has_reported:
            self.progress(self._before + self._steps, self._before + self._steps)
