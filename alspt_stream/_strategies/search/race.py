"""The archive of peaks, and the race that decides which of them gets the next readings."""

import math
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._safety.hazards import distances
from alspt_stream._storable import Array
from alspt_stream._strategies.archive import differs
from alspt_stream._strategies.search.climb import Outcome
from alspt_stream._strategies.search.cloud import REACH, CloudClimb
from alspt_stream._strategies.search.drift import Drift
from alspt_stream._strategies.search.peak import Peak
from alspt_stream._strategies.search.slope import SlopeClimb

# Lengths for a first ascent, as shares of the cube's diagonal: the distance assumed to the top by
# slopes and by a cloud, and the first step, which is short so as not to leave a narrow peak.
FIRST_BLUR = 0.1
FIRST_CLOUD_BLUR = 0.2
FIRST_STRIDE = 0.02
# Two tops are one within this distance, or on rough hills within this share of the diagonal.
SAME_TOP = 1e-3
SAME_ROUGH_TOP = 0.03
# A climb is heading for a known top once this share of its way is left.
LAST_STRETCH = 0.1
# The share of the way to a higher peak that shows whether a valley lies between.
VALLEY_STEP = 0.02
# A located peak this many logistic widths behind gets no more readings until the next change.
BEATEN = 6.0
# A rough top this many stakes behind is a ripple on the side of some hill, and is dropped.
HOPELESS = 5.0
# How many lost peaks are remembered, and through how many changes.
HAUNTS = 32
HAUNT_LIFE = 12
# Changes count as partial until this many in a row have spared no peak.
PARTIAL_FOR = 10
# Scouting is barren when this many changes have brought no new peak.
BARREN = 3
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
    centres: Array  # row i is `peaks[i].centre`, for the distances to all at once
    peaks: list[Peak] = field(default_factory=list)
    # Upper bounds. A score only falls as the best reading rises, so few are worked out anew.
    scores: list[float] = field(default_factory=list)
    haunts: list[Haunt] = field(default_factory=list)
    drift: Drift = field(default_factory=Drift)
    rough: bool = False  # slopes mislead all over this landscape
    partial: int = 0
    barren: int = 0  # changes since a new peak was found

    def front(self, best: float) -> tuple[int | None, float]:
        """The peak with the most to gain for each reading, and the logarithm of that gain."""
        scores = self.scores
        while scores and (bound := max(scores)) > DONE:
            index = scores.index(bound)
            scores[index] = score = self._score(self.peaks[index], best)
            if not score < bound - 0.05:
                return index, score
        return None, DONE

    def _score(self, peak: Peak, best: float) -> float:
        """The expected improvement on the best reading, over the readings that it takes."""
        if peak.age or peak.climb is None:
            lead = peak.height - best
            doubt = (self.drift.rise or abs(lead)) * math.sqrt(peak.age)
            cost = (CloudClimb if self.rough or peak.rough else SlopeClimb).cost(peak.point.size)
        elif peak.arrived and peak.located:
            return DONE
        else:
            lead, doubt = peak.height - best, peak.climb.doubt
            cost = peak.climb.cost(peak.point.size)
        # A logistic in place of the normal: its heavier tail allows for a misjudged doubt.
        width = max(0.55 * doubt, 1e-6 * abs(lead), 1e-300)
        lead /= width
        if lead < -BEATEN:
            return DONE if peak.located and not peak.age else math.log(width) + lead
        gain = max(lead, 0.0) + math.log1p(math.exp(-abs(lead)))
        if peak.age:
            cost = 1 + cost / (1 + math.exp(-lead))  # It is climbed only if it reads well.
        return math.log(width) + math.log(gain / cost)

    def favourite(self) -> int:
        """The peak to read first while there is no reading to compare with."""
        standing = [(-peak.failures, peak.height) for peak in self.peaks]
        return standing.index(max(standing))

    def note_change(self, trusted_until: int) -> None:
        for peak in self.peaks:
            peak.age, peak.rough = peak.age + 1, max(peak.rough - 1, 0)
            if peak.read_at > trusted_until:
                peak.climb = None  # Its readings may straddle the change.
        self.scores = [math.inf] * len(self.peaks)
        self.haunts = [Haunt(h.centre, h.age + 1) for h in self.haunts if h.age < HAUNT_LIFE]
        self.partial, self.barren = max(self.partial - 1, 0), self.barren + 1

    def enter(self, point: Array, value: float, relief: float) -> int:
        """Start a climb from a point that may lie on an unknown peak, `relief` below its top."""
        diagonal = math.sqrt(point.size)
        blur = (FIRST_CLOUD_BLUR if self.rough else FIRST_BLUR) * diagonal
        if self.peaks:
            blur = min(blur, max(float(distances(self.centres, point).min()), self.drift.shift))
        peak = Peak(point, value, point, blur, value, point, value, blur)
        peak.begin(value + relief, relief, FIRST_STRIDE * diagonal, self.rough)
        self.drift.guess = relief / 10 or self.drift.guess
        return self._add(peak)

    def recall(self, point: Array, value: float) -> None:
        """Take in an optimum from an earlier run, as if the world had changed since."""
        self._add(Peak(point, value, point, 0.0, value, point, value, 0.0, age=1, confirmed=True))

    def _add(self, peak: Peak) -> int:
        if len(self.peaks) >= self.capacity:
            heights = [other.height for other in self.peaks]
            self.remove(heights.index(min(heights)))
        self.peaks.append(peak)
        self.scores.append(math.inf)
        self.centres = np.concatenate((self.centres, peak.centre[None]))
        return len(self.peaks) - 1

    def remove(self, index: int) -> None:
        del self.peaks[index], self.scores[index]
        self.centres = np.delete(self.centres, index, axis=0)

    def offer(self, point: Array, value: float, now: int) -> None:
        """Let the recheck that showed a change serve as its peak's first reading."""
        for index, peak in enumerate(self.peaks):
            if peak.point[0] == point[0] and (peak.point == point).all():
                self.reread(index, point, value, now)
                return

    def reread(self, index: int, point: Array, value: float, now: int) -> None:
        """Take a peak's first reading after a change."""
        peak = self.peaks[index]
        if value == -math.inf:
            peak.failures += 1
            if peak.failures >= MOST_FAILURES:
                self.remove(index)
            return
        if peak.climb is None or differs(value, peak.value):
            peak.resume(point, value, self.drift, self.rough)
        else:
            self.partial = PARTIAL_FOR
        peak.age, peak.failures, peak.read_at = 0, 0, now
        self.scores[index] = math.inf

    def advance(self, index: int, outcome: Outcome, best: float) -> Peak | None:
        """Take the end of a round of a climb. Returns the peak if it has proved a new one."""
        peak, drift = self.peaks[index], self.drift
        peak.absorb(outcome, drift)
        self.centres[index], self.scores[index] = peak.centre, math.inf
        if peak.located:
            peak.refine(drift, best)
            return None
        twin = self._twin(index)
        beaten = twin is not None and peak.value <= self.peaks[twin].value
        if beaten or self._hopeless(peak, best):
            self._haunt(peak)
            self.remove(index)
            return None
        if not peak.near_top(drift, best):
            return None
        if twin is not None or peak.strayed():
            self._haunt(peak)
        if twin is not None:
            # The same top, reached better: this climb takes the other's place.
            peak.confirmed, peak.departure = peak.confirmed or self.peaks[twin].confirmed, None
            self.remove(twin)
        if not peak.confirmed and not self.rough:
            peak.valley = self._towards_higher(peak)
        return self._locate(peak, best) if peak.valley is None else None

    def _towards_higher(self, peak: Peak) -> Array | None:
        """A short step to the nearest higher peak. It gains if the climb stalled on its flank."""
        apart = distances(self.centres, peak.centre)
        apart[[other.value <= peak.value or other.age > 0 for other in self.peaks]] = math.inf
        nearest = int(apart.argmin())
        if apart[nearest] == math.inf:
            return None
        step: Array = VALLEY_STEP * (self.centres[nearest] - peak.centre)
        return peak.centre + step

    def check_valley(self, index: int, value: float, best: float) -> Peak | None:
        """Take the reading at a peak's `valley`. Returns the peak if it has proved a new one."""
        peak = self.peaks[index]
        peak.valley = None
        if value > peak.value:
            self.remove(index)
            return None
        return self._locate(peak, best)

    def _locate(self, peak: Peak, best: float) -> Peak | None:
        peak.locate(self.drift)
        peak.refine(self.drift, best)
        if peak.confirmed:
            return None
        peak.confirmed, self.barren, reach = True, 0, 2 * self.drift.shift
        self.haunts = [
            haunt
            for haunt in self.haunts
            if math.dist(haunt.centre, peak.centre) > reach * math.sqrt(haunt.age)
        ]
        return peak

    def _twin(self, index: int) -> int | None:
        """The known top that this climb has come to, if any."""
        peak = self.peaks[index]
        apart = distances(self.centres, peak.centre)
        apart[index] = math.inf
        nearest = int(apart.argmin())
        other = self.peaks[nearest]
        if isinstance(peak.climb, CloudClimb):
            reach = max(SAME_ROUGH_TOP * math.sqrt(peak.point.size), REACH * peak.blur)
        else:
            reach = SAME_TOP + min(peak.blur, self.drift.shift) + other.blur * other.located
        if peak.value <= other.value:
            reach = max(reach, LAST_STRETCH * peak.travel())
        return nearest if apart[nearest] <= reach and not other.age else None

    def _hopeless(self, peak: Peak, best: float) -> bool:
        climb, drift = peak.climb, self.drift
        if not (isinstance(climb, CloudClimb) and climb.generations > 3 and drift.seen):
            return False
        return peak.height + 3 * climb.doubt < best - HOPELESS * drift.stakes

    def _haunt(self, peak: Peak) -> None:
        """Remember where a peak was, if its climb has led away from there."""
        if (before := peak.departure) is not None and peak.travel() > 1.5 * peak.foot_blur:
            self.haunts = [*self.haunts[1 - HAUNTS :], Haunt(before.centre, before.changes)]
