"""One tracked optimum: its climb since the last change, and what it remembers from before."""

import math
from dataclasses import dataclass

from alspt_stream._storable import Array
from alspt_stream._strategies.archive import priority
from alspt_stream._strategies.search.climb import FINEST, Outcome
from alspt_stream._strategies.search.cloud import CloudClimb
from alspt_stream._strategies.search.drift import Drift
from alspt_stream._strategies.search.slope import SlopeClimb

# A peak can be followed through the next change once its blur is this share of a shift.
LOCATED = 0.4
# A first ascent by slopes must come closer, since a ridge can pass for a top for some rounds.
FIRST_LOCATED = 0.03
# A cloud is costly, so it may stop this many shifts sooner for each stake that it is behind.
LAXITY = 0.5
MOST_LAXITY = 2.0
# A climb this many times longer than expected has ended on another peak.
STRAYED = 4.0
# Slopes get another chance on a peak after this many changes.
ROUGH_FOR = 10
# A gain of this share of the stakes, after slopes had given up, shows that they misled.
TELLING_GAIN = 0.01
# A cloud that may be caught on a ripple starts again this often, twice as wide each time.
RESTARTS = 3


@dataclass(slots=True)
class Departure:
    """How a peak stood before a change, to be compared with where its next climb ends."""

    centre: Array
    precision: float
    height: float
    changes: int


@dataclass(slots=True)
class Peak:
    point: Array
    value: float  # the latest reading at `point`
    centre: Array  # where the top was when last seen, give or take `blur`
    blur: float
    height: float
    foot: Array  # where the climb began, with its reading and its blur there
    foot_value: float
    foot_blur: float
    climb: SlopeClimb | CloudClimb | None = None
    departure: Departure | None = None
    age: int = 0  # changes since it was last read
    read_at: int = 0
    failures: int = 0
    confirmed: bool = False  # it has been climbed to its top at least once
    located: bool = False  # ... and by the present climb, well enough to follow it further
    arrived: bool = False  # ... and there is nothing left to gain
    rough: int = 0  # for this many more changes, slopes are not trusted here
    stuck_at: float = math.inf  # the value at which slopes gave up
    restarts: int = 0
    valley: Array | None = None  # has to read lower before the peak is confirmed
    shape: Array | None = None
    steepness: float = 0.0  # the drop for each unit of blur
    incline: float = 0.0  # the rise for each unit of distance, from the foot to the top

    def begin(self, promise: float, doubt: float, stride: float, rough: bool) -> None:
        """Start a climb from `point`."""
        self.foot, self.foot_value, self.foot_blur = self.point, self.value, self.blur
        self.height, self.stuck_at, self.valley = promise, math.inf, None
        self.located = self.arrived = False
        self.restarts = 0
        self.climb = SlopeClimb(
            self.point, self.value, self.blur, promise, doubt, self.shape, stride
        )
        if rough or self.rough:
            self.climb = CloudClimb.around(self.centre, self.climb, self.shape)

    def resume(self, point: Array, value: float, drift: Drift, rough: bool) -> None:
        """Take the first reading after a change, and work out what the peak promises now."""
        if self.confirmed:
            self.departure = Departure(self.centre, self.blur, self.height, self.age)
        self.point, self.value = point, value
        self.blur = min(math.hypot(self.blur, drift.shift * math.sqrt(self.age)), point.size**0.5)
        drop = self.steepness * self.blur or drift.drops.size or abs(self.height - value)
        promise, doubt = value + drop, drop * (drift.misjudged.size if self.steepness else 1.0)
        rise = drift.rise * math.sqrt(self.age)
        if rise and self.confirmed:
            # The paper's blend of fresh and former value, with each weighed by its precision.
            trust_in_former = (doubt / math.hypot(doubt, rise)) ** 2
            promise = priority(self.height, promise, trust_in_former)
            doubt *= math.sqrt(1 - trust_in_former)
        self.begin(max(promise, value + doubt / 2), doubt, self.blur, rough)

    def absorb(self, outcome: Outcome, drift: Drift) -> None:
        """Take the end of a round of its climb."""
        climb = self.climb
        assert climb is not None
        if outcome is Outcome.STUCK:
            self.climb, self.stuck_at = CloudClimb.around(climb.point, climb), climb.value
        elif climb.value > self.stuck_at + TELLING_GAIN * drift.stakes:
            self.rough = ROUGH_FOR
        if (
            self.located
            and isinstance(climb, CloudClimb)
            and climb.caught
            and self.restarts < RESTARTS
        ):
            climb.blur, outcome = drift.shift * 2**self.restarts, Outcome.CLIMBING
            self.climb, self.restarts = CloudClimb.around(climb.point, climb), self.restarts + 1
        self.point, self.value, self.centre = climb.point, climb.value, climb.centre()
        self.height, self.blur = max(climb.promise, climb.value), climb.blur
        if outcome is Outcome.ARRIVED:
            self.arrived, self.height, self.blur = True, climb.value, 0.0

    def near_top(self, drift: Drift, best: float) -> bool:
        if self.arrived:
            return True
        if isinstance(self.climb, SlopeClimb) and not self.confirmed:
            return self.climb.rounds > 1 and self.blur < FIRST_LOCATED * drift.shift
        tolerance = LOCATED
        if isinstance(self.climb, CloudClimb) and drift.seen:
            tolerance += min(LAXITY * max(best - self.height, 0.0) / drift.stakes, MOST_LAXITY)
        return self.blur < tolerance * drift.shift

    def travel(self) -> float:
        return math.dist(self.foot.tolist(), self.centre.tolist())

    def strayed(self) -> bool:
        return self.travel() > STRAYED * self.foot_blur

    def locate(self, drift: Drift) -> None:
        """Learn, from a climb that has come near the top, what the change did to the height."""
        assert self.climb is not None
        self.located, self.shape = True, self.climb.learnt_shape()
        drop = max(self.height - self.foot_value, 0.0)
        self.incline = drop / max(self.travel(), FINEST)
        before = self.departure
        if before is None or self.strayed():
            self.steepness = 0.0
            return
        if before.precision < LOCATED * drift.shift or not drift.seen:
            drift.rises.add((self.height - before.height) / math.sqrt(before.changes))
            drift.drops.add(drop)
        expected = self.steepness * self.foot_blur
        if expected:
            drift.misjudged.add(min(drop / expected - 1, 2.0))
        # On a rough hill one drop is much a matter of chance, so several are averaged.
        share = 0.3 if expected and isinstance(self.climb, CloudClimb) else 1.0
        self.steepness += share * (drop / self.foot_blur - self.steepness)

    def refine(self, drift: Drift, best: float) -> None:
        """Learn what takes more precision than locating it did."""
        # Very near the top, slopes are mostly rounding.
        if isinstance(self.climb, SlopeClimb) and self.blur > 1e-3 * drift.shift:
            self.shape = self.climb.learnt_shape()
        # Low on a rough landscape, what passes for a top is often a ripple, and wanders.
        trusted = isinstance(self.climb, SlopeClimb) or self.height > best - drift.stakes / 2
        if trusted and (before := self.departure) is not None:
            shift = math.dist(before.centre.tolist(), self.centre.tolist())
            # A climb that stops short would teach a shorter shift, and so stop shorter next time.
            if max(before.precision, self.blur) < max(shift / 3, drift.shift / 20):
                drift.shifts.add(shift / math.sqrt(before.changes), memory=15)
                self.departure = None
