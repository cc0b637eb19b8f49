"""The state machine behind `Optimizer`. Its arguments have been checked, so nothing here raises."""

import math

import numpy as np

from alspt_stream import _events as events
from alspt_stream._model.readings import Reading
from alspt_stream._run.ledger import KEPT, ToldTrial
from alspt_stream._run.route import Leg
from alspt_stream._run.state import is_near
from alspt_stream._run.watching import Watching
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Follower, Optimum, Signal
from alspt_stream._trial import Purpose, Trial

# A read-back this far past a bound, as a share of the range, still counts as on the bound.
READ_BACK_SLACK = 0.01
WAS_WILD = "a recheck shows that the one before was wild"

PLAIN_EVENTS: dict[Signal, type[events.Event]] = {
    Signal.NOISE: events.NoiseDetected,
    Signal.STALLED: events.ReadingsStalled,
    Signal.RESUMED: events.ReadingsResumed,
    Signal.INFEASIBLE: events.LimitsUnreachable,
}


class Run(Watching):
    def ask(self, context: Array | None) -> Trial:
        if self.setup.sensors.declared and (self.pending is None or self._is_news(context)):
            self.asked_context = self.context = self.context if context is None else context
            self.expect()
        if self.pending is None:
            leg = self._next_leg()
            self.issued += 1
            return self.issue(leg)
        return self.pending

    def issue(self, leg: Leg) -> Trial:
        self.leg = leg
        self.pending = Trial(self.setup.whole, self.whole(leg[1]), self.issued, leg[2])
        return self.pending

    def _next_leg(self) -> Leg:
        if self.baseline is not None and self._visit_is_due(self.baseline):
            return self.route.leg_home()
        return self.route.next_leg(self.strategy, self.best)

    def recast(self, purpose: Purpose) -> None:
        """Let the pending trial stand for one that an earlier release asked for, with `purpose`."""
        if self.baseline is None or self.leg is None or not self.setup.baseline:
            return
        self.baseline.replay(purpose is Purpose.BASELINE, self.setup.baseline)
        if purpose is Purpose.BASELINE:
            self.leg, self.baseline.comparable = (self.domain.usual, self.route.home, purpose), True
        elif self.leg[2] is Purpose.BASELINE:
            self.leg = *self.leg[:2], Purpose.MOVE

    def _is_news(self, context: Array | None) -> bool:
        return context is not None and not np.array_equal(context, self.context, equal_nan=True)

    def tell(
        self,
        value: float | None,
        applied: Array | None,
        unsafe: bool,
        context: Array,
        outputs: Array,
        later: bool,
    ) -> tuple[events.Event, ...]:
        """Answer the pending trial. `value` has the strategy's sign."""
        leg, route, strategy = self.leg, self.route, self.strategy
        assert leg is not None
        point, x, _ = leg
        outside = passed = None
        if applied is not None and not np.array_equal(applied, x):
            x, space = applied, self.setup.space
            point, outside = space.to_point(x), space.name_outside(x, READ_BACK_SLACK)
        if (sensors := self.setup.sensors).declared:
            self.context, passed = context, sensors.breached(outputs)
            unsafe = unsafe or (bool(passed) and not strategy.foresees_breaches())
        self.pending = self.leg = None
        self.evaluations += 1
        proposed = route.arrive(leg, x, cut_short=bool(passed) and not unsafe)
        seconds, counts = self.clock.lap(), not (unsafe or outside)
        outputs = sensors.no_outputs if outside else outputs
        counted = value if value is not None and counts else math.nan
        reading = Reading(point, counted, context, outputs, self.domain.usual, seconds)
        reading.visit = self.baseline is not None and leg[2] is Purpose.BASELINE
        reading.awaited = later and counts
        lacks = [counts and math.isnan(counted)]
        if sensors.limits:
            lacks += [counts and math.isnan(each) for each in outputs.tolist()]
        told: list[events.Event] = []
        if unsafe or passed:
            told.append(events.LimitBreached(self.issued, self._params(x), passed or {}))
        if strategy.learns:
            told += self._keep(reading)
            told += self._watch_limits(reading)
        if counts and math.isnan(reading.value):
            value = None
        entry = ToldTrial(self.issued, self.whole(x).tolist(), self.history.last_row, lacks)
        entry.unsafe = unsafe
        self.ledger.add(entry)
        if self.baseline is not None:
            if strategy.learns:
                self.baseline.twin.count(strategy.lead, self.history)
            self.baseline.count_time(self.clock.without_gap(seconds))
            self._compare(self.baseline, value, entry, leg, breached=bool(unsafe or passed))
            told += self._watch_gain(self.baseline, reading)
        if unsafe:
            self._turn_back(reading, proposed)
            self._answer_late_breaches()
            return tuple(told)
        if reading.awaited and value is None:
            if not self.domain.limits:
                self._note_safe(point, x)
        elif value is None or outside:
            ignored = outside and events.ReadingIgnored(self.issued, f"the applied {outside}")
            told.append(ignored or events.ReadingFailed(self.issued))
        else:
            self._note_good(point, x, None if passed else value)
        if findings := strategy.take(reading, proposed):
            told += map(self._announce, findings)
        if strategy.learns:
            self._review_history()
        if self.ledger.breaches:
            self._answer_late_breaches()
        return tuple(told)

    def amend(
        self, trial_id: int, value: float | None, outputs: Array, unsafe: bool
    ) -> tuple[events.Event, ...]:
        """Take the late results of a trial that was told. `value` has the strategy's sign."""
        if (entry := self.ledger.find(trial_id)) is None:
            old = f"its trial is more than {KEPT} trials old"
            why = old if trial_id < self.issued - KEPT else "its trial lacks no result"
            return (events.ReadingIgnored(trial_id, why),)
        news = entry.fill([math.nan if value is None else value, *outputs.tolist()])
        unsafe = unsafe and not entry.unsafe
        if not unsafe and all(map(math.isnan, news)):
            return (events.ReadingIgnored(trial_id, "it brings no result that its trial lacks"),)
        x, strategy = np.array(entry.x), self.strategy
        reading = self._recalled(entry, news)
        passed = self.setup.sensors.breached(np.array(news[1:]))
        unsafe = unsafe or (bool(passed) and not strategy.foresees_breaches())
        told: list[events.Event] = []
        if unsafe or passed:
            told.append(events.LimitBreached(trial_id, self.setup.whole.to_params(x), passed))
        if unsafe:
            reading.value, entry.unsafe, entry.lacks = math.nan, True, [False] * len(news)
            self.ledger.breaches.append(entry)
            if self.pending is None:
                self._answer_late_breaches()
        if strategy.learns and reading.age < len(self.history):
            told += self._keep(reading)
            told += self._watch_limits(reading)
            told += map(self._announce, strategy.amend(reading))
        if not math.isnan(reading.value):
            if self._is_in_force(entry):
                numbers = self.setup.modes.numbers(x)
                self._note_good(reading.point, numbers, None if passed else reading.value)
            if self.baseline is not None:
                context = reading.context[: len(self.context)]
                forecast = self._stand_in(entry.weight is not None, context, reading.value)
                self.baseline.record_late(reading.value, context, entry.weight, forecast)
        return tuple(told)

    def _recalled(self, entry: ToldTrial, measured: list[float]) -> Reading:
        """The late results with the setpoint and the conditions of their own trial."""
        history, point = self.history, self._point_of(entry)
        context = self.setup.sensors.no_context
        usual = self.domain.usual
        age = history.last_row - entry.row
        if age < len(history):
            context, usual = history.context[-1 - age].copy(), history.usuals[-1 - age].copy()
        return Reading(
            point, measured[0], context, np.array(measured[1:]), usual, age=age, late=True
        )

    def _answer_late_breaches(self) -> None:
        """Turn back from trials that proved unsafe afterwards. No trial may be pending."""
        while self.ledger.breaches:
            self._answer_late_breach(self.ledger.breaches.pop(0))

    def _answer_late_breach(self, entry: ToldTrial) -> None:
        self._turn_back(self._recalled(entry, [math.nan] * len(entry.lacks)), proposed=False)

    def _turn_back(self, reading: Reading, proposed: bool) -> None:
        strategy, abandoned = self.strategy, self.route.state.goal
        known = [strategy.best(), *strategy.optima()]
        self.route.breach(reading.point, [self.domain.snap(each.point) for each in known if each])
        if not (reading.late and strategy.learns):  # which has had this reading
            strategy.take(reading, proposed or abandoned is not None)
        strategy.avoid()

    def _announce(self, finding: Signal | Optimum | Follower) -> events.Event:
        if isinstance(finding, Optimum):
            params = self._params(self.domain.setpoint(finding.point))
            return events.OptimumFound(self.issued, params, self.setup.sign * float(finding.value))
        if isinstance(finding, Follower):
            name = self.setup.sensors.context_names[finding.index]
            return events.ContextFollowsSetpoint(self.issued, name)
        if finding is Signal.CHANGE:
            self.changes += 1
            if self.domain.hazards is not None:
                self.domain.hazards.note_change()
            return events.ChangeDetected(self.issued, self.changes)
        if finding is Signal.OUTLIER:
            return events.ReadingIgnored(self.issued, WAS_WILD)
        return PLAIN_EVENTS[finding](self.issued)

    def learn(self, x: Array, value: float | None, context: Array, outputs: Array) -> None:
        """Give the strategy a reading that was no trial."""
        self.context, point, seconds = context, self.setup.space.to_open_point(x), self.clock.lap()
        if not self.strategy.learns:
            return
        if not is_near(point):
            self.expect()
            return
        signed = math.nan if value is None else value
        reading = Reading(point, signed, context, outputs, self.domain.usual, seconds)
        self._keep(reading)
        self.strategy.learn(reading)
        self._review_history()
        if self.inherited and value is not None and self.strategy.best() is not None:
            self.inherited = None

    def notify_change(self) -> None:
        self.changes += 1
        self.domain.hazards = self.latest = self.inherited = self.route.state.goal = None
        self.strategy.notify_change()

    def notify_setpoint(self, x: Array) -> None:
        self.route.state.position = x
        self.pending = self.leg = None
        if self.baseline is not None:
            self.baseline.end_block()
        self._answer_late_breaches()
