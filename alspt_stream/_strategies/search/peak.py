"""One tracked optimum, and what the changes so far have taught about all of them."""

import math
from dataclasses import dataclass, field
from statistics import median

from alspt_stream._storable import Array
from alspt_stream._strategies.search.cloud import CloudClimb
from alspt_stream._strategies.search.slope import SlopeClimb

FIRST_SHIFT = 0.02  # Assumed until one has been measured.
SHIFTS = 15  # How many measured shifts are remembered.
SAMPLES = 100  # Running means forget at this age.


@dataclass(slots=True)
class Spread:
    """A running root mean square."""

    size: float = 0.0
    count: int = 0

    def add(self, sample: float) -> None:
        self.count = min(self.count + 1, SAMPLES)
        share = 1 / self.count
        self.size = math.hypot(math.sqrt(1 - share) * self.size, math.sqrt(share) * sample)


@dataclass(slots=True)
class Drift:
    """What one change does to a peak. It stands in for every constant that would have a unit."""

    shift: float = FIRST_SHIFT
    shifts: list[float] = field(default_factory=list)
    rise: Spread = field(default_factory=Spread)
    """By how much a height changes."""
    drop: Spread = field(default_factory=Spread)
    """How far below the new top the old one reads."""
    misjudged: Spread = field(default_factory=lambda: Spread(0.5, 2))
    """The relative error with which a peak's steepness predicts that drop."""

    def add_shift(self, shift: float) -> None:
        self.shifts = [*self.shifts[1 - SHIFTS :], shift]
        self.shift = max(median(self.shifts), 1e-5)


@dataclass(slots=True)
class Departure:
    """How a peak stood when its climb began, to be compared with where the climb ends."""

    centre: Array
    value: float
    blur: float
    height: float
    age: int
    sharp: bool
    """The old top was known closely enough to measure a shift from it."""


@dataclass(slots=True)
class Peak:
    point: Array
    value: float
    """The latest reading at `point`."""
    centre: Array
    """Where the top was when last seen, give or take `blur`."""
    blur: float
    height: float
    age: int = 0
    """Changes since it was last read."""
    climb: SlopeClimb | CloudClimb | None = None
    read_at: int = 0
    confirmed: bool = False
    """It has been climbed to its top at least once."""
    located: bool = False
    """... and also since the last change, well enough to follow it through the next."""
    arrived: bool = False
    rough: bool = False
    """Slopes misled on it, whatever the rest of the landscape is like."""
    shape: Array | None = None
    steepness: float = 0.0
    """The drop for each unit of blur."""
    failures: int = 0
    departure: Departure | None = None

    @property
    def settled(self) -> bool:
        return self.located and not self.age
