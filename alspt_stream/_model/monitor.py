"""Screens the readings of one quantity by their innovations, and says what a surprise was.

A surprising reading is held back, and its setpoint is read again. If the surprise does not repeat,
the reading was wild. If it repeats at another size, the level is on the move. If it repeats alike,
a setpoint that the model forecast well is rechecked: a surprise there too means that the plant has
jumped, and none means that the model was wrong.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from alspt_stream._model.surface.estimator import Estimator, Innovation, Measurement

# Standard deviations beyond which a reading is a surprise: by chance, one in some 20,000.
GATE = 4.0
# A recheck is a second opinion, so this share of the gate is enough.
SECOND_OPINION = 0.6
# Jumps that come more often than once in so many readings are the plant's weather.
JUMP_INTERVAL = 180
# After a jump of so many standard deviations neither the model holds, nor its arithmetic.
BEYOND_MEASURE = 1e5
# Points this close are the same.
SAME = 1e-3
# A surprise is a ramp of the level when it grows or fades by this share at a second reading.
RAMP = 0.35


class Diagnosis(Enum):
    WILD = auto()
    JUMP = auto()
    OVERRATED = auto()  # the model promised too much of a setpoint


@dataclass(slots=True)
class Suspect:
    measured: Measurement
    error: float
    deviation: float
    expected: float


@dataclass(slots=True)
class Monitor:
    estimator: Estimator
    suspects: list[Suspect] = field(default_factory=list)
    previous: float | None = None  # the last reading
    serial: int = 0  # of that
    notified: bool = False  # the caller has reported a change, whose size is still unknown
    expected: float = 0.0  # the forecast for the last reading that was screened
    jumps: float = 0.0  # a count that fades over three intervals

    @property
    def gate(self) -> float:
        """Wider while the noise is known only roughly, as Student's t is."""
        freedom = max(self.estimator.count - self.estimator.model.frame.dimensions - 3, 1)
        return GATE * (1 + 6 / freedom)

    @property
    def jumpy(self) -> bool:
        return self.jumps > 3

    def observe(self, measured: Measurement, *, trusted: bool = False) -> Diagnosis | None:
        """A `trusted` reading is from so far out that a surprise is the model's fault."""
        estimator = self.estimator
        unlinked = self.previous is None or (measured.late and measured.serial != self.serial + 1)
        measured.previous = measured.value if unlinked or self.previous is None else self.previous
        self.previous, self.serial = measured.value, measured.serial
        self.jumps *= 1 - 1 / (3 * JUMP_INTERVAL)
        if estimator.surface is None:
            self.notified = False
            estimator.learn(measured)
        elif self.notified:
            self.notified, self.suspects = False, []
            innovation = estimator.innovation(measured)
            self._jump(max(abs(innovation.error), self.gate * innovation.deviation), innovation)
            self.estimator.learn(measured)
        elif self.suspects:
            return self._second(measured) if len(self.suspects) == 1 else self._third(measured)
        elif trusted:
            estimator.learn(measured)
        else:
            self._screen(measured, estimator.innovation(measured))
        return None

    def withdraw(self) -> None:
        """The sensor has failed, so a surprise that is not settled yet was its fault."""
        if self.suspects:
            self.previous, self.suspects = self.suspects[0].measured.previous, []

    def pass_over(self, value: float | None) -> None:
        """A reading teaches nothing, but lingers in the next unless it is None."""
        self.previous = value

    def forget(self, serial: int) -> None:
        self.suspects = []
        self.estimator.forget(serial)

    def notify(self) -> None:
        self.notified, self.suspects = True, []
        if self.estimator.surface is None:
            self.estimator.forget(0)

    def _screen(self, measured: Measurement, innovation: Innovation) -> None:
        self.expected = innovation.expected
        if abs(innovation.score) < GATE or abs(innovation.score) < self.gate:
            self.estimator.learn(measured, innovation)
        else:
            self._hold(measured, innovation)

    def _hold(self, measured: Measurement, innovation: Innovation) -> None:
        error, deviation, _, expected = innovation[:4]
        self.suspects.append(Suspect(measured, error, deviation, expected))

    def _second(self, measured: Measurement) -> Diagnosis | None:
        estimator, first = self.estimator, self.suspects[0]
        frame, sign = estimator.model.frame, math.copysign(1, first.error)
        # A wild reading is the sensor's, so it does not linger.
        before = first.measured.previous
        if_wild = replace(measured, previous=frame.unsettled(first.expected, before))
        innovation = estimator.innovation(if_wild)
        if innovation.error / first.error > 0.5 or innovation.score * sign > self.gate:
            self._hold(measured, innovation)
            return None
        self.suspects = []
        if math.dist(measured.point, first.measured.point) < SAME:
            estimator.revise_volatility(self.gate)
            self._screen(if_wild, innovation)
            return Diagnosis.WILD
        # It was not read again, so it is believed only as far as the gate (Huber, 1964).
        held = frame.unsettled(first.expected + sign * self.gate * first.deviation, before)
        estimator.learn(replace(first.measured, value=held))
        self._screen(if_wild, estimator.innovation(if_wild))
        return None

    def _third(self, measured: Measurement) -> Diagnosis | None:
        estimator, suspects, self.suspects = self.estimator, self.suspects, []
        innovation = estimator.innovation(measured)
        if _is_ramp(suspects, innovation.error):
            self._follow_level([*(each.measured for each in suspects), measured])
            return None
        size = min(abs(each.error) for each in suspects)
        apart = max(math.dist(measured.point, each.measured.point) for each in suspects)
        if jumped := self._has_moved(measured, innovation, suspects):
            self.jumps += 1
            self._jump(max(size, abs(innovation.error)), innovation)
            if self.estimator.surface is None:
                return Diagnosis.JUMP
        elif size > BEYOND_MEASURE * innovation.deviation:  # a fault code, most likely
            estimator.learn(replace(measured, previous=suspects[0].measured.previous))
            return Diagnosis.WILD
        else:
            estimator.note_misfit()
            if apart >= SAME:
                estimator.slip((size / max(apart, 10 * SAME)) ** 2 / len(measured.point))
        for each in (*(suspect.measured for suspect in suspects), measured):
            innovation = estimator.innovation(each)
            if jumped and abs(innovation.score) > SECOND_OPINION * self.gate:
                estimator.jump(abs(innovation.error), reshapes=False)  # the level is still moving
            estimator.learn(each)
        if jumped:
            return Diagnosis.JUMP
        return Diagnosis.OVERRATED if suspects[0].error < 0 else None

    def _follow_level(self, readings: list[Measurement]) -> None:
        estimator = self.estimator
        estimator.expect_storm()
        for each in readings:
            estimator.jump(abs(estimator.innovation(each).error), reshapes=False)
            estimator.learn(each)

    def _jump(self, size: float, innovation: Innovation) -> None:
        if size > BEYOND_MEASURE * innovation.deviation:
            self.estimator, self.previous = self.estimator.afresh(), None
        else:
            self.estimator.jump(size)

    def _has_moved(
        self, measured: Measurement, innovation: Innovation, suspects: list[Suspect]
    ) -> bool:
        """Whether a recheck shows that the plant has jumped."""
        estimator, (first, second), error = self.estimator, suspects, innovation.error
        # A recheck that errs far less than the suspects did must pass the whole gate.
        share = SECOND_OPINION if abs(error) > abs(second.error) / GATE else 1.0
        if abs(innovation.score) <= share * self.gate:
            return False
        # Two readings of one point show how large the noise may have become.
        noise = abs(first.error - second.error) / math.sqrt(2)
        repeated = math.dist(first.measured.point, second.measured.point) < SAME
        if repeated and abs(error) < SECOND_OPINION * GATE * noise:
            estimator.revise_volatility(GATE)
            return False
        if (before := estimator.last_at(measured.point)) is None:
            # The model alone is a weaker witness, unless it errs alike at different points.
            alike = all(abs(each.error - error) < abs(error) / 4 for each in suspects)
            differ = any(
                math.dist(each.measured.point, measured.point) >= SAME for each in suspects
            )
            return (alike and differ) or abs(innovation.score) > 2 * self.gate
        # If the point reads as it did, but for the context, it is the model that has strayed.
        return abs(error - estimator.innovation(before).error) > abs(error) / 2


def _is_ramp(suspects: list[Suspect], third: float) -> bool:
    """Whether two readings of one point differ so much that the level is on the move.

    A `third` error that goes on the same way is a second opinion.
    """
    first, second = suspects
    if math.dist(first.measured.point, second.measured.point) >= SAME:
        return False
    change = second.error - first.error
    share = SECOND_OPINION if (third - second.error) * change > 0 else 1.0
    return abs(change) > max(RAMP * abs(first.error), share * GATE * first.deviation)
