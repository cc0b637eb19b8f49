"""Keeps the model of the response in step with the readings, and gives the next trial.

The centre is an offset from the usual setpoint, so it moves with the site's own schedule. It stays
near its own running mean, which makes every move small beside what the plant has had time to show.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from alspt_stream._model.conditions import Conditions
from alspt_stream._model.readings import GAP, History, Reading
from alspt_stream._model.response.dynamics import Dynamics
from alspt_stream._model.response.quickness import AT_ONCE
from alspt_stream._model.response.series import LEAST_READINGS
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Findings, Follower, Forecast, Optimum, Signal
from alspt_stream._strategies.live.slow.guard import RESCUE, Guard
from alspt_stream._strategies.live.slow.plan import HORIZONS, Plan
from alspt_stream._strategies.live.slow.probes import Probes
from alspt_stream._strategies.live.stopgap import middle_reading
from alspt_stream._trial import Purpose

# The centre stays within this share of a range of the running mean over so many rows.
PACE, PACE_MEMORY = 0.07, 40
# It stays at the usual setpoint for so many rows. Then, and after a gap or a jump,
# it gains pace over so many.
WATCHING, TRUSTING = 12, 24
# Without limits a step at that pace can break nothing, so it gains its first pace so much sooner.
HASTE = 8
# In the first so many rows, a surprise is the model's fault.
YOUNG = 32
# What is left of the offset after each row in which a young model has proved too bold.
RETREAT = 0.8
# No trial is farther than this from the last, as a share of a range, but for the usual's own move.
SMOOTH = 0.04
# An output owes its value to the setpoints of about so many rows, and a price to the second.
RECENT_ROWS, PRICE_MEMORY = 8, 20
# The steps towards the best under other conditions than the centre's.
STEPS = 4
# An optimum is reported when the pace has not held the centre back for so many rows.
RESTED = 40
# Limits are out of reach after so many rows outside them, past the response time, with no way back.
STRANDED = 12


@dataclass(slots=True)
class SlowState:
    """The first four are offsets from the usual setpoint."""

    centre: Array
    aim: Array  # of the trials of this row
    mean: Array  # of the centre
    lately: Array  # of all readings
    probes: Probes
    guards: list[Guard]
    dynamics: Dynamics | None = None
    planned: bool = False  # the centre is up to date
    unbroken: int = TRUSTING  # rows since the last jump, less those that went unseen in gaps
    rested: int = 0
    found: bool = False  # an optimum has been reported
    outside: int = 0  # rows in a row past a limit
    cornered: bool = False  # the last plan could not keep a limit
    stranded: bool = False  # that has been reported
    stalled: bool = False
    visited: bool = False  # the last reading was the baseline's

    @classmethod
    def at(cls, offset: Array, domain: Domain, rng: Random) -> Self:
        guards = [
            Guard(output, sign, bound)
            for output, ends in enumerate(domain.limits)
            for sign, bound in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(bound)
        ]
        return cls(offset, offset, offset, offset, Probes.begin(len(offset), rng), guards)


@dataclass(slots=True)
class Slow:
    state: SlowState
    conditions: Conditions
    history: History
    domain: Domain
    rng: Random

    def propose(self) -> tuple[Array, Purpose]:
        state, domain = self.state, self.domain
        if self.history.row_is_full:
            point = domain.clip(domain.usual + state.centre)
            probe = state.probes.advance(
                state.dynamics, point, self.conditions.now, domain, self.rng
            )
            aim = state.centre + probe if state.dynamics is None else self._plan(point, probe)
            if any(guard.overdrawn for guard in state.guards):
                state.centre = state.mean = RETREAT * state.mean
                aim = state.centre + probe / 2
            last = self._last_offset() if len(self.history) else aim
            move = np.maximum(SMOOTH, domain.resolution(point))
            state.aim = np.minimum(np.maximum(aim, last - move), last + move)
            state.planned = True
        return domain.clip(domain.usual + state.aim), Purpose.PROBE

    def _last_offset(self) -> Array:
        """Where the plant stands. A visit to the baseline is left as it began, in one step."""
        offset: Array = self.history.points[-1] - self.history.usuals[-1]
        return self.state.aim if self.state.visited else offset

    def _plan(self, point: Array, probe: Array) -> Array:
        """Bring the centre up to date, and give the offset of the next trial."""
        state, domain = self.state, self.domain
        assert state.dynamics is not None
        held = state.dynamics.held(point, self.conditions.now, HORIZONS)
        offset = point - domain.usual
        plan = Plan.about(point, held, state.dynamics, state.guards, domain)
        plan.guarded = [
            rows and guard.with_worst(rows, slope, offset, partial(self._settled, guard))
            for guard, rows, slope in zip(state.guards, plan.guarded, plan.slopes, strict=True)
        ]
        pace = np.maximum(self._trust() * PACE, 1.5 * domain.resolution(point))
        rest = state.mean - offset
        corners = [corner - point for corner in domain.leashed()]
        step, prices = plan.best(rest, *_box(rest, pace, *corners))
        state.rested = state.rested + 1 if (np.abs(step - rest) < 0.99 * pace).all() else 0
        rescue, safe = _box(rest, np.maximum(pace, RESCUE), *corners), step
        if min(room := plan.room(step), default=0.0) < 0:
            safe = plan.nearest(step, *rescue)
            state.cornered = min(plan.room(safe)) < -1
        else:
            state.cornered = False
        # The centre heads inside faster than its pace only when that pace is what holds it back.
        state.centre = offset + (step if state.rested else safe)
        for guard, price, left in zip(state.guards, prices.tolist(), room, strict=True):
            guard.price += (price - guard.price) / PRICE_MEMORY
            guard.near = left < 0.5
        aim: Array = offset + plan.nearest(safe + probe, *_box(safe, np.abs(probe), *corners))
        return aim

    def _trust(self) -> float:
        """The share of its pace at which the centre may move. It waits for late results too."""
        read = 2 * (self.history.results() - LEAST_READINGS)
        haste = 1 if self.domain.limits else HASTE
        rows = min(haste * min(len(self.history) - WATCHING, read), self.state.unbroken)
        return min(max(rows / TRUSTING, 0.0), 1.0)

    def take(self, reading: Reading, proposed: bool) -> Findings:
        """`reading` is in the history already."""
        state, history = self.state, self.history
        findings: list[Signal | Optimum | Follower] = []
        state.visited = reading.visit
        if self.domain.contexts:
            findings += map(
                Follower, self.conditions.record(state.probes.offset if proposed else None)
            )
            if findings:
                state.dynamics = None  # it is fitted again without them
        if reading.frozen:
            history.void(0, 1)
        if reading.frozen != state.stalled and not math.isnan(reading.value):
            state.stalled = reading.frozen
            findings.append(Signal.STALLED if reading.frozen else Signal.RESUMED)
        if not history.row_is_full:
            return findings
        offset = history.points[-1] - history.usuals[-1]
        unseen = max(float(history.steps(len(history) - 1)[0]) - GAP, 0.0)
        state.unbroken = round(max(min(state.unbroken + 1, TRUSTING) - unseen, 0))
        state.lately = state.lately + (offset - state.lately) / RECENT_ROWS
        if proposed:
            centre = state.centre + offset - state.aim  # as far as the trial was applied
            state.mean = state.mean + (centre - state.mean) / PACE_MEMORY
        surprised, unfamiliar = False, reading.unfamiliar or len(history) <= YOUNG
        if state.dynamics is not None:
            jumped = state.dynamics.take(history)
            surprised = jumped or state.dynamics.surprised
            if jumped and not unfamiliar:
                state.unbroken = 0
                findings.append(Signal.CHANGE)
            if proposed:
                self._review_guards(state.dynamics, history.measured[-1, 1:], state.lately)
        if unfamiliar and surprised:
            state.dynamics = None  # the old model would take the new ground for a jump
        self.refit()
        if self._is_stranded():
            findings.append(Signal.INFEASIBLE)
        if state.rested >= RESTED and not state.found and (top := self.best()):
            state.found = True
            findings.append(top)
        return findings

    def amend(self, reading: Reading) -> Findings:
        state, dynamics = self.state, self.state.dynamics
        if dynamics is None:
            return ()
        jumped = dynamics.amend(self.history, reading.age, [reading.value, *reading.outputs])
        self._review_guards(dynamics, reading.outputs, reading.point - reading.usual)
        if jumped:
            state.unbroken = 0
        return [Signal.CHANGE] if jumped else ()

    def learn(self, reading: Reading) -> None:
        self.take(reading, proposed=False)
        self.state.planned = False

    def refit(self) -> None:
        state, history = self.state, self.history
        due = len(history) >= WATCHING if state.dynamics is None else state.dynamics.due_in <= 0
        if due:
            state.dynamics = Dynamics.fit(history, self.conditions.used, state.dynamics)

    def _review_guards(self, dynamics: Dynamics, outputs: Array, offset: Array) -> None:
        for guard in self.state.guards:
            response, output = dynamics.responses[1 + guard.output], float(outputs[guard.output])
            if response is not None and math.isfinite(output) and abs(response.surprises) != 1:
                guard.review(output, response, offset, partial(self._settled, guard))

    def _settled(self, guard: Guard, offsets: Array) -> Array:
        dynamics = self.state.dynamics
        assert dynamics is not None
        return dynamics.levels(1 + guard.output, self.domain.usual + offsets, self.conditions.now)

    def _is_stranded(self) -> bool:
        """True once for each spell."""
        state, outputs = self.state, self.history.measured[-1, 1:].tolist()
        outside = any(g.sign * (outputs[g.output] - g.bound) > 0 for g in state.guards)
        state.outside = state.outside + 1 if outside else 0
        waited = state.outside > STRANDED + self.response_rows() + PACE_MEMORY
        was = state.stranded
        state.stranded = outside and (state.stranded or (waited and state.cornered))
        return state.stranded and not was

    def response_rows(self) -> float:
        return self.state.dynamics.response_time if self.state.dynamics else 0.0

    def notify_change(self) -> None:
        self.state.found, self.state.rested = False, 0
        if self.state.dynamics is not None:
            self.state.dynamics.interrupt()

    def best(self) -> Optimum | None:
        state, domain, now = self.state, self.domain, self.conditions.now
        if state.planned:
            return self._estimate(domain.usual + state.centre, now)
        if state.dynamics is None or self.response_rows() <= AT_ONCE:
            return self.recommend(now)
        # Others run the plant. Advice is a step at the trials' own pace from where they have it,
        # with the limits kept on the way, since the model knows little of settling farther off.
        point = domain.clip(self.history.points[-1])
        held = state.dynamics.held(point, now, HORIZONS)
        pace = np.maximum(PACE, 1.5 * domain.resolution(point))
        low, high = domain.clip(point - pace) - point, domain.clip(point + pace) - point
        plan = Plan.about(point, held, state.dynamics, state.guards, domain)
        return self._estimate(point + plan.best(0 * point, low, high).step, now)

    def recommend(self, context: Array) -> Optimum | None:
        """The best when settled, among the setpoints that were read."""
        state, domain = self.state, self.domain
        point = domain.clip(domain.usual + state.centre)
        if state.dynamics is not None:
            read = self.history.points
            low, high = domain.clip(read.min(axis=0)), domain.clip(read.max(axis=0))
            for _ in range(STEPS):
                held = state.dynamics.settled(point, context)
                plan = Plan.about(point, held, state.dynamics, state.guards, domain)
                point = point + plan.best(0 * point, low - point, high - point).step
        return self._estimate(point, context)

    def _estimate(self, point: Array, context: Array) -> Optimum | None:
        point = self.domain.snap(self.domain.admit(self.domain.clip(point)))
        if forecast := self.forecast(point, context):
            return Optimum(point, forecast.value, forecast.uncertainty)
        return middle_reading(self.history, len(self.history), self.domain)

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        """Where the plant would settle."""
        dynamics = self.state.dynamics
        if dynamics is None or (objective := dynamics.responses[0]) is None:
            return None
        held, room = dynamics.settled(point, context), math.inf
        course = objective.course(held)
        for guard in self.state.guards:
            if (response := dynamics.responses[1 + guard.output]) is not None:
                output = response.course(held)
                deviation = math.sqrt(output.variances[0] + response.noise**2)
                room = min(room, guard.sign * (guard.bound - float(output.means[0])) / deviation)
        return Forecast(float(course.means[0]), math.sqrt(course.variances[0]), room > 0, room)

    def active_limits(self) -> list[int]:
        return sorted({guard.output for guard in self.state.guards if guard.near})


def _box(middle: Array, half: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """What lies within `half` of `middle`, as far as it is between `low` and `high`."""
    least, most = np.minimum(np.maximum([middle - half, middle + half], low), high)
    return least, most
