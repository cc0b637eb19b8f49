"""Readings away from the best known peak, which is called home, and the archive that they fill.

A survey reads where nothing has been read. If it comes out high, the point half way home shows
whether a valley lies between. Known peaks are rechecked, the nearest in value most often, and are
climbed where the model's upper confidence bound (Srinivas et al., 2010) is above home.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from alspt_stream._model.surface.estimator import LATELY, Estimator, Measurement
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick import peaks
from alspt_stream._strategies.live.quick.budget import Budget, Look
from alspt_stream._strategies.live.quick.outlook import Outlook

# A climb goes where a reading could beat home, within this many standard deviations.
OPTIMISM = 2.5
# A place is unknown while its standard deviation is above this share of a survey's cost.
UNKNOWN = 0.12
# A point nearer home than this is the tracker's business. Climbs reach about as far from a peak.
NEAR = 0.12
CANDIDATES = 32
# The archive is brought up to date after so many readings.
REVIEW = 40
# Home's best level is forgotten over about this many readings.
FALL_MEMORY = 2000
# A fall that context explains counts this much: other peaks may answer to it otherwise.
EXPLAINED = 0.25
# A difference counts when it is this many times the scatter.
CLEAR = 4.0
# A look is as forecast when it misses by less than this share of its depth below home.
AS_FORECAST = 0.25
# Half way to a point, a bowl has fallen by a quarter and a cone by half. This parts them.
CONCAVE = 0.38
# A valley is at least this share deeper than the place beyond it, or a moving level could make one.
DEEP = 0.1
# The first survey goes no farther than this, which bounds its cost on a plant with one peak.
FIRST_REACH = 0.45


@dataclass(slots=True)
class Explorer:
    peaks: Array  # the archive, without home
    budget: Budget
    remembered: list[Array] = field(default_factory=list)  # peaks from before, to be read again
    look: Look = Look.SURVEY  # the kind of the last
    last: Array | None = None  # where that was
    level: float = 0.0  # of home
    high: float = -math.inf  # its best lately
    swing: float = 0.0  # the most that context has moved it lately
    survey_cost: float = 0.0  # of the last survey
    promising: bool = False  # it has yet to be followed by a look at the valley
    in_a_row: int = 0
    reviewed_at: int = 0
    due_at: int = 0

    @classmethod
    def of(cls, dimensions: int) -> Self:
        return cls(np.empty((0, dimensions)), Budget(dimensions))

    def remember(self, tops: list[Array], home: Array) -> None:
        self.remembered = [top for top in tops if math.dist(top, home) > NEAR]

    def next_look(
        self, outlook: Outlook, home: Array, loss: float, exploration: float, rng: Random
    ) -> Array | None:
        """`loss` is what tracking costs a reading."""
        count = outlook.estimator.count
        surveyed = self.in_a_row and self.look in (Look.SURVEY, Look.VALLEY)
        if count - self.reviewed_at >= REVIEW or surveyed:
            self._review(outlook, home, loss, exploration, rng)
        may_look = self.promising or self.in_a_row <= 2 * len(home)
        point = self._choose(outlook, home, rng) if may_look else None
        if point is None:
            self.in_a_row = 0
            self.due_at = count + (REVIEW // 4 if self.budget.prominence else REVIEW)
            return None
        self.level = float(outlook.estimator.model.means(home[None], outlook.context)[0])
        self.last, self.in_a_row = point, self.in_a_row + 1
        return point

    def _review(
        self, outlook: Outlook, home: Array, loss: float, exploration: float, rng: Random
    ) -> None:
        estimator, model, budget = outlook.estimator, outlook.estimator.model, self.budget
        passed, self.reviewed_at = max(estimator.count - self.reviewed_at, 0), estimator.count
        self.level = float(model.means(home[None], outlook.context)[0])
        lately = float(np.median(estimator.log.values[-LATELY:]))
        self.high = max(self.high, lately - CLEAR * math.sqrt(estimator.scatter))
        fall = max(self.high - lately, 0.0)
        self.high -= fall * min(passed / FALL_MEMORY, 1.0)
        if outlook.context.size:
            usual = float(model.means(home[None], outlook.context * math.nan)[0])
            self.swing = max(abs(self.level - usual), self.swing * math.exp(-passed / FALL_MEMORY))
            fall = max(fall - CLEAR * self.swing, EXPLAINED * fall)
        if estimator.restless and not budget.prominence:
            budget.note_weather()
        budget.earn(
            min(passed, 2 * REVIEW), loss, fall, exploration, self._context_matters(outlook)
        )
        budget.fade(passed, in_sight=bool(len(self.peaks)))
        if self.last is None or not (budget.prominence or self.in_a_row or len(self.peaks)):
            return
        tried = outlook.domain.clip(np.vstack([model.centres()[::2], self.last]))
        self.peaks = peaks.other_peaks(outlook, home, self.peaks, tried, rng)
        if len(self.peaks) and budget.prominence:
            budget.see_rival(float(peaks.prominences(outlook, self.peaks, home).max()))

    def _context_matters(self, outlook: Outlook) -> bool:
        return self.swing > CLEAR * math.sqrt(outlook.estimator.scatter)

    def _choose(self, outlook: Outlook, home: Array, rng: Random) -> Array | None:
        errand: Array | None = None
        if self.promising and self.last is not None:
            self.promising, self.look, errand = False, Look.VALLEY, (self.last + home) / 2
        elif self.remembered:
            self.look, errand = Look.RECHECK, self.remembered.pop()
        if errand is not None and len(_open(outlook, home, errand[None])):
            return errand
        ways = (
            (Look.CLIMB, self._climb),
            (Look.RECHECK, self._recheck),
            (Look.SURVEY, self._survey),
        )
        for look, way in ways:
            in_credit = look is Look.SURVEY or self.budget.credits[look] >= 0
            if in_credit and (point := way(outlook, home, rng)) is not None:
                self.look = look
                return point
        return None

    def _climb(self, outlook: Outlook, home: Array, rng: Random) -> Array | None:
        hopeful = self.budget.prominence or self.budget.credits[Look.CLIMB] > 0
        if not hopeful and not self.in_a_row:
            return None
        model = outlook.estimator.model
        known = np.vstack([self.peaks, home if self.last is None else self.last])
        about = known[rng.integers(len(known), size=CANDIDATES)]
        if hopeful:
            tried = model.centres()
            about = np.vstack([about, tried[rng.integers(len(tried), size=CANDIDATES)]])
        about += rng.standard_normal(about.shape) * rng.uniform(0, NEAR, (len(about), 1))
        roams = bool(hopeful) and not self._context_matters(outlook)
        anywhere = rng.random((CANDIDATES * roams, len(home)))
        points = _open(outlook, home, np.vstack([self.peaks, about, anywhere]))
        forecast = model.forecast(np.vstack([home, points]), outlook.context)
        hopes = forecast.mean - forecast.mean[0]
        deviations = np.sqrt(model.gap_variances(forecast))
        hopes += OPTIMISM * deviations * bool(hopeful)
        best = int(hopes.argmax())
        if hopes[best] > math.sqrt(outlook.estimator.scatter):
            point: Array = points[best - 1]
            return point
        # The model expects little of a hill of which it has seen only the foot. So spare credit
        # goes to the most hopeful place that it does not know.
        budget = self.budget
        if roams and 0 < budget.usual_cost < budget.credits[Look.CLIMB]:
            unknown = deviations > UNKNOWN * budget.usual_cost
            return points[np.where(unknown, hopes, -np.inf).argmax() - 1] if unknown.any() else None
        return None

    def _recheck(self, outlook: Outlook, home: Array, rng: Random) -> Array | None:
        if not self.budget.prominence or not len(points := _open(outlook, home, self.peaks)):
            return None
        gaps = np.abs(self.level - outlook.estimator.model.means(points, outlook.context))
        odds = (gaps / self.budget.prominence + AS_FORECAST) ** -2
        point: Array = rng.choice(points, p=odds / odds.sum())
        return point

    def _survey(self, outlook: Outlook, home: Array, rng: Random) -> Array | None:
        estimator, credit = outlook.estimator, self.budget.credits[Look.SURVEY]
        clear, relief = CLEAR * math.sqrt(estimator.scatter), float(np.ptp(estimator.log.values))
        level_ground = relief < 2 * clear and estimator.count > REVIEW  # where looking is free
        if credit <= clear and not level_ground:
            return None
        ways = rng.uniform(0.08, 0.92, (8, len(home))) - home
        if self.last is None:
            ways *= np.minimum(FIRST_REACH / np.linalg.norm(ways, axis=1, keepdims=True), 1.0)
        if not len(points := _open(outlook, home, home + ways)):
            return None
        apart = np.linalg.norm(points[:, None] - estimator.model.centres(), axis=2).min(axis=1)
        point: Array = points[apart.argmax()]
        cost = self.level - float(estimator.model.means(point[None], outlook.context)[0])
        if estimator.restless and abs(cost) < 2 * clear:
            return None  # one reading would not show it
        # The model's bowl falls for ever, which few plants do.
        return point if level_ground or min(cost, 0.4 * relief) < credit else None

    def news(self, estimator: Estimator, measured: Measurement) -> float:
        """By how much a look beats home, or shows the first valley. It is 0 if it does neither."""
        innovation = estimator.innovation(measured)
        cost = self.level - innovation.expected - innovation.error
        deeper = cost - self.survey_cost if self.look is Look.VALLEY else 0.0
        return max(-cost, deeper, 0.0)

    def take(self, estimator: Estimator, measured: Measurement, home: Array) -> tuple[float, bool]:
        """Pay for a look. Gives its reading, bounded if wild, and whether to fit the model anew."""
        error, deviation, score, expected = estimator.innovation(measured)[:4]
        depth, value = abs(self.level - expected), measured.value
        if abs(error) > (room := 10 * max(depth, deviation)):
            error = math.copysign(room, error)
            value = estimator.model.frame.unsettled(expected + error, measured.previous)
        budget, scatter = self.budget, math.sqrt(estimator.scatter)
        cost = max(self.level - expected - error, scatter, AS_FORECAST * budget.prominence / 2)
        as_forecast = abs(error) < AS_FORECAST * depth + scatter
        if expected + error > self.level:
            self.peaks = np.vstack([self.peaks, measured.point])
            self.in_a_row = 2 * len(home) + 1  # the tracker's turn, to move there
            # Unless level or conditions have moved, home was a top, so this is another hill.
            steady = not estimator.restless and self.swing < CLEAR * scatter
            if steady and expected + error > self.level + CLEAR * scatter:
                budget.see_rival(
                    max(expected + error - self.level, AS_FORECAST * budget.usual_cost)
                )
        if self.look is Look.SURVEY:
            middle = estimator.model.means((measured.point + home)[None] / 2, measured.context)[0]
            one_bowl = as_forecast and self.level - middle < CONCAVE * depth
            high = error > 0 or not 0 < budget.usual_cost < cost
            self.survey_cost, self.promising = cost, high and not (one_bowl or budget.prominence)
            budget.note_survey(one_bowl=bool(one_bowl))
        elif self.look is Look.VALLEY:
            if cost < CONCAVE * self.survey_cost:
                budget.note_survey(one_bowl=True)
            # The model may be wrong about a valley, so only one that was read opens the budget.
            deeper = cost - self.survey_cost
            if deeper > max(CLEAR * scatter * math.sqrt(2), DEEP * cost):
                budget.see_rival(max(deeper, AS_FORECAST * cost))
                self.peaks, score = np.vstack([self.peaks, 2 * measured.point - home]), math.inf
        else:
            budget.note_look(self.look, in_vain=as_forecast)
        budget.pay(self.look, cost)
        if abs(score) > CLEAR and self.look is Look.RECHECK:  # the peaks have moved, unseen at home
            estimator.slip((AS_FORECAST * error / max(math.dist(measured.point, home), NEAR)) ** 2)
        misfit = abs(score) > CLEAR and self.look is not Look.RECHECK
        return value, misfit or estimator.model.kernels.full

    def pay_for_move(self, estimator: Estimator, value: float) -> None:
        """The way to a look is paid for twice, since the way back costs as much."""
        cost = self.level - float(estimator.model.frame.warp.apply(value))
        relief = float(np.ptp(estimator.log.values))
        self.budget.charge(self.look, 2 * min(max(cost, 0.0), relief))

    def pass_by(self, estimator: Estimator, point: Array, value: float) -> None:
        """A walk has read a point far from home. It may have crossed a hill."""
        lately = float(np.median(estimator.log.values[-REVIEW:]))
        if value > lately + CLEAR * math.sqrt(estimator.scatter):
            self.peaks = np.vstack([self.peaks, point])[-peaks.CAPACITY :]

    def fail(self, count: int) -> None:
        """A look brought no reading, or none that can be believed."""
        self.budget.pay(self.look, max(self.budget.usual_cost, *self.budget.credits, 1e-300))
        self.in_a_row, self.due_at = 0, count + REVIEW

    def note_change(self, *, restless: bool) -> None:
        self.due_at = 0
        self.budget.note_change(restless=restless)


def _open(outlook: Outlook, home: Array, points: Array) -> Array:
    """Those that are away from home, and keep all rules and margins."""
    points = outlook.domain.clip(points)
    points = points[outlook.domain.allows(points) & (np.abs(points - home).max(axis=1) > NEAR)]
    safe: Array = points[outlook.excess(points) == 0] if len(points) else points
    return safe
