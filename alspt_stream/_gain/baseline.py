"""Decides when to go back to the start for a comparison, and for how long.

A block is a walk to the start, readings there that let a lagging plant settle, and readings that
count. With no `max_move` and no lag it is a single reading. Before each ordinary trial a coin
decides whether one begins, so that nothing about the plant can decide it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from alspt_stream._gain.comparison import Comparison, Gain
from alspt_stream._gain.twin import Twin
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Forecast, Strategy

# A reading counts once at most this share of the former setpoint lingers in it.
LINGERING = 0.02
MAX_SETTLING = 50
# A model needs this many readings to tell the lag. Until then at least this one is assumed.
EARLY, EARLY_LAG = 40, 0.4
# A lone reading is a sensor's fault when it lies this many times the range of all others outside
# them. An exploring trial may truly be far worse than any before, so it is given more room.
WILD, WILD_EXPLORING = 50.0, 5000.0
# The first readings are judged together, once there are this many.
FIRST_READINGS = 20


@dataclass(slots=True)
class Screen:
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
    screen: Screen = field(default_factory=Screen)
    left: int = 0  # readings at the start that the block still needs
    samples: int = 0  # how many of its last readings count
    weight: float = 0.0  # the readings that it stands for
    comparable: bool = True  # the start is expected to keep the limits at the open trial
    twin: Twin = field(default_factory=Twin)
    timed: int = 0  # readings that had a time
    seconds: float = 0.0  # that they stood for

    @classmethod
    def begin(cls, seed: int, contexts: int) -> Self:
        # A stream of its own, which is independent of the strategy's.
        return cls(np.random.default_rng([seed, 1]), Comparison.empty(contexts))

    def gain(self, strategy: Strategy) -> Gain | None:
        if strategy.slow:
            gain = self.twin.estimate(strategy.lead)
        elif (gain := self.comparison.gain()) and strategy.lag() > 0:
            # What lingers in settled readings is an error that more blocks do not average out.
            bias = LINGERING * abs(gain.value)
            gain = replace(gain, low=gain.low - bias, high=gain.high + bias)
        if gain is None or gain.total is None or not self.timed:
            return gain
        return replace(gain, total=gain.total * self.seconds / self.timed / 3600)

    def count_time(self, seconds: float) -> None:
        if not math.isnan(seconds):
            self.timed, self.seconds = self.timed + 1, self.seconds + seconds

    def toss(self, share: float, walk: int, lag: float, readings: int) -> None:
        """Perhaps begin a block. `walk` is the number of moves on the way to the start."""
        if readings < EARLY:
            lag = max(lag, EARLY_LAG)
        settling = math.ceil(math.log(LINGERING) / math.log(min(lag, 0.99))) - 1 if lag > 0 else 0
        samples = max(walk, 1)  # a long way is worth a long stay
        length = min(settling, MAX_SETTLING) + samples
        # share = chance * length / (1 - chance + chance * (walk + length))
        chance = share / max(length - share * (walk + length - 1), 2 * share)
        if self.rng.random() < chance:
            self.left, self.samples, self.weight = length, samples, 1 / chance + walk + length - 1

    def record(
        self,
        value: float,
        context: Array,
        at_start: bool,
        exploring: bool,
        forecast: Forecast | None,
    ) -> None:
        """`forecast` stands in for the start, at a time when that may not be read."""
        if self.screen.passes(value, WILD_EXPLORING if exploring else WILD):
            sample = at_start and 0 < self.left <= self.samples
            self.comparison.add(value, context, self.comparable, not self.left, sample)
            if forecast is not None:
                self.comparison.add_forecast(value - forecast.value, forecast.uncertainty)
        if self.screen.spoils_the_first(value):
            self.comparison, self.screen = Comparison.empty(len(context)), Screen()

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
