"""The state machine behind `Optimizer`. Its arguments have been checked, so nothing here raises."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alspt_stream import _events as events
from alspt_stream._gain.baseline import Baseline
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.screen import Screen
from alspt_stream._run.clock import Clock
from alspt_stream._run.ledger import KEPT, Entry, Ledger
from alspt_stream._run.route import Leg, Route
from alspt_stream._run.setup import Setup
from alspt_stream._safety.boundary import STRIDE
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array
from alspt_stream._strategies import STRATEGIES
from alspt_stream._strategies.base import Follower, Forecast, Optimum, Signal, Strategy
from alspt_stream._trial import Estimate, Purpose, Trial

# A read-back this far past a bound, as a share of the range, still counts as on the bound.
READ_BACK_SLACK = 0.01
# A reading from more than this many ranges outside the bounds says nothing about the inside.
FARTHEST = 10.0
# The gain is checked for a loss after each so many readings.
LOSS_REVIEW = 50
WAS_WILD = "a recheck shows that the one before was wild"

PLAIN_EVENTS: dict[Signal, type[events.Event]] = {
    Signal.NOISE: events.NoiseDetected,
    Signal.STALLED: events.ReadingsStalled,
    Signal.RESUMED: events.ReadingsResumed,
    Signal.INFEASIBLE: events.LimitsUnreachable,
}


class Run:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        space, sensors = setup.space, setup.sensors
        contexts, indicators = len(sensors.context_names), setup.modes.indicators
        self.domain = Domain(
            space,
            contexts,
            sensors.ranges,
            setup.rules,
            setup.home,
            setup.response_time,
            indicators,
        )
        self.route = Route(setup, self.domain)
        self.history = History.empty(space.dimensions, contexts, len(sensors.limits), indicators)
        self.screen = Screen.unread(contexts, len(sensors.limits))
        self.strategy = self.first_strategy()
        self.baseline = Baseline.begin(setup.seed, contexts) if setup.baseline else None
        self.clock, self.ledger = Clock(), Ledger()
        self.usual: Array | None = None  # as the caller last gave it
        self.issued = self.evaluations = self.changes = 0
        self.context = sensors.no_context  # the latest, from any call
        self.asked_context = sensors.no_context  # that of the pending trial
        self.pending: Trial | None = None
        self.leg: Leg | None = None  # the pending trial, as the route gave it
        self.latest: tuple[Array, float] | None = None  # the last good reading since a change
        # The best and the archive from before the strategy had to start afresh. They stand until
        # the next good reading.
        self.inherited: tuple[Optimum, list[Optimum]] | None = None

    def first_strategy(self) -> Strategy:
        given = self.setup.start is not None or self.domain.ruled
        return self.new_strategy(self.domain.usual if given else None, ())

    def new_strategy(self, start: Array | None, remembered: Sequence[Optimum]) -> Strategy:
        settings, rng = self.setup.settings, np.random.default_rng(self.setup.seed)
        return STRATEGIES[settings.name](
            settings, self.domain, self.history, rng, start, remembered
        )

    def whole(self, x: Array) -> Array:
        """The setpoint as the caller sees it. This and the next four are for a layer to replace."""
        return x

    def whole_usual(self) -> Array:
        return self.route.home

    def conditions(self, context: Array) -> Array:
        """The context as the strategy sees it."""
        return context

    def _usual_conditions(self, context: Array) -> Array:
        return context

    def _complete(self, reading: Reading) -> None:
        """Add to a reading what the layer knows, before it is kept."""

    def set_usual(self, x: Array) -> None:
        """`home` follows the site's own controller, as far as the bounds and rules allow."""
        space = self.setup.space
        self.usual, self.route.home = x, space.snap(x)
        if self.domain.ruled:
            self.route.home = self.domain.nearest(self.route.home)
        self.domain.usual, self.domain.follows_usual = space.to_point(self.route.home), True

    def last_usual(self) -> Array:
        """As the caller gave it, before it was brought inside the bounds and rules."""
        modes, numbers = self.setup.modes, self.setup.home if self.usual is None else self.usual
        return modes.join(numbers, modes.mode(self.whole_usual()))

    def response_time(self) -> float | None:
        readings = self.strategy.response_time()
        return None if readings is None else readings * (self.clock.interval or 1.0)

    def expect(self) -> None:
        """Tell the strategy the latest conditions, as far as they are believed."""
        if self.domain.contexts:
            self.strategy.expect(self.conditions(self.screen.usable(self.context)))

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
        self.leg, self.pending = (
            leg,
            Trial(self.setup.whole, self.whole(leg[1]), self.issued, leg[2]),
        )
        return self.pending

    def _next_leg(self) -> Leg:
        if self._visit_is_due():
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

    def _visit_is_due(self) -> bool:
        if (baseline := self.baseline) is None:
            return False
        route, share, stay = self.route, self.setup.baseline, self._least_visit()
        baseline.comparable = bool(share) and self._usual_is_safe()
        if not baseline.comparable or stay is None or not route.is_free_to_go_home():
            baseline.end_block()
        elif not baseline.left and self.evaluations:
            baseline.toss(share, route.moves_home(), stay, self.strategy, self.evaluations)
        return baseline.left > 0

    def _least_visit(self) -> int | None:
        """The readings that a visit must last, or None if none can be made now."""
        return 1

    def _has_arrived(self) -> bool:
        """Whether all but the numbers is as usual."""
        return True

    def _usual_is_safe(self) -> bool:
        point = self.domain.usual
        if self.domain.endangers(point):
            return False
        if not (self.domain.limits and self.strategy.learns):
            return True
        forecast = self.strategy.forecast(point, self.conditions(self.screen.usable(self.context)))
        return forecast is not None and forecast.keeps_limits

    def _distance_from_usual(self, reading: Reading) -> float:
        return float(np.abs(reading.point - self.domain.snap(self.domain.usual)).max())

    def _params(self, x: Array) -> dict[str, float]:
        return self.setup.whole.to_params(self.whole(x))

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
        seconds, usable = self.clock.lap(), value is not None and not (unsafe or outside)
        outputs = sensors.no_outputs if outside else outputs
        reading = Reading(point, math.nan, context, outputs, self.domain.usual, seconds)
        reading.value = value if value is not None and usable else math.nan
        reading.visit, reading.awaited = (
            leg[2] is Purpose.BASELINE,
            later and not (unsafe or outside),
        )
        lacks = [
            not (unsafe or outside) and each != each for each in (reading.value, *outputs.tolist())
        ]
        told: list[events.Event] = []
        if unsafe or passed:
            told.append(events.LimitBreached(self.issued, self._params(x), passed or {}))
        if strategy.learns:
            told += self._keep(reading)
            told += self._watch_limits(reading)
        if usable and math.isnan(reading.value):
            value = None
        entry = Entry(
            self.issued, self.whole(x).tolist(), self.history.last_row, lacks, unsafe=bool(unsafe)
        )
        self.ledger.add(entry)
        if self.baseline is not None:
            if strategy.learns:
                self.baseline.twin.count(strategy.lead, self.history.row_is_full)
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
        reading, passed = (
            self._recalled(entry, news),
            self.setup.sensors.breached(np.array(news[1:])),
        )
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
                forecast = self._stand_in(entry.weight is not None, context)
                self.baseline.record_late(reading.value, context, entry.weight, forecast)
        return tuple(told)

    def _is_in_force(self, entry: Entry) -> bool:
        """Whether a trial differs from those of now in its numbers alone."""
        return True

    def _point_of(self, entry: Entry) -> Array:
        return self.setup.space.to_point(self.setup.modes.numbers(np.array(entry.x)))

    def _recalled(self, entry: Entry, measured: list[float]) -> Reading:
        """The late results with the setpoint and the conditions of their own trial."""
        history, point = self.history, self._point_of(entry)
        context, usual, age = (
            self.setup.sensors.no_context,
            self.domain.usual,
            history.last_row - entry.row,
        )
        if age < len(history):
            context, usual = history.context[-1 - age].copy(), history.usuals[-1 - age].copy()
        return Reading(
            point, measured[0], context, np.array(measured[1:]), usual, age=age, late=True
        )

    def _answer_late_breaches(self) -> None:
        """Turn back from trials that proved unsafe afterwards. No trial may be pending."""
        while self.ledger.breaches:
            self._answer_late_breach(self.ledger.breaches.pop(0))

    def _answer_late_breach(self, entry: Entry) -> None:
        self._turn_back(self._recalled(entry, [math.nan] * len(entry.lacks)), proposed=False)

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

    def _compare(
        self, baseline: Baseline, value: float | None, entry: Entry, leg: Leg, breached: bool
    ) -> None:
        aim, _, purpose = leg
        asked, miss = purpose is Purpose.BASELINE, float(np.abs(self._point_of(entry) - aim).max())
        arrived = asked and baseline.has_arrived(miss if self._has_arrived() else 1.0)
        if value is not None:
            context = self.screen.believed if self.strategy.learns else self.context
            forecast = self._stand_in(baseline.comparable, context)
            baseline.record(value, context, arrived, purpose is Purpose.EXPLORE, forecast)
        elif entry.lacks[0]:
            entry.weight = baseline.defer(arrived)
        if breached:
            baseline.end_block()
        elif asked:
            baseline.count_down()

    def _stand_in(self, comparable: bool, context: Array) -> Forecast | None:
        """What the usual setpoint would read, at a time when it may not be visited."""
        if comparable or not self.setup.baseline:
            return None
        return self.strategy.forecast(self.domain.usual, self._usual_conditions(context))

    def _watch_gain(self, baseline: Baseline, reading: Reading) -> list[events.Event]:
        """Give way on a loss."""
        leash, due = self.domain.leash, self.evaluations % LOSS_REVIEW == 0
        if (
            not (due and self.strategy.learns)
            or leash.reason
            or not baseline.shows_loss(self.strategy)
        ):
            return []
        leash.give_way(self._distance_from_usual(reading))
        self.strategy.distrust()
        return [events.FellBack(self.issued, "loss")]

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

    def unchecked_best(self) -> Optimum | None:
        return self.inherited[0] if self.inherited else self.strategy.best()

    def unchecked_optima(self) -> list[Optimum]:
        return self.inherited[1] if self.inherited else self.strategy.optima()

    def best(self) -> Optimum | None:
        return self.clear_of_breaches(self._on_leash(self.unchecked_best()))

    def _on_leash(self, best: Optimum | None) -> Optimum | None:
        if best is None or (point := self.domain.on_leash(best.point)) is best.point:
            return best
        forecast = self.strategy.forecast(point, self.conditions(self.screen.usable(self.context)))
        if forecast is None:
            return Optimum(point, best.value, None)
        return Optimum(point, forecast.value, forecast.uncertainty)

    def recommend(self, context: Array) -> Optimum | None:
        if self.inherited and self.strategy.best() is None:
            return self.best()
        best = self.strategy.recommend(self.conditions(context))
        return best and self.clear_of_breaches(best)

    def advice(self, context: Array | None) -> Estimate | None:
        """What to apply under other conditions, or with None, under the latest."""
        best = self.best() if context is None else self.recommend(context)
        return None if best is None else self.estimate(best)

    def estimates(self) -> list[Estimate]:
        hazards, found = self.domain.hazards, self.unchecked_optima()
        return [
            self.estimate(each)
            for each in found
            if not (hazards and hazards.contradicts(each.point))
        ]

    def estimate(self, optimum: Optimum) -> Estimate:
        setup, x = self.setup, self.whole(self.domain.setpoint(optimum.point))
        return Estimate(setup.whole, x, setup.sign * float(optimum.value), optimum.uncertainty)

    def predict(self, x: Array, context: Array) -> Estimate | None:
        setup, point = self.setup, self.setup.space.to_open_point(x)
        forecast = (
            self.strategy.forecast(point, self.conditions(context)) if is_near(point) else None
        )
        if forecast is None:
            return None
        value = setup.sign * float(forecast.value)
        return Estimate(setup.whole, self.whole(x), value, forecast.uncertainty)

    def clear_of_breaches(self, best: Optimum | None) -> Optimum | None:
        """`best` as far as breaches allow it, or else the last good reading."""
        hazards, latest = self.domain.hazards, self.latest and Optimum(*self.latest, None)
        if hazards is None:
            return best or latest
        if best is None or best.uncertainty == 0 or hazards.was_safe(self.domain.snap(best.point)):
            for tried in (best, latest):
                if tried is not None and not hazards.contradicts(tried.point):
                    return tried
            if (best := best or latest) is None:
                return None
            best = replace(best, uncertainty=None)
        # An estimate may be untried, so it keeps well inside the edge that trials feel out.
        clearance = STRIDE + max(each.opening for each in hazards.boundaries)
        if hazards.room(self.domain.snap(best.point)) >= clearance:
            return best
        point = self.domain.clear_of_edges(best.point, clearance)
        return None if point is None else replace(best, point=point)

    def held_back_by(self) -> tuple[str, ...]:
        names = list(self.setup.sensors.limits)
        held = [names[index] for index in self.strategy.active_limits()]
        best = self.best()
        if best is not None and self.domain.hazards and self.domain.hazards.holds_back(best.point):
            held.append("breach")
        return tuple(held)


def is_near(point: Array) -> bool:
    return bool(np.abs(point - 0.5).max() <= FARTHEST)
