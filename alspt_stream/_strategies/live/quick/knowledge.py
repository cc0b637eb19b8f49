"""All that is known of the plant: its objective, its limits, and the conditions it is under."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._model.conditions import Conditions
from alspt_stream._model.monitor import GATE, Diagnosis, Monitor
from alspt_stream._model.readings import Reading
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._model.surface.log import SAMPLE
from alspt_stream._safety.margin import Limit
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.quick.outlook import Outlook

# The best is sought from the latest points, and from those read under the most like conditions.
LATEST, ALIKE = 4, 10
# While results are outstanding, a step begins this near a point that has them, in ranges.
UNCONFIRMED = 0.01
# A move this far from all points that were read is on new ground, where a surprise is no jump.
NEW_GROUND = 0.02


@dataclass(slots=True)
class PlantModel:
    objective: Monitor
    limits: list[Limit]
    conditions: Conditions
    breached: bool = False  # by the last reading
    serial: int = 0  # of the last reading
    late: bool = False  # results have come so
    behind: bool = False  # it waits for results of the last reading

    @classmethod
    def unknown(cls, domain: Domain, noise: float | None, conditions: Conditions | None) -> Self:
        inputs = domain.dimensions + domain.contexts
        limits = [Limit(low, high, Monitor(Estimator.empty(inputs))) for low, high in domain.limits]
        sensors = domain.contexts - domain.indicators
        conditions = conditions or Conditions.unknown(domain.contexts, sensors, domain.dimensions)
        return cls(Monitor(Estimator.empty(inputs, noise, may_warp=True)), limits, conditions)

    @property
    def estimator(self) -> Estimator:
        return self.objective.estimator

    @property
    def monitors(self) -> list[Monitor]:
        if not self.limits:
            return [self.objective]
        return [self.objective, *(limit.monitor for limit in self.limits)]

    @property
    def modelled(self) -> bool:
        return self.objective.estimator.surface is not None

    @property
    def lost(self) -> bool:
        """Whether it is past a limit whose output has shown no way back, being always the same."""
        return self.breached and any(
            limit.estimator.surface is None and limit.breached_by(limit.monitor.previous)
            for limit in self.limits
        )

    @property
    def surprised(self) -> Monitor | None:
        """The monitor that is farthest on in settling a surprise."""
        found = self.objective
        for limit in self.limits:
            found = max(found, limit.monitor, key=lambda monitor: len(monitor.suspects))
        # A late result cannot be read again in time, so the next ones settle its surprise.
        return found if found.suspects and not found.suspects[0].measured.late else None

    def outlook(self, domain: Domain, radius: float, context: Array | None = None) -> Outlook:
        context = self.conditions.now if context is None else context
        limits = [limit for limit in self.limits if limit.estimator.surface is not None]
        return Outlook(self.estimator, limits, context, domain, radius)

    def read(
        self, reading: Reading, value: float | None, *, trial: bool = True, trusted: bool = False
    ) -> Diagnosis | None:
        """Let a reading's time pass, and take `value` and the outputs, any of which may jump."""
        self.serial += 1
        point, context, verdict = reading.point, self.conditions.now, None
        self.breached = False
        self.behind = reading.awaited or (self.late and not reading.is_whole)
        if value is not None or self.behind:
            self.objective.estimator.tick()
        if value is not None:
            measured = Measurement(point, context, self.serial, value)
            verdict = self.objective.observe(measured, trusted=trusted)
        for limit, given in zip(self.limits, reading.outputs.tolist(), strict=True):
            limit.estimator.tick()
            self.breached |= limit.breached_by(given)
            if math.isnan(output := limit.finite(given)):
                if self.behind:
                    limit.follow_conditions(point, self.conditions.asked, context)
                else:
                    limit.monitor.withdraw()
                continue
            measured = Measurement(point, context, self.serial, output)
            asked = self.conditions.asked if trial else None
            if limit.observe(measured, asked, trusted=trusted) is Diagnosis.JUMP:
                verdict = Diagnosis.JUMP
        return verdict

    def amend(self, reading: Reading) -> Diagnosis | None:
        """Take late results. Their time has passed already, and what the plant drifted since then
        counts as noise.
        """
        self.late, verdicts = True, []
        point, context, serial = reading.point, reading.context, self.serial - reading.age
        if not math.isnan(reading.value):
            measured = Measurement(point, context, serial, reading.value, late=True)
            verdicts.append(self.objective.observe(measured))
        for limit, given in zip(self.limits, reading.outputs.tolist(), strict=True):
            if not math.isnan(output := limit.finite(given)):
                verdicts.append(limit.amend(Measurement(point, context, serial, output, late=True)))
        return Diagnosis.JUMP if Diagnosis.JUMP in verdicts else None

    def confirmed(self, points: Array) -> Array:
        """Each point, or where results are outstanding, one near the nearest that has them."""
        logs = [monitor.estimator.log for monitor in self.monitors if monitor.estimator.log.count]
        if not self.behind or not logs:
            return points
        read = min(logs, key=lambda log: log.count).inputs[:, : points.shape[1]]
        nearest = read[np.abs(points[:, None] - read).max(axis=2).argmin(axis=1)]
        within: Array = np.clip(points, nearest - UNCONFIRMED, nearest + UNCONFIRMED)
        return within

    def is_new_ground(self, point: Array) -> bool:
        read = self.estimator.log.inputs[:, : len(point)]
        return bool(np.abs(read - point).max(axis=1).min(initial=1.0) > NEW_GROUND)

    def is_startled_by(self, reading: Reading) -> bool:
        """Whether any quantity is so far from its forecast that only a new fit could take it."""
        values = reading.value, *reading.outputs.tolist()
        for monitor, value in zip(self.monitors, values, strict=True):
            if monitor.estimator.surface is not None and math.isfinite(value):
                measured = Measurement(reading.point, self.conditions.now, 0, value, value)
                if abs(monitor.estimator.innovation(measured).score) > GATE:
                    return True
        return False

    def fit_afresh(self, origin: Array, rng: Random) -> None:
        for monitor in self.monitors:
            if monitor.estimator.can_fit(len(origin)):
                monitor.estimator.calibration.forget_earlier_fits()
                monitor.estimator.refit(origin, rng)

    def refit(self, origin: Array, rng: Random, *, now: bool = False) -> None:
        """Fit each model that is due, and the objective's in any case if `now`."""
        for monitor in self.monitors:
            estimator = monitor.estimator
            due = estimator.due or (now and monitor is self.objective)
            if due and not monitor.suspects and estimator.can_fit(len(origin)):
                estimator.refit(origin, rng)
                if estimator.log.count > SAMPLE and not now:
                    return  # the others wait, so that no one step bears them all

    def drop_context(self, index: int, origin: Array, rng: Random) -> None:
        for monitor in self.monitors:
            estimator = monitor.estimator
            estimator.drop_input(len(origin) + index)
            if estimator.surface is not None:
                estimator.refit(origin, rng)
                estimator.fit_often()

    def points_like(self, context: Array) -> Array:
        """Points that were read lately, or under conditions like these."""
        inputs, frame = self.estimator.log.inputs, self.estimator.model.frame
        points, size = inputs[:, : frame.dimensions], frame.dimensions
        if not context.size or len(inputs) <= ALIKE:
            return points[-LATEST:]
        apart = np.fmax(np.abs(inputs[:, size:] - context), 0.0).dot(frame.scales[size:])
        return np.concatenate([points[-LATEST:], points[apart.argpartition(ALIKE)[:ALIKE]]])

    def estimates(self, points: Array, context: Array) -> list[Optimum]:
        model = self.estimator.model
        forecast = model.forecast(points, context)
        values = model.frame.warp.undo(forecast.mean)
        deviations = np.sqrt(model.variances(forecast)) / model.frame.warp.slope(values)
        return list(map(Optimum, points.copy(), values.tolist(), deviations.tolist()))
