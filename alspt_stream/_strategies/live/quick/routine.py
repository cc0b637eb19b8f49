"""Hands each reading to the parts of the quick routine that it concerns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alspt_stream._model.monitor import GATE, Diagnosis
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response.quickness import through_lag
from alspt_stream._model.surface.estimator import LATELY, Measurement
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Findings, Follower, Forecast, Optimum, Signal
from alspt_stream._strategies.live.quick import advice
from alspt_stream._strategies.live.quick.errands import MAX_FAILURES, Errand, QuickState, next_trial
from alspt_stream._strategies.live.quick.explorer import NEAR
from alspt_stream._strategies.live.quick.tracker import TRUST_RADIUS
from alspt_stream._trial import Purpose

# A look's news is believed when the level has moved by less than this share of it, and so many
# times the noise.
STEADY, CLEAR = 0.25, 2.5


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
        if not state.known.modelled:
            state.tracker.move_to(start)
            state.tracker.begin(start)
            return
        state.tracker.begin(start)
        for monitor in state.known.monitors:  # trials may soon belie the history
            monitor.estimator.fit_often()

    def tread_lightly(self) -> None:
        """Begin with short steps, so that a slow side shows before much is lost."""
        self.state.tracker.tread_lightly()
        for monitor in self.state.known.monitors:
            monitor.estimator.fit_often()

    def propose(self) -> tuple[Array, Purpose]:
        return next_trial(self.state, self.domain, self.exploration, self.rng)

    def take(self, reading: Reading, proposed: bool) -> Findings:
        if self.state.unconfirmed is not None:
            self._confirm(self.state.unconfirmed, reading)
        if not math.isnan(reading.value):
            return self._observe(reading) if proposed else self._take(reading, None, None)
        if reading.awaited or self.state.known.late:
            return self._wait(reading)
        if proposed:
            self._fail(reading)
        return ()

    def _wait(self, reading: Reading) -> Findings:
        """The value is to come later."""
        state = self.state
        followers = self._record_context(state.dither)
        state.close_errand()
        state.tracker.count_pause(is_over=True)
        state.count_unmodelled(-1)  # it is counted when it comes
        state.known.read(reading, None)
        return followers

    def amend(self, reading: Reading) -> Findings:
        state, known = self.state, self.state.known
        modelled, verdict = known.modelled, known.amend(reading)
        known.refit(state.tracker.centre, self.rng)
        if not modelled:
            state.count_unmodelled(1)
        if known.modelled and not modelled:
            state.tracker.replan()
        return self._judge(verdict) if modelled else ()

    def _observe(self, reading: Reading) -> Findings:
        state, point, value = self.state, reading.point, reading.value
        task, dither = state.close_errand()
        if task is Errand.PAUSE:
            tracker, estimator = state.tracker, state.known.estimator
            repeats = estimator.repeats(point, value, GATE / 2)
            tracker.count_pause(
                is_over=not repeats and estimator.skipped > 0
            )  # the plant has moved
            if repeats:
                return ()
        if dither is not None and state.asked is not None and state.asked is not point:
            state.tracker.follow(state.asked, point, self.domain)
        if task is Errand.LOOK and state.known.modelled and not self.domain.limited:
            news = state.explorer.news(state.known.estimator, self._measured(reading))
            if news > math.sqrt(state.known.estimator.scatter):
                state.hold_back(reading, news)
                return ()
        return self._take(reading, task, dither)

    def _measured(self, reading: Reading) -> Measurement:
        known = self.state.known
        previous = reading.value if known.objective.previous is None else known.objective.previous
        return Measurement(reading.point, known.conditions.now, 0, reading.value, previous)

    def _confirm(self, look: Reading, home: Reading) -> None:
        """A look is believed if the reading after it shows that the level has stood still."""
        state, known = self.state, self.state.known
        moved = known.estimator.innovation(replace(self._measured(home), previous=look.value)).error
        believed = abs(moved) < STEADY * state.news + CLEAR * math.sqrt(known.estimator.noise)
        state.hold_back(None)
        known.conditions.sense(look.context)
        if believed:
            self._take(look, Errand.LOOK, None)
        else:
            state.explorer.fail(known.estimator.count)
            known.read(look, None)
            known.objective.pass_over(look.value)
        known.conditions.sense(home.context)

    def _take(self, reading: Reading, task: Errand | None, dither: Array | None) -> Findings:
        state, known, tracker = self.state, self.state.known, self.state.tracker
        point, value = reading.point, reading.value
        state.count_failure(failed=False)
        findings: list[Signal | Optimum | Follower] = [*self._record_context(dither)]
        if not known.modelled:
            known.read(reading, value)
            known.refit(tracker.centre, self.rng)
            if known.modelled:
                tracker.replan()
            return findings
        if signal := self._watch_for_stall(point, value, task):
            findings.append(signal)
        if state.stall.resting or (task is Errand.TEST and known.surprised):
            known.read(reading, None)
            known.objective.pass_over(None if state.stall.resting else value)
            self.history.void(0, int(state.stall.resting))
            known.refit(tracker.centre, self.rng)
            return findings
        startled = False
        if task is Errand.LOOK:
            measured = self._measured(reading)
            value, startled = state.explorer.take(known.estimator, measured, tracker.centre)
        elif task is Errand.SOUND:
            if startled := state.sounding.finds_higher(value):
                tracker.move_to(point)
        elif state.task is Errand.LOOK:  # a move on the way to a look
            state.explorer.pay_for_move(known.estimator, value)
        if task is None and not reading.visit and np.abs(point - tracker.centre).max() > NEAR:
            state.explorer.pass_by(known.estimator, point, value)
        # After a breach, the plant may well have jumped.
        if task is None and self.domain.hazards is None and known.is_new_ground(point):
            reading = replace(reading, unfamiliar=True)
        verdict = self._read(reading, value, trusted=task in (Errand.LOOK, Errand.SOUND))
        near_centre = task in (Errand.TRACK, Errand.PAUSE)
        tracker.note_reading(
            point if near_centre and not (known.breached or known.surprised) else None
        )
        known.refit(tracker.centre, self.rng, now=startled)
        return [*findings, *self._judge(verdict)]

    def _read(
        self, reading: Reading, value: float, *, trusted: bool, trial: bool = True
    ) -> Diagnosis | None:
        known = self.state.known
        startling = reading.unfamiliar and known.is_startled_by(reading)
        verdict = known.read(
            reading, value, trial=trial and not trusted, trusted=trusted or reading.unfamiliar
        )
        if startling:
            known.fit_afresh(self.state.tracker.centre, self.rng)
            self.state.tracker.replan()
        return verdict

    def _judge(self, verdict: Diagnosis | None) -> Findings:
        state, known, tracker = self.state, self.state.known, self.state.tracker
        findings: list[Signal | Optimum] = []
        if verdict is Diagnosis.JUMP:
            self._after_change()
            if state.reporter.is_new_change(known.serial):
                findings.append(Signal.CHANGE)
        elif verdict is Diagnosis.OVERRATED:
            tracker.draw_back()
        elif verdict is Diagnosis.WILD:
            findings.append(Signal.OUTLIER)
        if known.limits and state.reporter.is_stranded(tracker, known.breached):
            findings.append(Signal.INFEASIBLE)
        found = state.reporter.has_new_top(tracker, with_context=self.domain.contexts > 0)
        if found and (top := self.best()):
            findings.append(top)
        return findings

    def _watch_for_stall(self, point: Array, value: float, task: Errand | None) -> Signal | None:
        state, stall, known = self.state, self.state.stall, self.state.known
        rested, expected, tracker = stall.resting, None, state.tracker
        if task is Errand.TEST:
            if math.dist(point, tracker.centre) < TRUST_RADIUS / 10 and not rested:
                stall.postpone()  # the probe did not get through
                return None
            expected = known.estimates(point[None], known.conditions.now)[0].value
        stall.observe(value, known.estimator, expected)
        if stall.resting == rested:
            return None
        if rested:
            return Signal.RESUMED
        # The run's readings said nothing, so it goes back to what it knew before them.
        estimator = known.estimator
        known.objective.forget(known.serial + 2 - stall.length)
        self.history.void(0, stall.length)
        if estimator.can_fit(len(point)):
            tried = estimator.log.inputs[-LATELY:, : len(point)]
            tracker.move_to(self.domain.clip(np.median(tried, axis=0)))
            estimator.refit(tracker.centre, self.rng)
        tracker.replan()
        return Signal.STALLED

    def _record_context(self, dither: Array | None) -> list[Follower]:
        state = self.state
        if not self.domain.contexts or not (followers := state.known.conditions.record(dither)):
            return []
        for index in followers:
            state.known.drop_context(index, state.tracker.centre, self.rng)
        return list(map(Follower, followers))

    def _after_change(self) -> None:
        self.state.tracker.replan()
        known = self.state.known
        self.state.explorer.note_change(restless=known.modelled and known.estimator.restless)
        self.state.sounding.note_jump(known.estimator)
        self.state.reporter.forget_top()

    def learn(self, reading: Reading, *, moves_centre: bool) -> None:
        state, known = self.state, self.state.known
        if math.isnan(reading.value) or np.abs(reading.point - 0.5).max() > 1.5:
            return
        known.conditions.sense(reading.context)
        self._record_context(None)
        self._read(reading, reading.value, trusted=False, trial=False)
        if moves_centre:
            state.tracker.move_to(self.domain.clip(reading.point))
        state.tracker.forget_context()
        known.refit(state.tracker.centre, self.rng)

    def _fail(self, reading: Reading) -> None:
        state, known, tracker = self.state, self.state.known, self.state.tracker
        if state.task is Errand.LOOK:
            state.explorer.fail(known.estimator.count)
        state.stall.note_failure(of_test=state.task is Errand.TEST)
        state.count_failure(failed=True)
        if state.failures == MAX_FAILURES and known.modelled:
            tracker.draw_back()
        if state.task is Errand.RECHECK and state.failures > 1:
            known.objective.withdraw()
        known.read(reading, None)

    def avoid(self) -> None:
        self.state.tracker.avoid(self.domain, drops_plan=self.state.known.modelled)
        self.state.close_errand()

    def notify_change(self) -> None:
        state = self.state
        state.close_errand()
        state.stall.end()
        state.hold_back(None)
        for monitor in state.known.monitors:
            monitor.notify()
        self._after_change()
        if state.known.modelled:
            state.known.estimator.take_telling()
            state.tracker.recheck_centre()

    def best(self) -> Optimum | None:
        return self.recommend(self.state.known.conditions.now)

    def recommend(self, context: Array) -> Optimum | None:
        return advice.best(self.state, self.domain, self.history, context)

    def others(self, best: Optimum) -> list[Optimum]:
        return advice.others(self.state, self.domain, best)

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        return advice.forecast(self.state.known, self.domain, point, context)

    def explained(self, rows: int) -> Array:
        """What the surfaces expect of the history's last rows, a column for each quantity."""
        inputs = np.hstack([self.history.points, self.history.context])[-rows:]
        expected = np.zeros((len(inputs), len(self.state.known.monitors)))
        for column, monitor in zip(expected.T, self.state.known.monitors, strict=True):
            if (surface := monitor.estimator.surface) is not None:
                column[:] = surface.frame.warp.undo(
                    through_lag(surface.means_at(inputs), surface.frame.lag)
                )
        return expected

    def active_limits(self) -> Sequence[int]:
        return advice.active_limits(self.state)

    def lag(self) -> float:
        known = self.state.known
        return known.estimator.model.frame.lag if known.modelled else 0.0
