"""Keeps a measured output inside its limits, by a margin that is learnt.

    forecast + multiple·√(model variance + scatter) ≤ limit

The scatter is what the output does between ask and tell that no model can know: its noise, and its
answer to the conditions moving on. The multiple rises with each breach and sinks with each reading
near the limit that is none, so that breaches come at the rate wanted (Gibbs and Candès, 2021).
"""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._model.monitor import Diagnosis, Monitor
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._storable import Array

# The share of readings at a limit that may be past it.
BREACH_RATE = 0.012
FIRST_MULTIPLE, LEAST_MULTIPLE, MAX_MULTIPLE = 2.6, 1.5, 5.0
# What a breach adds to the multiple.
ADAPTATION = 0.15
# The output's answer to moving conditions is averaged over about this many readings.
MOVE_MEMORY = 15
# When so many of about the last hundred trials breach though they seemed well inside, the output
# is a step or a flag, which no margin can keep.
OVERWHELMING = 7


@dataclass(slots=True)
class Limit:
    low: float
    high: float
    monitor: Monitor
    multiple: float = FIRST_MULTIPLE
    move_variance: float = 0.0
    unforeseen: float = 0.0  # a fading count of breaches
    last_breach: float = math.nan  # the output that began it
    overwhelmed: bool = False

    @property
    def estimator(self) -> Estimator:
        return self.monitor.estimator

    @property
    def sides(self) -> list[tuple[float, float]]:
        """Each end that there is, as a sign and a bound: sign·(output − bound) ≤ 0."""
        return [side for side in ((-1.0, self.low), (1.0, self.high)) if math.isfinite(side[1])]

    @property
    def scatter(self) -> float:
        estimator = self.estimator
        return estimator.noise * (1 - estimator.model.frame.lag) ** 2 + self.move_variance

    def breached_by(self, output: float | None) -> bool:
        return output is not None and (output < self.low or output > self.high)

    def excess(self, points: Array, context: Array) -> Array:
        """How far each point is past the margin, in standard deviations of the scatter."""
        model, scatter = self.estimator.model, self.scatter
        forecast = model.forecast(points, context)
        excesses: Array = np.sqrt(model.variances(forecast) + scatter) * self.multiple
        excesses += np.maximum(self.low - forecast.mean, forecast.mean - self.high)
        return excesses / math.sqrt(scatter)

    def room(self, point: Array, context: Array) -> float:
        """How far inside its limits the output is expected, in its standard deviations."""
        model = self.estimator.model
        forecast = model.forecast(point[None], context)
        inside = min(forecast.mean[0] - self.low, self.high - forecast.mean[0])
        return float(inside) / math.sqrt(model.variances(forecast)[0] + self.scatter)

    def observe(
        self, measured: Measurement, asked: Array | None, *, trusted: bool
    ) -> Diagnosis | None:
        """Take an output. `asked` is the context at its ask, if it is to teach the margin."""
        monitor, model = self.monitor, self.estimator.surface
        if self.breached_by(measured.value) and not self.breached_by(monitor.previous):
            self.unforeseen += measured.value == self.last_breach  # as only a flag does
            self.last_breach = measured.value
        if model is None or asked is None or monitor.suspects or monitor.notified:
            return monitor.observe(measured, trusted=trusted)
        lingers = model.frame.lag > 0 and self.breached_by(monitor.previous)
        moved = asked is not measured.context  # or else they are equal
        planned = float(model.means(measured.point[None], asked)[0]) if moved else None
        unscreened = model.means(measured.point[None], measured.context) if trusted else None
        verdict = monitor.observe(measured, trusted=trusted)
        expected = monitor.expected if unscreened is None else float(unscreened[0])
        planned = expected if planned is None else planned
        self._review(planned, expected, self.breached_by(measured.value), lingers)
        return verdict

    def follow_conditions(self, point: Array, asked: Array, context: Array) -> None:
        """Learn how far the output moves between ask and tell, from a trial that lacks it."""
        if (model := self.estimator.surface) is not None:
            move = float((model.means(point[None], context) - model.means(point[None], asked))[0])
            self.move_variance += (move * move - self.move_variance) / MOVE_MEMORY

    def amend(self, measured: Measurement) -> Diagnosis | None:
        """Take a late output. A breach is believed at once, since a recheck would take as long."""
        monitor, breached = self.monitor, self.breached_by(measured.value)
        verdict = monitor.observe(measured, trusted=breached)
        if self.estimator.surface is not None:
            room = min(measured.value - self.low, self.high - measured.value)
            if room < 2 * self.multiple * math.sqrt(self.scatter):
                self._adapt(breached)
        return verdict

    def _adapt(self, breached: bool) -> None:
        multiple = self.multiple + ADAPTATION * (breached - BREACH_RATE)
        self.multiple = min(max(multiple, LEAST_MULTIPLE), MAX_MULTIPLE)

    def _review(self, planned: float, moved: float, breached: bool, lingers: bool) -> None:
        """Learn the margin, from the forecasts under the context of the ask and of the tell."""
        room = min(planned - self.low, self.high - planned) / math.sqrt(self.scatter)
        self.move_variance += ((moved - planned) ** 2 - self.move_variance) / MOVE_MEMORY
        # A breach that was foreseen, or that lingers from the last reading, is not the margin's.
        if room > self.multiple / 2 and not lingers and (breached or room < 2 * self.multiple):
            self._adapt(breached)
        self.unforeseen = 0.99 * self.unforeseen + (breached and room > 0 and not lingers)
        self.overwhelmed |= self.unforeseen > OVERWHELMING

    def finite(self, output: float) -> float:
        """An infinite output as one that is as far outside as any has been from the limit."""
        if math.isfinite(output):
            return output
        bound = self.high if output > 0 else self.low
        if math.isnan(output) or not math.isfinite(bound):
            return math.nan
        seen = np.abs(self.estimator.log.values - bound)
        return bound + math.copysign(float(seen.max(initial=0.0)) or abs(bound) or 1.0, output)
