"""The archive of peaks, and the race that decides which of them gets the next readings."""

import math
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.archive import differs
from alspt_stream._strategies.search.climb import Outcome
from alspt_stream._strategies.search.cloud import COST, CloudClimb
from alspt_stream._strategies.search.peak import Departure, Drift, Peak
from alspt_stream._strategies.search.slope import SlopeClimb

LOCATED = 0.4  # A peak is located when its blur is this share of a shift.
STRAYED = 4.0  # A climb this many times longer than expected has left its peak.
SAME_SLOPE = 1e-3  # Tops this close are one.
SAME_CLOUD = 0.03
OVERLAP = 0.7
FIRST_BLUR = 0.1
FIRST_STRIDE = 0.02
ROUNDER = 0.3
HAUNTS = 32
HAUNT_AGE = 12
MOST_FAILURES = 3
DONE = -math.inf


@dataclass(slots=True)
class Haunt:
    """Where a peak was last seen before another one covered it."""

    centre: Array
    age: int


@dataclass(slots=True)
class Race:
    capacity: int
    centres: Array
    """Row i is `peaks[i].centre`, for distances to all at once."""
    peaks: list[Peak] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    """Upper bounds: a score only falls as the best reading rises, so few need working out again."""
    haunts: list[Haunt] = field(default_factory=list)
    drift: Drift = field(default_factory=Drift)
    rough: bool = False
    relief: float = 0.0
    """Stands in for the cost of a change until one has been seen."""

    def front(self, best: float) -> tuple[int, float]:
        """The peak with the most to gain for each reading, and the logarithm of that gain."""
        scores = self.scores
        while scores and (bound := max(scores)) > DONE:
            index = scores.index(bound)
            scores[index] = score = self._score(self.peaks[index], best)
            if score > bound - 0.05:
                return index, score
        return -1, DONE

    def _score(self, peak: Peak, best: float) -> float:
        """Expected improvement over the best reading, for each reading that it takes."""
        if peak.age or peak.climb is None:
            promise = peak.height
            doubt = (self.drift.rise.size or abs(best - promise)) * math.sqrt(peak.age)
            n = peak.point.size
            cost = COST * n if self.rough or peak.rough else n + 3.0
        else:
            promise, doubt, cost = peak.climb.promise, peak.climb.doubt, peak.climb.cost()
            if peak.arrived:
                return DONE
        # A logistic in place of the normal: its heavier tail allows for a misjudged doubt.
        width = max(0.55 * doubt, 1e-300)
        lead = max(min((promise - best) / width, 1e300), -1e6)
        if peak.located and not peak.age and lead < -GIVE_UP:
            return DONE
        if lead < -30:
            return math.log(width) + lead
        gain = max(lead, 0.0) + math.log1p(math.exp(-abs(lead)))
        if peak.age:
            cost = 1 + cost / (1 + math.exp(-lead))  # It is climbed only if it reads well.
        return math.log(width) + math.log(gain / cost)

    def standing(self, index: int) -> tuple[int, float]:
        """The order in which to read peaks while there is no reading to compare them with."""
        return -self.peaks[index].failures, self.peaks[index].height

    def log_stakes(self) -> float:
        """The logarithm of what a change costs: the unit in which gains are weighed."""
        return math.log(self.drift.rise.size + self.drift.drop.size or self.relief or 1e-300)

    def note_change(self, trusted_until: int) -> None:
        for peak in self.peaks:
            peak.age += 1
            if peak.read_at > trusted_until:
                peak.climb = None  # Its readings may straddle the change.
        self.scores = [math.inf] * len(self.peaks)
        self.haunts = [Haunt(h.centre, h.age + 1) for h in self.haunts if h.age < HAUNT_AGE]

    def enter(self, point: Array, value: float, doubt: float) -> int:
        """Starts a climb from a point that may lie on an unknown peak."""
        if len(self.peaks) >= self.capacity:
            self.remove(min(range(len(self.peaks)), key=lambda i: self.peaks[i].height))
        self.relief = 0.1 * doubt
        peak = Peak(point, value, point, FIRST_BLUR * math.sqrt(point.size), value)
        self._begin(peak, value + doubt, doubt, FIRST_STRIDE * math.sqrt(point.size))
        self.peaks.append(peak)
        self.scores.append(math.inf)
        self.centres = np.concatenate((self.centres, point[None]))
        return len(self.peaks) - 1

    def recall(self, point: Array, value: float) -> None:
        """Takes in an optimum from an earlier run, as if the world had changed since."""
        peak = self.peaks[self.enter(point, value, 0.0)]
        peak.confirmed, peak.age, peak.blur, peak.climb = True, 1, 0.0, None

    def offer(self, point: Array, value: float, now: int) -> None:
        """Lets the recheck that showed a change serve as its peak's first reading."""
        for index, peak in enumerate(self.peaks):
            if peak.point[0] == point[0] and (peak.point == point).all():
                self.reread(index, point, value, now)
                return

    def remove(self, index: int) -> None:
        del self.peaks[index], self.scores[index]
        self.centres = np.delete(self.centres, index, axis=0)

    def reread(self, index: int, point: Array, value: float, now: int) -> None:
        """Takes a peak's first reading after a change, and works out what it promises now."""
        peak, drift = self.peaks[index], self.drift
        if value == -math.inf:
            peak.failures += 1
            if peak.failures >= MOST_FAILURES:
                self.remove(index)
            return
        age, peak.age, peak.failures, peak.read_at = peak.age, 0, 0, now
        self.scores[index] = math.inf
        if peak.climb is not None and not differs(value, peak.value):
            return  # The change has passed this peak by.
        blur = math.hypot(peak.blur, drift.shift * math.sqrt(age))
        if peak.confirmed:
            sharp = peak.located
            peak.departure = Departure(peak.centre, value, blur, peak.height, age, sharp)
        drop = peak.steepness * blur or drift.drop.size or abs(peak.height - value)
        promise, doubt = value + drop, drop * (drift.misjudged.size if peak.steepness else 1.0)
        rise = drift.rise.size * math.sqrt(age)
        if rise and doubt and peak.confirmed:
            # Two witnesses, each weighed by its precision: the fresh reading and the old height.
            share = (doubt / math.hypot(doubt, rise)) ** 2
            promise += share * (peak.height - promise)
            doubt *= math.sqrt(1 - share)
        peak.point, peak.value, peak.blur = point, value, blur
        peak.height = max(promise, value + doubt / 2)
        self._begin(peak, peak.height, doubt, blur)

    def _begin(self, peak: Peak, promise: float, doubt: float, stride: float) -> None:
        peak.located = peak.arrived = False
        climb = SlopeClimb(peak.point, peak.value, peak.blur, promise, doubt, peak.shape, stride)
        peak.climb = climb
        if self.rough or peak.rough:
            if peak.shape is not None:
                # Roughness leaves chance in a learnt shape, so only what is confirmed again lasts.
                diagonal = np.eye(peak.point.size)
                climb.shape = peak.shape + ROUNDER * ROUNDER * diagonal
                climb.shape = climb.shape / (1 + ROUNDER * ROUNDER)
            peak.climb = CloudClimb.around(peak.centre, climb)

    def advance(self, index: int, outcome: Outcome) -> Peak | None:
        """Takes the end of a round. Returns the peak, unless it has turned out to be another."""
        peak = self.peaks[index]
        climb = peak.climb
        assert climb is not None
        if outcome is Outcome.STUCK:
            climb.shape = None
            peak.climb = CloudClimb.around(climb.point, climb)
            peak.rough = not peak.located
        peak.point, peak.value, peak.height = climb.point, climb.value, climb.promise
        peak.centre, peak.blur = climb.centre(), climb.blur
        self.centres[index] = peak.centre
        self.scores[index] = math.inf
        if outcome is Outcome.ARRIVED:
            peak.arrived, peak.height, peak.blur = True, climb.value, 0.0
        if not peak.located:
            if self._merge(index):
                return None
            if peak.blur < LOCATED * self.drift.shift:
                self._locate(peak)
        elif peak.blur > 1e-3 * self.drift.shift and isinstance(climb, SlopeClimb):
            peak.shape = climb.shape
        return peak

    def _merge(self, index: int) -> bool:
        """Ends a climb that has come to a top that is known already."""
        peak = self.peaks[index]
        offsets = self.centres - peak.centre
        squares = np.einsum("ij,ij->i", offsets, offsets)
        squares[index] = math.inf
        nearest = int(squares.argmin())
        other = self.peaks[nearest]
        if isinstance(peak.climb, CloudClimb):
            reach = max(SAME_CLOUD * math.sqrt(peak.point.size), OVERLAP * peak.blur)
        else:
            reach = SAME_SLOPE + min(peak.blur, self.drift.shift) + other.blur * other.located
        if squares[nearest] > reach * reach or other.age:
            return False
        if peak.value > other.value:
            if peak.blur >= LOCATED * self.drift.shift:
                return False
            # The same top, reached better: this climb takes the other's place.
            peak.confirmed, peak.steepness = other.confirmed, other.steepness
            self._haunt(peak)
            peak.departure = other.departure
            self._locate(peak)
            self.peaks[nearest], self.scores[nearest] = peak, math.inf
            self.centres[nearest] = peak.centre
        else:
            self._haunt(peak)
        self.remove(index)
        return True

    def _haunt(self, peak: Peak) -> None:
        start = peak.departure
        if start is not None and math.dist(start.centre, peak.centre) > 1.5 * start.blur:
            self.haunts = [*self.haunts[1 - HAUNTS :], Haunt(start.centre, start.age)]

    def _locate(self, peak: Peak) -> None:
        """Learns from a finished climb what the change did."""
        assert peak.climb is not None
        peak.located, peak.shape = True, peak.climb.learnt_shape()
        start, drift = peak.departure, self.drift
        if start is None:
            self.haunts = [
                haunt
                for haunt in self.haunts
                if math.dist(haunt.centre, peak.centre) > 2 * drift.shift * math.sqrt(haunt.age)
            ]
            return
        shift = math.dist(start.centre.tolist(), peak.centre.tolist())
        if start.sharp:
            drift.add_shift(shift / math.sqrt(start.age))
        if shift > STRAYED * start.blur:
            self._haunt(peak)
            peak.steepness = 0.0
        else:
            drop = peak.height - start.value
            drift.rise.add((peak.height - start.height) / math.sqrt(start.age))
            drift.drop.add(drop)
            expected = peak.steepness * start.blur
            if expected:
                drift.misjudged.add(min(drop / expected - 1, 2.0))
            share = STEEP if expected and isinstance(peak.climb, CloudClimb) else 1.0
            peak.steepness += share * (drop / start.blur - peak.steepness)
        peak.departure = None


GIVE_UP = 6.0
STEEP = 0.3
