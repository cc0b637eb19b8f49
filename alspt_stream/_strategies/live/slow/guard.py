"""What one end of a limit asks of the next step, as linear inequalities.

    forecast(h) + multiple·√(model variance(h) + scatter) ≤ limit,    at each horizon h

Only the scatter of the next few readings counts, since later trials correct for the rest. The
forecast holds the context still, and so does not foresee tomorrow's peak. So the step must also
leave the worst of the last days within reach of a correction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from alspt_stream._model.response.response import Held, Response
from alspt_stream._storable import Array

FIRST_MULTIPLE, LEAST_MULTIPLE, MAX_MULTIPLE = 2.0, 0.7, 6.0
# What a breach adds to the multiple, and the share of readings near the limit that may begin one.
ADAPTATION, BREACH_RATE = 0.2, 0.008
# A correction is taken to need so many rows after the dead time.
REACTION = 4
# Distant horizons count on a later correction of this share of the ranges, if a move acts within
# that time, and on less as less of it does.
CORRECTION = 0.07
# A horizon counts once a step has shown this share of its last effect there.
AUTHORITY = 0.2
# A correction may go this far, as a share of the ranges.
RESCUE = 0.18
# A young model underrates slow effects, so the first cushion is given up over about so many rows.
PROVING = 50
# Integral action: each reading inside the margin widens it by this share of the shortfall, up to so
# many margins. That makes up for conditions that keep moving one way.
BIAS_GAIN, MAX_BIAS = 0.1, 8.0
# The worst is remembered for between one and two times so many rows.
WORST_MEMORY = 400

# The settled output, but for a constant, at rows of offsets from the usual setpoint.
Settled = Callable[[Array], Array]


class Rows(NamedTuple):
    """`slopes @ step <= room`, in standard deviations of the scatter."""

    slopes: Array
    room: Array
    scatter: float  # that standard deviation
    settled: Array  # the slope at the last horizon

    def as_settled(self, step: Array) -> "Rows":
        """The same room at `step`, with each row turned the way of the settled one."""
        shares = self.slopes.dot(self.settled) / (self.settled.dot(self.settled) + 1e-300)
        slopes = np.maximum(shares, AUTHORITY)[:, None] * self.settled
        return self._replace(slopes=slopes, room=self.room + (slopes - self.slopes).dot(step))


@dataclass(slots=True)
class Worst:
    excess: float  # of the output, past the limit
    offset: Array  # from the usual setpoint, at that time


@dataclass(slots=True)
class Guard:
    output: int
    sign: float  # sign·(output − bound) ≤ 0
    bound: float
    multiple: float = FIRST_MULTIPLE
    price: float = 0.0  # what a unit more of room would gain, lately
    near: bool = False  # the last plan came close to the margin
    peaks: list[Worst] = field(default_factory=list)  # the worst of each spell, the latest last
    breaches: int = 0  # in a row
    cushion: float = 0.0  # the room that the output had at first
    bias: float = 0.0  # by which the output has lately been nearer than was planned
    overdrawn: bool = False  # the cushion is going faster than a young model has planned
    age: int = 0

    def rows(self, response: Response, held: Held, rounding: Array) -> Rows:
        """`rounding` is how far the grid may move a setpoint."""
        course = response.course(held)
        ahead = np.minimum(held.horizons, REACTION).astype(int) + response.dead_time
        scatter = response.disturbance.variances[ahead]
        deviations, slopes = np.sqrt(course.variances + scatter), self.sign * course.slopes
        room = self.sign * (self.bound - course.means) - self.multiple * deviations
        # Where a step has not begun to act, or acts the wrong way at first, it cannot help.
        shown = slopes.dot(slopes[-1]) / (slopes[-1].dot(slopes[-1]) + 1e-300)
        helps = shown >= min(AUTHORITY, shown[-1])
        soon = min(float(shown[held.horizons <= REACTION].max(initial=0.0)), 1.0)
        unproven = math.exp(-self.age / PROVING)
        later = np.minimum(np.maximum(held.horizons / REACTION - 1, 0.0) / 4, 1.0)
        room += np.abs(slopes).sum(axis=1) * later * (CORRECTION * soon**2 * (1 - unproven))
        room -= np.abs(slopes).dot(rounding) + self.cushion * unproven + self.bias
        slopes += course.variance_slopes * (self.multiple / 2 / deviations[:, None])
        unit = math.sqrt(scatter[-1])
        return Rows(slopes[helps] / unit, room[helps] / unit, unit, slopes[-1] / unit)

    def with_worst(self, rows: Rows, slope: Array, offset: Array, settled: Settled) -> Rows:
        """`slope` is the output's when settled, and `offset` is where the step begins."""
        if not self.peaks:
            return rows
        worst = self._excess_again(self.peaks, offset, settled)
        room = (RESCUE * np.abs(slope).sum() - worst) / rows.scatter
        slopes = np.concatenate([rows.slopes, slope[None] * (self.sign / rows.scatter)])
        return rows._replace(slopes=slopes, room=np.append(rows.room, room))

    def _excess_again(self, peaks: list[Worst], offset: Array, settled: Settled) -> float:
        """The most that any of the peaks would be past the limit, if it came at this `offset`."""
        now, *then = settled(np.array([offset, *(peak.offset for peak in peaks)])).tolist()
        pairs = zip(peaks, then, strict=True)
        return max(peak.excess + self.sign * float(now - level) for peak, level in pairs)

    def review(self, output: float, response: Response, offset: Array, settled: Settled) -> None:
        """Take a believed output, which the plant gave at about this `offset` from usual."""
        excess = self.sign * (output - self.bound)
        self.breaches = self.breaches + 1 if excess > 0 else 0
        if self.breaches or self.near:  # Gibbs and Candès (2021)
            # A slow output takes a while to come back, so a run is less than so many lone breaches.
            surprise = 1 / self.breaches if self.breaches else -BREACH_RATE
            multiple = self.multiple + ADAPTATION * surprise
            self.multiple = min(max(multiple, LEAST_MULTIPLE), MAX_MULTIPLE)
        margin = self.multiple * math.sqrt(
            response.disturbance.variances[response.dead_time + REACTION]
        )
        self.bias = min(max(self.bias + BIAS_GAIN * (excess + margin), 0.0), MAX_BIAS * margin)
        if not self.age:
            self.cushion = max(-excess, 0.0)
        kept = self.cushion * math.exp(-self.age / PROVING) / 2
        self.overdrawn = self.cushion > margin and self.age < 2 * PROVING and excess > -kept
        if self.age % WORST_MEMORY == 0:
            self.peaks = [*self.peaks[-1:], Worst(excess, offset)]
        elif excess > self._excess_again(self.peaks[-1:], offset, settled):
            self.peaks[-1] = Worst(excess, offset)
        self.age += 1
