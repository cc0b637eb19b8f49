"""The tracker's routine: step the centre towards the model's top, then probe in mirrored pairs."""

import math
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live import probes
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.survey import Survey, survey

PAIRS_PER_RECHECK = 3
# A lagging plant would average a quick pair away, so each side is held until about this share of
# its time constant has passed.
HOLD = 0.9
# The trust radius is the longest step of the centre. It doubles while it holds a climb back.
FIRST_RADIUS, LEAST_RADIUS, MAX_RADIUS = 0.1, 0.005, 0.25
# A step that loses this many times the noise was too long: the radius becomes this share of it.
SETBACK, SETBACK_SHARE = 3.0, 0.6
# A step that promises less than this share of the noise leaves the centre at rest.
REST = 0.4
# After this many plans at rest, each is twice as long.
LONG_REST = 5
# On a kink, a step that promises less than this share of the ignorance is a guess.
GROPING = 0.3
# With this many times the noise at stake, and the curvature known to this share, a probe needs
# no mirror image.
HURRY, SURE_CURVATURE = 4.0, 0.35


@dataclass(slots=True)
class Planner:
    offsets: list[Array | None] = field(default_factory=list)  # to come; None is the centre
    directions: list[Array] = field(default_factory=list)  # what is left of this round
    radius: float = FIRST_RADIUS
    last_step: Array | None = None
    level_before: float = 0.0  # that step
    pairs: int = 0  # since the last recheck
    rests: int = 0  # plans in a row that left the centre at rest
    ignorance: float = 0.0

    def plan(self, model: Model, domain: Domain, rng: Random) -> None:
        shape = survey(model)
        promised = self._step(shape, model, domain)
        self.ignorance = shape.ignorance
        hurried = shape.ignorance > HURRY * model.steady_deviation
        # Planning costs more than learning, so where one pair would change little, more are made.
        count = (
            1 if hurried or self.rests < 2 else PAIRS_PER_RECHECK * (1 + (self.rests > LONG_REST))
        )
        if model.kinked and promised < GROPING * shape.ignorance:
            count = max(count, min(PAIRS_PER_RECHECK, len(model.centre) - 2))
        while len(self.directions) < count:
            self.directions += probes.new_round(model, rng)
        directions, self.directions = np.array(self.directions[:count]), self.directions[count:]

        mirrored = not hurried or shape.doubts.max() > SURE_CURVATURE
        held = round(1 / (1 - HOLD * model.lag.share))
        for offset in probes.offsets_along(directions, shape, model, domain, rng):
            self.pairs += mirrored
            if self.pairs >= PAIRS_PER_RECHECK:
                self.offsets.append(None)
                self.pairs = 0
            for side in (offset, -offset) if mirrored else (offset,):
                self.offsets += [side if not domain.gridded or side.any() else None] * held

    def _step(self, shape: Survey, model: Model, domain: Domain) -> float:
        """Move the centre, and return the gain that the model promises for it."""
        noise, last = model.steady_deviation, self.last_step
        gain = model.level - model.trend * model.time - self.level_before
        if last is not None and gain < -SETBACK * noise:
            self.radius, last = max(SETBACK_SHARE * math.sqrt(last @ last), LEAST_RADIUS), None
        step, held_back = shape.step(model.centre, self.radius)
        if held_back and last is not None and step @ last > 0:
            self.radius = min(2 * self.radius, MAX_RADIUS)
        centre = domain.admit(domain.clip(model.centre + step))
        self.last_step, self.level_before = centre - model.centre, model.level
        promised = float(self.last_step @ shape.slope) / 2
        self.rests = self.rests + 1 if promised < REST * noise else 0
        model.move(centre, shape.metric)
        return promised

    def after_jump(self) -> None:
        self.radius, self.last_step = max(self.radius, FIRST_RADIUS), None
        self.offsets, self.directions, self.rests = [], [], 0

    def fall_back(self, centre: Array, model: Model) -> None:
        """Give up the present centre for one that is known, and go on from it more warily."""
        self.radius = max(min(self.radius, math.dist(centre, model.centre)) / 2, LEAST_RADIUS)
        self.offsets, self.last_step = [None], None
        model.move(centre, model.metric)
