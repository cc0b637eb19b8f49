"""Keeps a surface in step with the readings of one quantity, and fits it again when that is due."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.surface.calibration import Calibration
from alspt_stream._model.surface.drift import DriftClock
from alspt_stream._model.surface.log import CLOCKS, INPUTS, SAMPLE, Column, Log
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.surface import NOVELTY, Surface
from alspt_stream._storable import Array, Random

# A fit is due when the readings have grown by this share, or at the latest by this many. It is
# due `HASTE` times sooner after a misfit, or once the volatility has changed by that factor.
GROWTH, MAX_INTERVAL, HASTE = 0.25, 1000, 3.0
# The volatility follows the squared innovations over about this many readings.
VOLATILITY_MEMORY = 30
LEAST_VOLATILITY, MAX_VOLATILITY = 1e-2, 1e6
# A level that is seen to ramp multiplies it by this at once, before the ramp passes for a slope.
STORM = 4.0
# In standard deviations. Past this an innovation counts no more towards the volatility, and what
# is left is put down to a restless level (Huber, 1964).
OUTLYING = 2.7
# The lag is known to about this, which makes a reading after a long move less sure.
LAG_ERROR = 0.05
# So many readings count as "just now".
LATELY = 12


@dataclass(slots=True)
class Measurement:
    point: Array
    context: Array
    serial: int
    value: float
    previous: float = math.nan
    late: bool = False


class Innovation(NamedTuple):
    error: float  # the settled reading less its forecast
    deviation: float
    score: float  # their ratio
    expected: float  # that forecast
    # What the filter needs to take the reading.
    features: Array
    variance: float
    cross: Array
    noise: float
    residual: float


@dataclass(slots=True)
class Estimator:
    log: Log
    calibration: Calibration
    clocks: list[float] = field(default_factory=lambda: [0.0] * len(DriftClock))
    surface: Surface | None = None
    volatility: float = 1.0  # multiplies the variance of the noise, and of the level's motion
    count: int = 0  # of readings learnt
    skipped: int = 0  # readings since the last tick that were no news
    telling: float = 0.0  # the last one's squared innovation, over what no state can explain
    linked: bool = False  # the filter holds the noise of the reading just before
    fitted_volatility: float = 1.0
    fitted_at: int = 0
    schooled_at: int = 0  # when the readings last began to be of a new kind
    misfit: bool = False  # since the last fit

    @classmethod
    def empty(cls, inputs: int, noise: float | None = None, *, may_warp: bool = False) -> Self:
        return cls(Log.empty(inputs), Calibration(noise and noise * noise, may_warp))

    def afresh(self) -> "Estimator":
        calibration = Calibration(self.calibration.known_noise, self.calibration.may_warp)
        return Estimator(Log.empty(self.log.inputs.shape[1]), calibration)

    @property
    def model(self) -> Surface:
        assert self.surface is not None
        return self.surface

    @property
    def noise(self) -> float:
        """The variance of a settled reading."""
        return self.model.noise * self.volatility

    @property
    def scatter(self) -> float:
        """Likewise, with the level's own motion from one reading to the next."""
        model = self.model
        return (model.noise + model.unrest) * self.volatility

    @property
    def restless(self) -> bool:
        """Whether the level's motion hides more than the noise does."""
        return self.model.unrest > self.model.noise

    def tick(self) -> None:
        """A reading's time has passed."""
        if self.skipped:
            self._advance(self.skipped, self.skipped * self.volatility, 0.0, 0.0, 0.0)
            self.skipped = 0
        self.clocks[0] += 1.0
        self.clocks[1] += self.volatility
        if (model := self.surface) is not None:
            model.tick(self.volatility)
            if model.frame.lag and not self.linked:
                model.filter.reset(model.polynomial.last_noise, self.noise)
        self.linked = False

    def repeats(self, point: Array, value: float, deviations: float) -> bool:
        """Whether a reading is like the last that was learnt. If so, only its time will count."""
        row = self.log.table[-1].tolist()
        if row[INPUTS] != point.tolist():
            return False
        alike = bool(abs(value - row[Column.VALUE]) < deviations * math.sqrt(self.noise))
        self.skipped += alike
        return alike

    def jump(self, size: float, *, reshapes: bool = True) -> None:
        """The plant has changed, by about `size` in a settled reading."""
        self._advance(0.0, 0.0, size * reshapes, size * size, 0.0)

    def slip(self, variance: float) -> None:
        """The gradient is off by about this variance, so the shape may be off too."""
        most = 1 / self.model.hyper.variances[V.SHAPE_SLIP]  # the shape is then wholly unknown
        self._advance(0.0, 0.0, 0.0, 0.0, min(variance, float(most)))

    def _advance(self, *steps: float) -> None:
        self.clocks = [clock + step for clock, step in zip(self.clocks, steps, strict=True)]
        self.model.advance(steps)

    def innovation(self, measured: Measurement) -> Innovation:
        model = self.model
        frame, noise = model.frame, model.noise * self.volatility
        settled = float(frame.settled(measured.value, measured.previous))
        features, residual = model.reading_at(measured.point, measured.context)
        error, variance, cross = model.filter.innovation(features, settled - frame.offset)
        expected = settled - error
        if frame.lag:
            move = expected - float(frame.warp.apply(measured.previous))
            noise += (LAG_ERROR * move / (1 - frame.lag)) ** 2
        deviation = math.sqrt(abs(variance) + residual + noise)
        return Innovation(
            error,
            deviation,
            error / deviation,
            expected,
            features,
            variance,
            cross,
            noise,
            residual,
        )

    def learn(self, measured: Measurement, innovation: Innovation | None = None) -> None:
        point = measured.point.tolist()
        if self.surface is not None:
            innovation = innovation or self.innovation(measured)
            if abs(innovation.score) > OUTLYING and self.restless:
                beyond = innovation.error**2 - (OUTLYING * innovation.deviation) ** 2
                self.jump(math.sqrt(beyond) / 4, reshapes=False)
                innovation = self.innovation(measured)
        row = [measured.value, measured.previous, self.volatility, measured.serial]
        self.log.append(row + self.clocks + point + measured.context.tolist())
        self.count += 1
        if innovation is None:
            if self.log.count > SAMPLE:  # they are all alike
                self.log.keep(np.arange(1, self.log.count))
            return
        self._update(measured, innovation)
        self.revise_volatility(innovation.score)

    def _update(self, measured: Measurement, innovation: Innovation) -> None:
        model = self.model
        error, _, _, _, features, variance, cross, noise, residual = innovation
        if variance < -noise / 2:  # rounding has spoilt the covariance, so it is rebuilt at once
            self.fitted_at = self.schooled_at = self.count - 1
            return
        if residual > NOVELTY * noise:
            grown = model.grow(measured.point, measured.context, features, residual)
            if grown is not None:
                cross, variance, residual = np.append(cross, grown[-1]), variance + residual, 0.0
        keep = model.polynomial.last_noise if model.frame.lag else None
        model.filter.update(error, variance, cross, noise + residual, keep)
        self.telling, self.linked = error * error / (self.scatter + residual), True

    def take_telling(self) -> float:
        telling, self.telling = self.telling, 0.0
        return telling

    def expect_storm(self) -> None:
        """The level is on the move."""
        self.volatility = min(self.volatility * STORM, MAX_VOLATILITY)

    def note_misfit(self) -> None:
        self.misfit = True

    def drop_input(self, index: int) -> None:
        self.log.inputs[:, index] = np.nan
        self.calibration.forget_earlier_fits()

    def revise_volatility(self, score: float) -> None:
        factor = 1 + (min(score * score, OUTLYING * OUTLYING) - 1) / VOLATILITY_MEMORY
        self.volatility = min(max(self.volatility * factor, LEAST_VOLATILITY), MAX_VOLATILITY)

    def forget(self, serial: int) -> None:
        """Undo the readings from `serial` on. The surface is right again after the next fit."""
        self.log.keep(self.log.table[:, Column.SERIAL] < serial)
        if self.log.count:
            self.clocks = self.log.table[-1, CLOCKS].tolist()
            self.volatility = float(self.log.table[-1, Column.VOLATILITY])

    def last_at(self, point: Array) -> Measurement | None:
        """The latest of the last few readings that was taken at `point`."""
        rows = self.log.table[-LATELY:]
        rows = rows[(rows[:, INPUTS][:, : len(point)] == point).all(axis=1)]
        if not len(rows):
            return None
        value, previous = rows[-1, : Column.VOLATILITY].tolist()
        return Measurement(point, rows[-1, INPUTS][len(point) :], 0, value, previous)

    def can_fit(self, dimensions: int) -> bool:
        """Whether there are readings enough, and they are not all alike."""
        values = self.log.values
        return len(values) >= dimensions + 3 and bool(values.max() > values.min())

    def fit_often(self) -> None:
        """As at the start, since the readings to come are unlike those so far."""
        self.schooled_at = self.count - 2 * LATELY

    @property
    def due(self) -> bool:
        known = self.fitted_at - self.schooled_at
        interval = min(GROWTH * max(known, 2 * known - SAMPLE), MAX_INTERVAL)
        if (
            self.misfit
            or (self.surface and self.surface.kernels.full)
            or not 1 / HASTE < self.volatility / self.fitted_volatility < HASTE
        ):
            interval /= HASTE
        return self.count - self.fitted_at >= max(interval, 1)

    def refit(self, origin: Array, rng: Random) -> None:
        """Fit the hyperparameters, and rebuild the surface about the point `origin`."""
        fresh, self.fitted_at = self.count - self.fitted_at, self.count
        self.misfit = self.linked = False
        self._drop_lone_extreme()
        self._normalise_volatility()
        last, log = self.surface, self.log
        self.surface = self.calibration.surface(log, self.clocks, last, origin, fresh, rng)
        if self.calibration.started_afresh:
            self.volatility = self.fitted_volatility = 1.0
            self.fit_often()
        if last is not None and last.expected:
            self.surface.expect(np.array(last.expected))

    def _drop_lone_extreme(self) -> None:
        """A wild reading among the first, before there was a forecast to show it up."""
        table, values = self.log.table, self.log.values
        if not 3 <= len(table) <= SAMPLE:
            return
        median = np.median(values)
        sizes = np.abs(values - median)
        second, first = np.sort(sizes)[-2:]
        if first > 100 * second > 0:
            table[table[:, Column.PREVIOUS] == values[sizes.argmax()], Column.PREVIOUS] = median
            self.log.keep(sizes < first)
            self.surface = self.calibration.logs = None

    def _normalise_volatility(self) -> None:
        table = self.log.table
        usual = float(np.median(table[-SAMPLE:, Column.VOLATILITY]))
        table[:, [Column.VOLATILITY, Column.LEVEL_TIME]] /= usual
        self.clocks[DriftClock.LEVEL_TIME] /= usual
        # Only the clocks' differences matter, and those of the latest rows must stay exact.
        table[:, CLOCKS] -= self.clocks
        self.clocks = [0.0] * len(DriftClock)
        self.volatility = self.fitted_volatility = self.volatility / usual
        self.calibration.rescale(usual)
