"""Takes the optimizer's calls, and hands each reading to the parts of `live` that it concerns."""

import math
from collections.abc import Sequence

import numpy as np

from alspt_stream._model.conditions import HUGE
from alspt_stream._model.monitor import GATE, Verdict
from alspt_stream._model.surface.estimator import LATELY, Measurement
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import (
    Findings,
    Follower,
    Forecast,
    Optimum,
    Reading,
    Signal,
    Strategy,
)
from alspt_stream._strategies.live import advice
from alspt_stream._strategies.live.errands import MAX_FAILURES, State, Task, next_trial
from alspt_stream._strategies.live.explorer import NEAR, Explorer
from alspt_stream._strategies.live.plant import Plant
from alspt_stream._strategies.live.settings import LiveSettings
from alspt_stream._strategies.live.tracker import TRUST_RADIUS, Tracker
from alspt_stream._trial import Purpose


class Live(Strategy):
    settings_type = LiveSettings
    version = 2
    models_limits = True
    state: State

    def __init__(
        self,
        settings: LiveSettings,
        domain: Domain,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        self._exploration, self._domain = settings.exploration, domain
        centre = domain.snap(np.full(domain.dimensions, 0.5)) if start is None else start
        explorer = Explorer.of(domain.dimensions)
        explorer.remembered = [
            top.point for top in remembered if math.dist(top.point, centre) > NEAR
        ]
        self.state = State(rng, Plant.unknown(domain, settings.noise), Tracker.at(centre), explorer)

    def sense(self, context: Array, outputs: Array | None = None) -> None:
        plant = self.state.plant
        plant.outputs = outputs
        if context.size:
            plant.conditions.sense(context, at_ask=outputs is None)

    def propose(self) -> tuple[Array, Purpose]:
        state = self.state
        if state.started:
            return next_trial(state, self._domain, self._exploration)
        state.started = True
        if state.plant.modelled:  # from history, which trials may soon belie
            for monitor in state.plant.monitors:
                monitor.estimator.fit_often()
        return state.tracker.start, Purpose.START

    def observe(self, point: Array, value: float) -> Findings:
        state = self.state
        task, dither, state.task, state.dither = state.task, state.dither, Task.TRACK, None
        if task is Task.PAUSE:
            tracker, estimator = state.tracker, state.plant.estimator
            tracker.pause -= 1
            if estimator.repeats(point, value, GATE / 2):
                return ()
            if estimator.skipped:  # the plant has moved
                tracker.pause = 0
        if dither is not None and state.asked is not None and state.asked is not point:
            state.tracker.follow(state.asked, point, self._domain)
        return self._take(point, value, task, dither)

    def observe_move(self, point: Array, value: float) -> Findings:
        return self._take(point, value, None, None)

    def _take(
        self,
        point: Array,
        value: float,
        task: Task | None,
        dither: Array | None,
    ) -> Findings:
        state, plant, tracker = self.state, self.state.plant, self.state.tracker
        value, state.failures = min(max(value, -HUGE), HUGE), 0
        tracker.radius = min(tracker.radius * 1.05, TRUST_RADIUS)
        findings: list[Signal | Optimum | Follower] = [*self._record_context(dither)]
        if not plant.modelled:
            plant.read(point, value)
            plant.refit(tracker.centre, state.rng)
            if plant.modelled:
                tracker.replan()
            return findings
        if signal := self._watch_for_stall(point, value, task):
            findings.append(signal)
        if state.stall.resting or (task is Task.TEST and plant.surprised):
            plant.read(point, None)
            plant.objective.previous = None if state.stall.resting else value
            plant.refit(tracker.centre, state.rng)
            return findings
        startled = False
        if task is Task.LOOK:
            previous = value if plant.objective.previous is None else plant.objective.previous
            measured = Measurement(point, plant.conditions.now, 0, value, previous)
            value, startled = state.explorer.take(plant.estimator, measured, tracker.centre)
        elif state.task is Task.LOOK:  # a move on the way to a look
            state.explorer.pay_for_move(plant.estimator, value)
        verdict = plant.read(point, value, trusted=task is Task.LOOK)
        if task in (Task.TRACK, Task.PAUSE) and not plant.breached and not plant.surprised:
            tracker.anchor = point
        plant.refit(tracker.centre, state.rng, now=startled)
        if verdict is Verdict.JUMP:
            self._after_change()
            if state.reporter.is_new_change(plant.serial):
                findings.append(Signal.CHANGE)
        elif verdict is Verdict.WILD:
            findings.append(Signal.OUTLIER)
        if plant.limits and state.reporter.is_stranded(tracker, plant.breached):
            findings.append(Signal.INFEASIBLE)
        found = state.reporter.has_new_top(tracker, with_context=self._domain.contexts > 0)
        if found and (top := self.best()):
            findings.append(top)
        return findings

    def _watch_for_stall(self, point: Array, value: float, task: Task | None) -> Signal | None:
        state, stall, plant = self.state, self.state.stall, self.state.plant
        rested, expected, tracker = stall.resting, None, state.tracker
        if task is Task.TEST:
            if math.dist(point, tracker.centre) < TRUST_RADIUS / 10 and not rested:
                stall.postpone()  # the probe did not get through
                return None
            expected = plant.estimates(point[None], plant.conditions.now)[0].value
        stall.observe(value, plant.estimator, expected)
        if stall.resting == rested:
            return None
        if rested:
            return Signal.RESUMED
        # The run's readings said nothing, so it goes back to what it knew before them.
        plant.objective.suspects, estimator = [], plant.estimator
        estimator.forget(plant.serial + 2 - stall.length)
        if estimator.can_fit(len(point)):
            tried = estimator.log.inputs[-LATELY:, : len(point)]
            tracker.centre = tracker.anchor = self._domain.clip(np.median(tried, axis=0))
            estimator.refit(tracker.centre, state.rng)
        tracker.replan()
        return Signal.STALLED

    def _record_context(self, dither: Array | None) -> list[Follower]:
        state = self.state
        if not self._domain.contexts or not (followers := state.plant.conditions.record(dither)):
            return []
        for index in followers:
            state.plant.drop_context(index, state.tracker.centre, state.rng)
        return list(map(Follower, followers))

    def _after_change(self) -> None:
        self.state.tracker.replan()
        self.state.explorer.note_change()
        self.state.reporter.top = None

    def learn(self, point: Array, value: float) -> None:
        state, plant = self.state, self.state.plant
        if np.abs(point - 0.5).max() > 1.5:
            return
        self._record_context(None)
        plant.read(point, min(max(value, -HUGE), HUGE), trial=False)
        if not state.started:
            state.tracker.centre = self._domain.clip(point)
        state.tracker.located_for = None
        plant.refit(state.tracker.centre, state.rng)

    def fail(self, point: Array) -> None:
        state, plant, tracker = self.state, self.state.plant, self.state.tracker
        if state.task is Task.LOOK:
            state.explorer.fail(plant.estimator.count)
        elif state.task is Task.TEST and not state.stall.resting:
            state.stall.length = 0
        state.stall.length += state.stall.resting
        state.failures += 1
        if state.failures == MAX_FAILURES and plant.modelled:
            tracker.centre, tracker.offsets = tracker.anchor, []
            tracker.radius = max(tracker.radius / 4, TRUST_RADIUS / 32)
        if state.task is Task.RECHECK and state.failures > 1:
            plant.objective.suspects = []
        plant.read(point, None)

    def avoid(self) -> None:
        state, tracker, admit = self.state, self.state.tracker, self._domain.admit
        tracker.centre, tracker.anchor = admit(tracker.centre), admit(tracker.anchor)
        state.task = Task.TRACK
        if state.plant.modelled:
            tracker.offsets, tracker.pause = [], 0

    def notify_change(self) -> None:
        state = self.state
        state.task, state.dither = Task.TRACK, None
        state.stall.resting, state.stall.length = False, 0
        for monitor in state.plant.monitors:
            monitor.notify()
        self._after_change()
        if state.plant.modelled:
            state.plant.estimator.telling = 0.0
            state.tracker.offsets = [np.zeros(self._domain.dimensions)]

    def best(self) -> Optimum | None:
        return advice.best(self.state, self._domain, self.state.plant.conditions.now)

    def recommend(self, context: Array) -> Optimum | None:
        return advice.recommend(self.state, self._domain, context)

    def optima(self) -> list[Optimum]:
        best = self.best()
        return [best, *advice.others(self.state, self._domain, best)] if best else []

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        return advice.forecast(self.state.plant, self._domain, point, context)

    def foresees_breaches(self) -> bool:
        return not any(limit.overwhelmed for limit in self.state.plant.limits)

    def active_limits(self) -> Sequence[int]:
        return advice.active_limits(self.state)

    def lag(self) -> float:
        plant = self.state.plant
        return plant.estimator.model.frame.lag if plant.modelled else 0.0

    def memory(self) -> list[Reading]:
        return self.state.plant.memory(self._domain.dimensions)
