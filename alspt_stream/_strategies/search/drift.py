"""What a change does to a peak. It stands in for every constant that would have a unit."""

import math
from dataclasses import dataclass, field

# Assumed until a shift has been measured, and the least that is ever assumed, in the unit cube.
FIRST_SHIFT = 0.02
LEAST_SHIFT = 1e-5
# The ratio of a normal variable's standard deviation to the median of its size.
SIGMAS_PER_MEDIAN = 1.48


@dataclass(slots=True)
class Typical:
    """The median size of the latest samples, which one wild reading does not move."""

    size: float = 0.0
    samples: list[float] = field(default_factory=list)

    def add(self, sample: float, memory: int = 41) -> None:
        self.samples.append(abs(sample))
        del self.samples[:-memory]
        self.size = sorted(self.samples)[len(self.samples) // 2]


@dataclass(slots=True)
class Spread:
    """A running root mean square."""

    size: float = 0.0
    count: int = 0

    def add(self, sample: float, memory: int = 100) -> None:
        self.count = min(self.count + 1, memory)
        share = 1 / self.count
        self.size = math.hypot(math.sqrt(1 - share) * self.size, math.sqrt(share) * sample)


@dataclass(slots=True)
class Drift:
    shifts: Typical = field(default_factory=lambda: Typical(FIRST_SHIFT))
    rises: Typical = field(default_factory=Typical)
    drops: Typical = field(default_factory=Typical)  # how far below the new top the old one reads
    # The relative error with which a peak's steepness predicts its drop.
    misjudged: Spread = field(default_factory=lambda: Spread(0.5, 2))
    guess: float = 0.0  # stands in for the stakes until a change has been seen

    @property
    def seen(self) -> bool:
        return bool(self.rises.samples)

    @property
    def shift(self) -> float:
        """How far a peak moves."""
        return max(self.shifts.size, LEAST_SHIFT)

    @property
    def rise(self) -> float:
        """The standard deviation of a height's change."""
        return SIGMAS_PER_MEDIAN * self.rises.size

    @property
    def stakes(self) -> float:
        """What a change costs: the unit in which gains are weighed."""
        return self.rise + self.drops.size or self.guess or 1e-300
