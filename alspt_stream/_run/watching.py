"""What a run does with every reading, whatever its strategy.

It will screen it, mind the limits, and count it towards the gain.
"""

import math

import numpy as np

from alspt_stream import _events as events
from alspt_stream._gain.baseline import Baseline
from alspt_stream._model.readings import Reading
from alspt_stream._run.advising import Advising
from alspt_stream._run.ledger import ToldTrial
from alspt_stream._run.route import Leg
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Forecast
from alspt_stream._trial import Purpose

# The gain is checked for a loss after each so many readings.
LOSS_REVIEW = 50


class Watching(Advising):
    def _keep(self, reading: Reading) -> list[events.Event]:
        """Screen a reading, and put it in the history."""
        before = self.screen.faults.copy()
        if reading.late:
            self.screen.amend(reading, self.domain.limits, self.history)
            self.history.amend(reading)
        else:
            self.screen.take(reading, self.domain.limits, self.history)
            self._complete(reading)
            self.history.append(reading)
        if before == self.screen.faults:
            return []
        faults = zip(self.setup.sensors.limits, before, self.screen.faults, strict=True)
        return [
            events.SensorFailed(self.issued, name, now)
            for name, was, now in faults
            if now and not was
        ]

    def _review_history(self) -> None:
        if self.screen.review(self.history):
            self.strategy.relearn(slow=self.strategy.slow)

    def _watch_limits(self, reading: Reading) -> list[events.Event]:
        """Shorten the leash, or pay it out."""
        domain, leash = self.domain, self.domain.leash
        if not domain.limits and leash.length == math.inf:
            return []
        pairs = zip(reading.outputs.tolist(), domain.limits, strict=True)
        excess = sum(max(0.0, low - output, output - high) for output, (low, high) in pairs)
        blind = any(self.screen.faults) and self._usual_is_safe()
        if domain.limits and not blind and np.isnan(reading.outputs).all():
            return []  # it shows neither a breach nor that there was none
        was, distance = leash.reason, self._distance_from_usual(reading)
        leash.take(excess, distance, (excess and self.strategy.response_time()) or 0.0, blind)
        if leash.reason == was:
            return []
        if leash.reason is None:
            return [events.TookOver(self.issued)]
        if leash.reason == "breaches":
            self.strategy.distrust()
        return [events.FellBack(self.issued, leash.reason)]

    def _visit_is_due(self, baseline: Baseline) -> bool:
        route, share, stay = self.route, self.setup.baseline, self._least_visit()
        baseline.comparable = bool(share) and self._usual_is_safe()
        if not baseline.comparable or stay is None or not route.is_free_to_go_home():
            baseline.end_block()
        elif not baseline.left and self.evaluations:
            baseline.toss(share, route.moves_home(), stay, self.strategy, self.evaluations)
        return baseline.left > 0

    def _compare(
        self, baseline: Baseline, value: float | None, entry: ToldTrial, leg: Leg, breached: bool
    ) -> None:
        aim, _, purpose = leg
        asked, miss = purpose is Purpose.BASELINE, float(np.abs(self._point_of(entry) - aim).max())
        arrived = asked and baseline.has_arrived(miss if self._has_arrived() else 1.0)
        if value is not None:
            context = self.screen.believed if self.strategy.learns else self.context
            forecast = self._stand_in(baseline.comparable, context, value)
            baseline.record(value, context, arrived, purpose is Purpose.EXPLORE, forecast)
        elif entry.lacks[0]:
            entry.weight = baseline.defer(arrived)
        if breached:
            baseline.end_block()
        elif asked:
            baseline.count_down()

    def _stand_in(self, comparable: bool, context: Array, value: float) -> Forecast | None:
        """What the usual setpoint would read, at a time when it may not be visited.

        Until there is a model, trials are about that setpoint, and their `value` is no gain.
        """
        if comparable or not (self.setup.baseline and self.strategy.learns):
            return None
        forecast = self.strategy.forecast(self.domain.usual, self._usual_conditions(context))
        return forecast or Forecast(value, 0.0, keeps_limits=False)

    def _watch_gain(self, baseline: Baseline, reading: Reading) -> list[events.Event]:
        """Give way on a loss."""
        leash = self.domain.leash
        due = self.evaluations % LOSS_REVIEW == 0 and self.strategy.learns and not leash.reason
        if not (due and baseline.shows_loss(self.strategy)):
            return []
        leash.give_way(self._distance_from_usual(reading))
        self.strategy.distrust()
        return [events.FellBack(self.issued, "loss")]

    def _note_good(self, point: Array, x: Array, value: float | None) -> None:
        """A reading has come. `value` is None if it was past a limit."""
        self.inherited = None
        if value is not None:
            self.latest = point, value
            self._note_safe(point, x)

    def _note_safe(self, point: Array, x: Array) -> None:
        self.route.state.last_safe = x
        if (hazards := self.domain.hazards) is not None:
            hazards.add_safe(point, self.domain.resolution(point))
            self.domain.hazards = hazards if hazards.boundaries else None
