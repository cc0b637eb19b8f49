"""Follows one optimum: probes in mirrored pairs, steps to the model's top, and questions surprises.

A surprising reading is set aside and taken again. If it does not repeat, it was wild. If it does,
an earlier setpoint is read again: a different answer there is a jump, and the same answer means
that the model was wrong.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum, Signal
from alspt_stream._strategies.live import steering
from alspt_stream._strategies.live.model import Model
from alspt_stream._trial import Purpose

# Standard deviations beyond which a reading is a surprise, and within which two readings agree.
SURPRISE = 4.0
AGREEMENT = 3.0
PAIRS_PER_RECHECK = 3
# The trust radius: the longest step of the centre.
FIRST_RADIUS = 0.1
LEAST_RADIUS = 0.005
MAX_RADIUS = 0.3
GROWTH = 2.0
SETBACK = 0.6
# A step that promises less than this share of the noise leaves the centre at rest.
REST = 0.5
# With the curvature known to this share and this many times the noise at stake, one probe a
# direction is enough.
SURE_CURVATURE, HURRY = 0.3, 3.0
# The loss that a jump's shift may have brought, as a multiple of the jump seen.
JUMP_LOSS = 1.0
# The share by which the curvature is doubted after a jump, and after the model was wrong.
JUMP_RESHAPE, MISFIT_RESHAPE = 0.1, 0.5
# Surprises this frequent are no accidents: the noise has grown.
WILD_MEMORY, MAX_WILD_SHARE = 30, 0.09
# After this many failed readings in a row, the centre may be where the sensor cannot follow.
MAX_FAILURES = 4
MAX_SETTLING = 30


class Phase(Enum):
    TRACK = "track"
    REPEAT = "repeat"  # read the surprising point again
    ANCHOR = "anchor"  # it repeated: read an earlier point again
    NOTIFIED = "notified"  # the caller reported a change: read an earlier point for its size
    SETTLE = "settle"  # back from an errand: read the centre until a lagging plant has caught up


@dataclass(slots=True)
class Reading:
    point: Array
    value: float


@dataclass(slots=True)
class Tracker:
    model: Model
    anchor: Reading  # the last recheck that was no surprise
    last_point: Array  # of the last reading that was no surprise
    anchor_age: int = 0
    phase: Phase = Phase.TRACK
    directions: list[Array] = field(default_factory=list)  # what is left of this round
    planned: list[Array | None] = field(default_factory=list)  # offsets; None for the centre
    held: list[Reading] = field(default_factory=list)  # set aside, until the phase is over
    rechecking: bool = False
    radius: float = FIRST_RADIUS
    last_step: Array | None = None
    level_before: float = 0.0  # that step
    pairs: int = 0
    rests: int = 0  # plans in a row that left the centre at rest
    ignorance: float = 0.0
    wild_share: float = 0.0
    failures: int = 0

    @property
    def between_plans(self) -> bool:
        return self.phase is Phase.TRACK and not self.planned

    def propose(self, domain: Domain, rng: Random) -> tuple[Array, Purpose]:
        if self.phase is Phase.REPEAT:
            return self.held[0].point, Purpose.RECHECK
        if self.phase in (Phase.ANCHOR, Phase.NOTIFIED):
            return self.anchor.point, Purpose.RECHECK
        if self.between_plans:
            self._plan(domain, rng)
        offset = self.planned.pop() if self.phase is Phase.TRACK else None
        centre = domain.snap(self.model.centre)
        self.rechecking = offset is None
        if offset is None:
            return centre, Purpose.RECHECK
        return domain.clip(centre + offset), Purpose.PROBE

    def _plan(self, domain: Domain, rng: Random) -> None:
        model, noise = self.model, math.sqrt(self.model.noise)
        shape = steering.survey(model)
        self._adapt_radius(noise)
        step, held_back = steering.newton_step(shape, model.centre, self.radius)
        if held_back and self.last_step is not None and float(step @ self.last_step) > 0:
            self.radius = min(self.radius * GROWTH, MAX_RADIUS)
        centre = domain.admit(domain.clip(model.centre + step))
        promised = float((centre - model.centre) @ shape.slope) / 2
        self.ignorance = shape.ignorance
        self.rests = self.rests + 1 if promised < REST * noise else 0
        self.last_step, self.level_before = centre - model.centre, model.level
        model.move(centre, shape.metric)

        # At rest little is learnt from one pair, so several are planned at once.
        count = PAIRS_PER_RECHECK if self.rests > 1 and shape.ignorance < HURRY * noise else 1
        while len(self.directions) < count:
            self.directions += steering.new_round(model, rng)
        directions, self.directions = np.array(self.directions[:count]), self.directions[count:]
        offsets = steering.probe_offsets(shape, model, directions, domain, rng)
        if shape.ignorance > HURRY * noise and shape.doubts.max() < SURE_CURVATURE:
            self.planned = [offsets[0]]
        else:
            self.planned = [side for offset in offsets for side in (-offset, offset)]
            self.pairs += count
        if domain.gridded:
            self.planned = [
                each if each is not None and each.any() else None for each in self.planned
            ]
        if self.pairs >= PAIRS_PER_RECHECK:
            self.planned.append(None)
            self.pairs = 0

    def _adapt_radius(self, noise: float) -> None:
        """A step that left the plant clearly worse off was too long."""
        model = self.model
        if self.last_step is not None:
            gain = model.level - model.trend * model.time - self.level_before
            if gain < -AGREEMENT * noise:
                length = math.sqrt(self.last_step @ self.last_step)
                self.radius, self.last_step = max(SETBACK * length, LEAST_RADIUS), None

    def tick(self) -> None:
        self.model.tick()
        self.anchor_age += 1

    def observe(self, point: Array, value: float) -> Signal | None:
        self.failures = 0
        if self.phase is Phase.TRACK:
            return self._track(point, value)
        reading = Reading(point, value)
        if self.phase is Phase.REPEAT:
            return self._repeat(reading)
        if self.phase is Phase.ANCHOR:
            return self._judge(reading)
        if self.phase is Phase.SETTLE:
            return self._settle(reading)
        self._brace(max(abs(value - self.anchor.value), SURPRISE * math.sqrt(self.model.noise)))
        self._resume_from(reading)
        return None

    @property
    def gate(self) -> float:
        """Wider while the noise rests on few readings, as Student's t is."""
        return SURPRISE * (1 + 4 / self.model.evidence)

    def _track(self, point: Array, value: float) -> None:
        self.wild_share *= 1 - 1 / WILD_MEMORY
        gate = self.gate
        if abs(self.model.learn(point, value, gate)) > gate:
            self.held, self.phase = [Reading(point, value)], Phase.REPEAT
            return
        self.last_point = point
        if self.rechecking:
            self.anchor, self.anchor_age = Reading(point, value), 0

    def _repeat(self, second: Reading) -> Signal | None:
        expected, _ = self.model.predict(second.point)
        self.wild_share += 1 / WILD_MEMORY
        if abs(second.value - self.held[0].value) < abs(second.value - expected):
            self.held.append(second)
            self.phase = Phase.ANCHOR
            return None
        self.phase, self.rechecking = Phase.TRACK, False
        self._heed_frequent_surprises()
        self._track(second.point, second.value)
        return Signal.OUTLIER

    def _heed_frequent_surprises(self) -> None:
        if self.wild_share > MAX_WILD_SHARE:
            self.model.doubt_noise()
            self.wild_share -= 1 / WILD_MEMORY

    def _judge(self, again: Reading) -> Signal | None:
        model, (first, second) = self.model, self.held
        drift, variance = model.forecast_drift(self.anchor_age)
        unrest = abs(first.value - second.value)
        if unrest > AGREEMENT * math.sqrt(2 * model.noise):
            variance += unrest * unrest
        jump = abs(again.value - self.anchor.value - drift)
        same_place = math.dist(again.point, self.anchor.point) < steering.LEAST_PROBE
        jumped = same_place and jump > self.gate * math.sqrt(2 * model.noise + variance)
        miss = abs(second.value - model.predict(second.point)[0])
        if jumped:
            self._brace(max(jump, miss))
        else:
            model.widen(level=miss, trend=unrest, loss=miss, curvature=MISFIT_RESHAPE)
        self._heed_frequent_surprises()
        model.learn(second.point, second.value)
        self._resume_from(again)
        if not jumped and abs(second.value - again.value) > AGREEMENT * math.sqrt(2 * model.noise):
            # The model has misled us: go on from the better of two points that are surely known.
            self.relocate(max(second, again, key=lambda reading: reading.value).point)
        return Signal.CHANGE if jumped else None

    def _brace(self, size: float) -> None:
        """The world has jumped, by about `size` in the readings."""
        self.model.widen(level=3 * size, trend=0.0, loss=JUMP_LOSS * size, curvature=JUMP_RESHAPE)
        self.radius, self.last_step = max(self.radius, FIRST_RADIUS), None
        self.directions, self.rests = [], 0

    def _resume_from(self, reading: Reading) -> None:
        self.model.learn(reading.point, reading.value)
        self.anchor, self.anchor_age, self.last_point = reading, 0, reading.point
        self.phase, self.planned, self.held = Phase.TRACK, [], []

    def come_home(self) -> None:
        self.phase, self.held = Phase.SETTLE, []

    def _settle(self, reading: Reading) -> None:
        expected, variance = self.model.predict(reading.point)
        off = abs(reading.value - expected)
        nearing = not self.held or off < abs(self.held[-1].value - expected)
        if (
            off > math.sqrt(4 * (variance + self.model.noise))
            and nearing
            and len(self.held) < MAX_SETTLING
        ):
            self.held.append(reading)
        else:
            self.phase, self.held = Phase.TRACK, []
            self._track(reading.point, reading.value)

    def fail(self) -> None:
        self.failures += 1
        if self.failures % MAX_FAILURES == 0:
            self.relocate(self.anchor.point)

    def relocate(self, centre: Array) -> None:
        """Give up the present centre and plan."""
        self.radius = max(min(self.radius, math.dist(centre, self.model.centre)) / 2, LEAST_RADIUS)
        self.model.move(centre, self.model.metric)
        self.planned, self.last_step = [None], None
        if self.phase is not Phase.NOTIFIED:
            self.phase, self.held = Phase.TRACK, []

    def top(self) -> Optimum:
        """The better of the last recheck and the last probe: the centre may be untried and unsafe."""
        tried = []
        for point in (self.anchor.point, self.last_point):
            value, variance = self.model.predict(point)
            tried.append(Optimum(point, value, math.sqrt(variance)))
        return max(tried, key=lambda each: each.value - (each.uncertainty or 0.0))
