"""Decides when to visit the usual setpoint for a comparison, and for how long.

A visit is a walk there, a wait that lets a lagging plant settle, and readings that count. With no
`max_move` and no lag it is a single reading. Before each ordinary trial a coin decides whether one
begins, so that nothing about the plant can decide it.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import Self

import numpy as np

from alspt_stream._gain.comparison import Comparison, Gain
from alspt_stream._gain.settling import Settling
from alspt_stream._gain.twin import TwinGain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Forecast, Strategy

# A reading counts once at most this share of the former setpoint lingers in it.
LINGERING = 0.02
MAX_WAIT = 50
# A model needs this many readings to tell the lag. Until then at least this one is assumed.
EARLY, EARLY_LAG = 40, 0.4
# A lone reading is a sensor's fault when it lies this many times the range of all others outside
# them. An exploring trial may truly be far worse than any before, so it is given more room.
WILD, WILD_EXPLORING = 50.0, 5000.0
# The first readings are judged together, once there are this many.
FIRST_READINGS = 20
# A device is at the usual setpoint when it shows that to within the first share of a range. It may
# miss by so many times its median miss at the last few visits, but by no more than the last share.
AGREES, MISSES, RECENT_VISITS, DISAGREES = 0.01, 3.0, 7, 0.1
# A forecast that stands in for visits is in doubt by a share of its gain. That share is the
# readings since the last visit over the first figure, up to the second.
STALE_AFTER, STALEST = 1000, 0.5
# What visits say is still to come is known only roughly, so the interval allows for so much of it.
ROUGHLY = 1.5
# No loss is judged on fewer readings, since the first are spent on learning.
TRIAL_PERIOD = 300
# Nor is it when the usual setpoint would breach in more than this share: it is cheap for a reason.
MOSTLY_SAFE = 0.1


@dataclass(slots=True)
class Extremes:
    """Keeps absurd readings out of the means, where one would outweigh all the others."""

    first: list[float] = field(default_factory=list)
    least: float = math.inf
    most: float = -math.inf
    doubted: bool = False  # the last reading was set aside

    def passes(self, value: float, factor: float) -> bool:
        room = factor * (self.most - self.least)
        outside = room > 0 and not self.least - room <= value <= self.most + room
        self.doubted = outside and not self.doubted and len(self.first) == FIRST_READINGS
        if not self.doubted:
            self.least, self.most = min(self.least, value), max(self.most, value)
        return not self.doubted

    def spoils_the_first(self, value: float) -> bool:
        """Whether `value` completes the first readings, and one of them was absurd."""
        if len(self.first) == FIRST_READINGS:
            return False
        self.first.append(value)
        if len(self.first) < FIRST_READINGS:
            return False
        least, low, *_, high, most = sorted(self.first)
        return high > low and most - least > WILD * (high - low)


@dataclass(slots=True)
class Baseline:
    rng: Random
    comparison: Comparison
    screen: Extremes = field(default_factory=Extremes)
    left: int = 0  # readings at the usual setpoint that the visit still needs
    samples: int = 0  # how many of its last readings count
    weight: float = 0.0  # the readings that it stands for
    comparable: bool = True  # the usual setpoint is expected to keep the limits at the open trial
    wait: int = 0  # of the last visit
    least_wait: int = 0  # that visits have shown to be needed
    settling: Settling = field(default_factory=Settling)
    misses: list[float] = field(default_factory=list)  # by which the device showed it otherwise
    unseen: int = 0  # readings since one at the usual setpoint counted
    twin: TwinGain = field(default_factory=TwinGain)
    timed: int = 0  # readings that had a time
    seconds: float = 0.0  # that they stood for
    banked: float = 0.0  # the total that was surely gained, at its highest since the last loss
    on_trial: int = 0  # readings since that loss
    unsafe_share: float = 0.0  # of those, in which the usual setpoint would have breached

    @classmethod
    def begin(cls, seed: int, contexts: int) -> Self:
        # A stream of its own, which is independent of the strategy's.
        return cls(np.random.default_rng([seed, 1]), Comparison.empty(contexts))

    def gain(self, strategy: Strategy) -> Gain | None:
        gain = self._gain_by_readings(strategy)
        if gain is None or gain.total is None or not self.timed:
            return gain
        return replace(gain, total=gain.total * self.seconds / self.timed / 3600)

    def _gain_by_readings(self, strategy: Strategy) -> Gain | None:
        if strategy.slow:
            return self.twin.estimate(strategy.lead)
        if (gain := self.comparison.gain()) is None:
            return None
        # What lingers in a visit's readings is an error that more visits do not average out. Until
        # they show how much it is, it is taken to be what their wait allows.
        to_come = ROUGHLY * self.settling.still_to_come
        lags = (strategy.lag() or self.least_wait) and not to_come
        half = math.hypot(gain.high - gain.value, LINGERING * gain.value if lags else 0.0)
        low, high = gain.value - half - max(to_come, 0.0), gain.value + half - min(to_come, 0.0)
        return replace(gain, low=low, high=high)

    def why_withheld(self, strategy: Strategy) -> str:
        if strategy.slow and self.twin.reacts:
            return "the usual setpoint reacts to the plant, so what it would do alone is not known"
        if strategy.slow:
            return "the plant is slow, and its response is not known yet"
        if not self.comparable:
            return "the usual setpoint is not expected to keep the limits, so it is not visited"
        if self.misses and median_low(self.misses) > DISAGREES:
            return "the device does not go to the usual setpoint when it is asked to"
        if self.least_wait:
            return "the plant takes time to settle, and too few visits have lasted that long"
        return "the usual setpoint has been visited too seldom so far"

    def shows_loss(self, strategy: Strategy) -> bool:
        """Whether the total has surely fallen below what it surely was. True once for each loss."""
        if self.on_trial < TRIAL_PERIOD or not self.comparable or self.unsafe_share > MOSTLY_SAFE:
            return False
        gain = self._gain_by_readings(strategy)
        if gain is None or not gain.total:
            return False
        readings = gain.total / gain.value
        if gain.high * readings >= self.banked:
            self.banked = max(self.banked, gain.low * readings)
            return False
        self.banked, self.on_trial = gain.total, 0
        return True

    def count_time(self, seconds: float) -> None:
        if not math.isnan(seconds):
            self.timed, self.seconds = self.timed + 1, self.seconds + seconds

    def toss(self, share: float, walk: int, stay: int, strategy: Strategy, readings: int) -> None:
        """Perhaps begin a visit. It takes `walk` moves to get there, and must `stay` so long."""
        lag = max(strategy.lag(), EARLY_LAG if readings < EARLY else 0.0)
        wait = math.ceil(math.log(LINGERING) / math.log(min(lag, 0.99))) - 1 if lag > 0 else 0
        # Without a model, only a second reading can show that the first had not settled.
        wait = min(max(wait, self.least_wait, int(not strategy.learns)), MAX_WAIT)
        samples = max(walk, stay - wait, 1)  # a long way is worth a long stay
        length = wait + samples
        # share = chance * length / (1 - chance + chance * (walk + length))
        chance = share / max(length - share * (walk + length - 1), 2 * share)
        if self.rng.random() < chance:
            self.left, self.samples, self.weight = length, samples, 1 / chance + walk + length - 1
            self.wait, self.settling.middle = 0 if strategy.slow else wait, math.nan

    def has_arrived(self, miss: float) -> bool:
        """Whether a device that shows a setpoint so far from the usual one is there.

        One that rounds or clamps does so each time, and does it to the site's own controller too.
        """
        self.misses = [*self.misses[1 - RECENT_VISITS :], miss]
        return miss <= min(max(AGREES, MISSES * median_low(self.misses)), DISAGREES)

    def record(
        self,
        value: float,
        context: Array,
        arrived: bool,
        exploring: bool,
        forecast: Forecast | None,
    ) -> None:
        """`forecast` stands in for the usual setpoint, at a time when that may not be read."""
        self.on_trial += 1
        self.unsafe_share += ((not self.comparable) - self.unsafe_share) / self.on_trial
        if self.screen.passes(value, WILD_EXPLORING if exploring else WILD):
            sample = arrived and 0 < self.left <= self.samples
            self.unseen = 0 if sample else self.unseen + 1
            self.comparison.add(value, context, self.comparable, not self.left, sample)
            self._watch_settling(value, arrived)
            self._stand_in(value, forecast)
        if self.screen.spoils_the_first(value):
            self.comparison, self.screen = Comparison.empty(len(context)), Extremes()

    def defer(self, arrived: bool) -> float | None:
        """A reading has no value yet. Gives the weight with which to `record_late`."""
        self.comparison.awaited += 1
        if not self.comparable:
            return None
        return self.weight / self.samples if arrived and 0 < self.left <= self.samples else 0.0

    def record_late(
        self, value: float, context: Array, weight: float | None, forecast: Forecast | None
    ) -> None:
        self.on_trial += 1
        if self.screen.passes(value, WILD):
            self.unseen = 0 if weight else self.unseen + 1
            self.comparison.add_late(value, context, weight)
            self._stand_in(value, forecast)
        if self.screen.spoils_the_first(value):
            self.comparison, self.screen = Comparison.empty(len(context)), Extremes()

    def _stand_in(self, value: float, forecast: Forecast | None) -> None:
        if forecast is not None:
            gain = value - forecast.value
            stale = min(self.unseen / STALE_AFTER, STALEST) * abs(gain)
            self.comparison.add_forecast(gain, max(forecast.uncertainty, stale))

    def _watch_settling(self, value: float, arrived: bool) -> None:
        settling, waited = self.settling, self.wait + self.samples - self.left
        half = (self.wait + 1) // 2  # the two must be equally long
        if not self.left or (half and waited == self.wait - 2 * half):
            settling.before = value
        elif arrived and half and waited == self.wait - half:
            settling.middle = value
        elif arrived and waited == self.wait:
            settling.finish(value)
            if settling.too_short and self.wait < MAX_WAIT:
                # The visits to come stand in for those that were too short.
                self.least_wait, self.settling, self.samples = 2 * self.wait + 1, Settling(), 0
                self.comparison.drop_visits()

    def replay(self, visit: bool, share: float) -> None:
        """The next reading is from a record, which says whether it was a `visit`.

        The last reading of a run of visits counts, as it did when it was taken.
        """
        if not visit:
            self.end_block()
            return
        self.weight = (self.weight if self.comparison.block[0] else 0.0) + 1 / share
        self.comparison.block = np.zeros_like(self.comparison.block)
        self.left = self.samples = 2

    def count_down(self) -> None:
        self.left -= 1
        if self.left <= 0:
            self.end_block()

    def end_block(self) -> None:
        self.left = 0
        self.comparison.end_block(self.weight)
