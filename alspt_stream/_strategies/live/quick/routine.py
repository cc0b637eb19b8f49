"""Hands each reading to the parts of the quick routine that it concerns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alspt_stream._model.monitor import GATE, Verdict
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response.quickness import through_lag
from alspt_stream._model.surface.estimator import LATELY, Measurement
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Findings, Follower, Forecast, Optimum, Signal
from alspt_stream._strategies.live.quick import advice
from alspt_stream._strategies.live.quick.errands import MAX_FAILURES, QuickState, Task, next_trial
from alspt_stream._strategies.live.quick.tracker import TRUST_RADIUS, Tracker
from alspt_stream._trial import Purpose

# The trust radius with which it takes over from the slow routine.
FIRST_RADIUS = 0.05


@dataclass(slots=True)
class Quick:
    state: QuickState
    history: History
    domain: Domain
    exploration: float
    rng: Random

    def begin(self, start: Array) -> None:
        """The first trial is at `start`."""
        state = self.state
        if not state.plant.modelled:
            state.tracker = Tracker.at(start)
            return
        state.tracker.start = start
        for monitor in state.plant.monitors:  # trials may soon belie the history
            monitor.estimator.fit_often()

    def tread_lightly(self) -> None:
        """Begin with short steps, so that a slow side shows before much is lost."""
        self.state.tracker.radius = FIRST_RADIUS
        for monitor in self.state.plant.monitors:
            monitor.estimator.fit_often()

    def propose(self) -> tuple[Array, Purpose]:
        return next_trial(self.state, self.domain, self.exploration, self.rng)

    def take(self, reading: Reading, proposed: bool) -> Findings:
        if not math.isnan(reading.value):
            return self._observe(reading) if proposed else self._take(reading, None, None)
        if reading.awaited or self.state.plant.late:
            return self._wait(reading)
        if proposed:
            self._fail(reading)
        return ()

    def _wait(self, reading: Reading) -> Findings:
        """The value is to come later."""
        state = self.state
        followers = self._record_context(state.dither)
        state.task, state.dither, state.tracker.pause = Task.TRACK, None, 0
        state.unmodelled = max(state.unmodelled - 1, 0)
        state.plant.read(reading, None)
        return followers

    def amend(self, reading: Reading) -> Findings:
        state, plant = self.state, self.state.plant
        modelled, verdict = plant.modelled, plant.amend(reading)
        plant.refit(state.tracker.centre, self.rng)
        if not modelled:
            state.unmodelled += 1
        if plant.modelled and not modelled:
            state.tracker.replan()
        return self._judge(verdict) if modelled else ()

    def _observe(self, reading: Reading) -> Findings:
        state, point, value = self.state, reading.point, reading.value
        task, dither, state.task, state.dither = state.task, state.dither, Task.TRACK, None
        if task is Task.PAUSE:
            tracker, estimator = state.tracker, state.plant.estimator
            tracker.pause -= 1
            if estimator.repeats(point, value, GATE / 2):
                return ()
            if estimator.skipped:  # the plant has moved
                tracker.pause = 0
        if dither is not None and state.asked is not None and state.asked is not point:
            state.tracker.follow(state.asked, point, self.domain)
        return self._take(reading, task, dither)

    def _take(self, reading: Reading, task: Task | None, dither: Array | None) -> Findings:
        state, plant, tracker = self.state, self.state.plant, self.state.tracker
        point, value, state.failures = reading.point, reading.value, 0
        tracker.radius = min(tracker.radius * 1.05, TRUST_RADIUS)
        findings: list[Signal | Optimum | Follower] = [*self._record_context(dither)]
        if not plant.modelled:
            plant.read(reading, value)
            plant.refit(tracker.centre, self.rng)
            if plant.modelled:
                tracker.replan()
            return findings
        if signal := self._watch_for_stall(point, value, task):
            findings.append(signal)
        if state.stall.resting or (task is Task.TEST and plant.surprised):
            plant.read(reading, None)
            plant.objective.previous = None if state.stall.resting else value
            self.history.void(0, int(state.stall.resting))
            plant.refit(tracker.centre, self.rng)
            return findings
        startled = False
        if task is Task.LOOK:
            previous = value if plant.objective.previous is None else plant.objective.previous
            measured = Measurement(point, plant.conditions.now, 0, value, previous)
            value, startled = state.explorer.take(plant.estimator, measured, tracker.centre)
        elif state.task is Task.LOOK:  # a move on the way to a look
            state.explorer.pay_for_move(plant.estimator, value)
        verdict = self._read(reading, value, trusted=task is Task.LOOK)
        if task in (Task.TRACK, Task.PAUSE) and not plant.breached and not plant.surprised:
            tracker.anchor = point
        plant.refit(tracker.centre, self.rng, now=startled)
        return [*findings, *self._judge(verdict)]

    def _read(
        self, reading: Reading, value: float, *, trusted: bool, trial: bool = True
    ) -> Verdict | None:
        plant = self.state.plant
        startling = reading.unfamiliar and plant.is_startled_by(reading)
        verdict = plant.read(reading, value, trial=trial, trusted=trusted or reading.unfamiliar)
        if startling:
            plant.fit_afresh(self.state.tracker.centre, self.rng)
            self.state.tracker.replan()
        return verdict

    def _judge(self, verdict: Verdict | None) -> Findings:
        state, plant, tracker = self.state, self.state.plant, self.state.tracker
        findings: list[Signal | Optimum] = []
        if verdict is Verdict.JUMP:
            self._after_change()
            if state.reporter.is_new_change(plant.serial):
                findings.append(Signal.CHANGE)
        elif verdict is Verdict.WILD:
            findings.append(Signal.OUTLIER)
        if plant.limits and state.reporter.is_stranded(tracker, plant.breached):
            findings.append(Signal.INFEASIBLE)
        found = state.reporter.has_new_top(tracker, with_context=self.domain.contexts > 0)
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
        self.history.void(0, stall.length)
        if estimator.can_fit(len(point)):
            tried = estimator.log.inputs[-LATELY:, : len(point)]
            tracker.centre = tracker.anchor = self.domain.clip(np.median(tried, axis=0))
            estimator.refit(tracker.centre, self.rng)
        tracker.replan()
        return Signal.STALLED

    def _record_context(self, dither: Array | None) -> list[Follower]:
        state = self.state
        if not self.domain.contexts or not (followers := state.plant.conditions.record(dither)):
            return []
        for index in followers:
            state.plant.drop_context(index, state.tracker.centre, self.rng)
        return list(map(Follower, followers))

    def _after_change(self) -> None:
        self.state.tracker.replan()
        self.state.explorer.note_change()
        self.state.reporter.top = None

    def learn(self, reading: Reading, *, moves_centre: bool) -> None:
        state, plant = self.state, self.state.plant
        if math.isnan(reading.value) or np.abs(reading.point - 0.5).max() > 1.5:
            return
        plant.conditions.sense(reading.context)
        self._record_context(None)
        self._read(reading, reading.value, trusted=False, trial=False)
        if moves_centre:
            state.tracker.centre = state.tracker.anchor = self.domain.clip(reading.point)
        state.tracker.located_for = None
        plant.refit(state.tracker.centre, self.rng)

    def _fail(self, reading: Reading) -> None:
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
            plant.objective.withdraw()
        plant.read(reading, None)

    def avoid(self) -> None:
        state, tracker, admit = self.state, self.state.tracker, self.domain.admit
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
            state.tracker.offsets = [np.zeros(self.domain.dimensions)]

    def best(self) -> Optimum | None:
        return self.recommend(self.state.plant.conditions.now)

    def recommend(self, context: Array) -> Optimum | None:
        return advice.best(self.state, self.domain, self.history, context)

    def others(self, best: Optimum) -> list[Optimum]:
        return advice.others(self.state, self.domain, best)

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        return advice.forecast(self.state.plant, self.domain, point, context)

    def explained(self, rows: int) -> Array:
        """What the surfaces expect of the history's last rows, a column for each quantity."""
        inputs = np.hstack([self.history.points, self.history.context])[-rows:]
        expected = np.zeros((len(inputs), len(self.state.plant.monitors)))
        for column, monitor in zip(expected.T, self.state.plant.monitors, strict=True):
            if (surface := monitor.estimator.surface) is not None:
                column[:] = surface.frame.warp.undo(
                    through_lag(surface.means_at(inputs), surface.frame.lag)
                )
        return expected

    def active_limits(self) -> Sequence[int]:
        return advice.active_limits(self.state)

    def lag(self) -> float:
        plant = self.state.plant
        return plant.estimator.model.frame.lag if plant.modelled else 0.0
