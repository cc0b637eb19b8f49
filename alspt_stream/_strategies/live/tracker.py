"""Follows the optimum that is home, and questions each reading that surprises the model.

A surprising reading is set aside and taken again. If it does not repeat, it was wild. If it does,
an earlier setpoint is read again: a different answer there is a jump, and the same answer means
that the model was wrong.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum, Signal
from alspt_stream._strategies.live.actuator import Actuator
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.planner import Planner
from alspt_stream._trial import Purpose

# Two readings within this many times the noise agree: three standard deviations of their gap.
AGREEMENT = 3 * math.sqrt(2)
# Two surprises have gone before, so the anchor needs to differ by only this share of a surprise.
SECOND_OPINION = 0.7
# The share by which the curvature is doubted after a jump, and after the model was wrong.
JUMP_RESHAPE, MISFIT_RESHAPE = 0.1, 0.5
# A jump of this many times the noise leaves nothing of the model worth keeping.
NEW_WORLD = 1e7
# After this many failed readings in a row, the centre may be where the sensor cannot follow.
MAX_FAILURES = 4


class Phase(Enum):
    TRACK = "track"  # follow the planner
    REPEAT = "repeat"  # read the surprising point again
    ANCHOR = "anchor"  # it repeated: read an earlier point again
    NOTIFIED = "notified"  # the caller reported a change: read an earlier point for its size
    LOST = "lost"  # the model is of no more use


@dataclass(slots=True)
class Reading:
    point: Array
    value: float  # where it would settle


@dataclass(slots=True)
class Tracker:
    model: Model
    anchor: Reading  # the last recheck that was no surprise
    last_point: Array  # of the last reading that was no surprise
    planner: Planner = field(default_factory=Planner)
    actuator: Actuator = field(default_factory=Actuator)
    phase: Phase = Phase.TRACK
    anchor_age: int = 0
    suspects: list[Reading] = field(default_factory=list)
    rechecking: bool = False  # the last proposal was the centre
    failures: int = 0  # in a row

    @property
    def between_plans(self) -> bool:
        return self.phase is Phase.TRACK and not self.planner.offsets

    def propose(self, domain: Domain, rng: Random) -> tuple[Array, Purpose]:
        self.actuator.asked = None
        if self.phase is Phase.REPEAT:
            return self.suspects[0].point, Purpose.RECHECK
        if self.phase is not Phase.TRACK:
            return self.anchor.point, Purpose.RECHECK
        lag = self.model.lag
        if lag.worth_a_repeat and lag.was_at(self.last_point):
            self.rechecking = False
            return self.last_point, Purpose.RECHECK
        if (reachable := self.actuator.within_reach(self.model.centre)) is not None:
            self.fall_back(reachable)
        if not self.planner.offsets:
            self.planner.plan(self.model, domain, rng)
        offset, centre = self.planner.offsets.pop(0), domain.snap(self.model.centre)
        self.rechecking = offset is None
        if offset is None:
            return centre, Purpose.RECHECK
        probe = domain.clip(centre + self.actuator.lengthened(offset))
        self.actuator.asked = domain.snap(probe)
        return probe, Purpose.PROBE

    def tick(self) -> None:
        self.model.tick()
        self.anchor_age += 1

    def observe(self, point: Array, value: float) -> Signal | None:
        self.failures = 0
        self.actuator.observe(point)
        reading = Reading(point, self.model.steady(value))
        if self.phase is Phase.TRACK:
            self._track(reading, value)
        elif self.phase is Phase.REPEAT:
            return self._repeat(reading, value)
        elif self.phase is Phase.ANCHOR:
            return self._judge(reading, value)
        else:
            size = abs(reading.value - self.anchor.value)
            self._brace(max(size, AGREEMENT * self.model.steady_deviation))
            self._resume(reading, value)
        return None

    def _track(self, reading: Reading, value: float) -> None:
        if not self.model.learn(reading.point, value):
            self.suspects, self.phase = [reading], Phase.REPEAT
            return
        self.last_point = reading.point
        if self.rechecking:
            self.anchor, self.anchor_age = reading, 0

    def _repeat(self, second: Reading, value: float) -> Signal | None:
        model, first = self.model, self.suspects[0]
        expected, _ = model.predict(second.point)
        # The model has not taken the first reading. If that was real, it lingers in this one.
        if_real = second.value - model.lag.share * (first.value - expected)
        if abs(if_real - first.value) < abs(second.value - expected):
            self.suspects.append(Reading(second.point, if_real))
            self.phase = Phase.ANCHOR
            model.pass_over(value)
            return None
        model.noise.count_surprise()
        self.phase, self.rechecking = Phase.TRACK, False
        self._track(second, value)
        return Signal.OUTLIER

    def _judge(self, again: Reading, value: float) -> Signal | None:
        model, noise, (first, second) = self.model, self.model.steady_deviation, self.suspects
        drift, variance = model.forecast_drift(self.anchor_age)
        unrest = abs(first.value - second.value)
        variance += 2 * noise**2 + (unrest**2 if unrest > AGREEMENT * noise else 0.0)
        # The top may have drifted on since the anchor was read there.
        variance += model.bend(self.anchor.point - model.centre) ** 2
        jump = abs(again.value - self.anchor.value - drift)
        miss = abs(second.value - model.predict(second.point)[0])
        # An actuator that ended up elsewhere explains a different answer by itself.
        moved = model.bend(again.point - self.anchor.point) > noise
        jumped = not moved and jump > SECOND_OPINION * model.noise.gate * math.sqrt(variance)
        if jumped:
            self._brace(max(jump, miss))
        else:
            model.widen(level=miss, trend=unrest, loss=miss, curvature=MISFIT_RESHAPE)
        model.noise.count_surprise()
        if not model.lag.share:
            model.learn(second.point, second.value, gated=False)
        self._resume(again, value)
        if not jumped and abs(second.value - again.value) > AGREEMENT * noise:
            self.fall_back(max(second, again, key=lambda reading: reading.value).point)
        return Signal.CHANGE if jumped else None

    def _brace(self, size: float) -> None:
        """The readings have jumped by about `size`, and a shift of the top may cost as much."""
        self.model.blunt(size)
        self.model.widen(level=3 * size, trend=0.0, loss=size, curvature=JUMP_RESHAPE)
        self.planner.after_jump()
        if size > NEW_WORLD * self.model.noise.deviation:
            self.phase = Phase.LOST

    def _resume(self, reading: Reading, value: float) -> None:
        self.anchor, self.anchor_age, self.last_point = reading, 0, reading.point
        if self.phase is not Phase.LOST:
            self.model.learn(reading.point, value, gated=False)
            self.phase, self.planner.offsets = Phase.TRACK, []

    def fail(self) -> None:
        self.failures += 1
        if self.failures % MAX_FAILURES == 0:
            self.fall_back(self.anchor.point)

    def fall_back(self, centre: Array) -> None:
        if self.phase in (Phase.TRACK, Phase.REPEAT, Phase.ANCHOR):
            self.planner.fall_back(centre, self.model)
            self.phase = Phase.TRACK

    def top(self) -> Optimum | None:
        """The better of two points that were tried. The centre may be untried, and so unsafe."""
        if self.phase in (Phase.NOTIFIED, Phase.LOST):
            return None
        tried = []
        for point in (self.anchor.point, self.last_point):
            value, variance = self.model.predict(point)
            tried.append(Optimum(point, value, math.sqrt(variance)))
        return max(tried, key=lambda each: each.value - (each.uncertainty or 0.0))
