"""Shares the readings out between rechecks, the race of known peaks, and scouting."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from alspt_stream._model.readings import History
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.archive import CAPACITY
from alspt_stream._strategies.base import Findings, Optimum, Searcher, Settings, Signal
from alspt_stream._strategies.search.climb import Outcome
from alspt_stream._strategies.search.peak import Peak
from alspt_stream._strategies.search.race import BARREN, Race
from alspt_stream._strategies.search.scout import Survey, scatter
from alspt_stream._strategies.search.state import SearchState, Task
from alspt_stream._strategies.search.watch import Verdict
from alspt_stream._trial import Purpose

# Readings are scaled by a power of two, which is exact, so that no slope can overflow.
HEADROOM = 2.0**-100
# A peak comes before all else while one reading, over the time left, wins this share of a stake.
URGENT = 1.0
# The rest is quiet time, shared by price: each reading takes its price from a credit, and
# scouting goes on while there is none. So following peaks gets two readings for each of
# scouting's, and polishing a quarter of one.
SCOUTING = -1.0
FOLLOWING = 0.5
POLISHING = 4.0
# The credit after a change, as a share of the period: a survey is keener with the known peaks in
# place. A rough landscape gets none, as they take too long to place.
HEAD_START = 0.15
# A survey is lost if a change cuts it short, so it takes at most an eighth of the time left.
SURVEY_SIZES = 32, 128
# Bounds the time for one proposal when nearly all is barred.
MOST_SKIPS = 64


class SearchSettings(Settings):
    """Everything that has a unit is learnt from the readings, so there is little to set.

    Attributes:
        max_optima: How many optima are tracked. When more are found, the lowest is dropped.
    """

    name: Literal["search"] = "search"
    max_optima: int = Field(default=CAPACITY, ge=2, le=4 * CAPACITY)


class Search(Searcher):
    settings_type = SearchSettings
    version = 3
    state: SearchState

    def __init__(
        self,
        settings: SearchSettings,
        domain: Domain,
        history: History,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        n = domain.dimensions
        self._domain = domain
        self._no_grid = np.zeros(n)
        first = np.full((1, n), 0.5 if start is None else start)
        race = Race(settings.max_optima, np.empty((0, n)))
        self.state = SearchState(rng, race, first, np.zeros((1, n)), np.zeros(1))
        for optimum in sorted(remembered, key=lambda each: each.value):
            race.recall(optimum.point, optimum.value * HEADROOM)

    def propose(self) -> tuple[Array, Purpose]:
        state = self.state
        if state.now >= state.watch.due and self._domain.bars(state.watch.subject().point):
            self.avoid()  # Safe readings redraw the barred region too, and it would be read beside.
        if state.now >= state.watch.due:
            return state.watch.subject().point, Purpose.RECHECK
        if state.read == len(state.batch):
            self._choose_task()
        if self._domain.hazards is not None:
            self._skip_barred()
        return state.batch[state.read], state.purpose

    def observe(self, point: Array, value: float) -> Findings:
        state = self.state
        state.now += 1
        value *= HEADROOM
        if state.now > state.watch.due:
            return self._recheck(point, value)
        if state.best is None:
            state.watch.guard(point, value, state.now)
        if state.best is None or value > state.best.value:
            state.best = Optimum(point, value)
        if state.unreported:
            found, state.unreported = state.unreported, []
            return [*found, *self._collect(point, value)]
        return self._collect(point, value)

    def fail(self, point: Array) -> None:
        state = self.state
        state.now += 1
        if state.now > state.watch.due:
            self._miss_recheck()
        elif state.task is Task.CLIMB and not state.retried and not self._domain.bars(point):
            state.retried = True  # A climb needs each of its readings, and this may be chance.
        else:
            self._collect(point, -math.inf)

    def avoid(self) -> None:
        state, bars = self.state, self._domain.bars
        for peak in state.race.peaks:
            if bars(peak.point):
                # Its next reading is pulled back to safety, and it climbs again from there.
                peak.age, peak.climb = peak.age or 1, None
                self._drop_task()
        state.survey = None
        if state.watch.rival and bars(state.watch.rival.point):
            state.watch.fail(state.now)
        if any(known and bars(known.point) for known in (state.best, state.watch.sentinel)):
            self._give_up_best()

    def notify_change(self) -> None:
        self._begin_anew(announced=True)

    def best(self) -> Optimum | None:
        watch = self.state.watch
        # The highest of many noisy readings is a lucky one. A recheck of it is not.
        best = watch.latest if watch.noise.size else self.state.best
        return best and _unscaled(best.point, best.value, best.uncertainty)

    def optima(self) -> list[Optimum]:
        peaks = self.state.race.peaks
        return [_unscaled(p.point, p.value) for p in peaks if p.confirmed and not p.age]

    def _skip_barred(self) -> None:
        """Count barred points as failed. Pulled back to the edge, they would risk more breaches."""
        state = self.state
        for _ in range(MOST_SKIPS):
            point = state.batch[state.read]
            if state.task in (Task.START, Task.REREAD) or not self._domain.bars(point):
                return
            state.unreported += self._collect(point, -math.inf)
            if state.read == len(state.batch):
                self._choose_task()

    def _recheck(self, point: Array, value: float) -> Findings:
        state, watch = self.state, self.state.watch
        if watch.missed(point):
            self._miss_recheck()
            return ()
        verdict = watch.judge(point, value, state.now)
        if verdict is Verdict.CHANGED:
            self._begin_anew(announced=False)
            state.best = Optimum(point, value)
            watch.guard(point, value, state.now)
            state.race.offer(point, value, state.now)
            return (Signal.CHANGE,)
        if verdict is not Verdict.UNSURE:
            assert state.best is not None
            state.best = watch.plan(state.best, state.race, state.now, state.price == SCOUTING)
        if verdict is Verdict.NOISY:
            state.race.rough = True
            return (Signal.NOISE,)
        return (Signal.OUTLIER,) if verdict is Verdict.WILD else ()

    def _miss_recheck(self) -> None:
        if self.state.watch.fail(self.state.now):
            self._give_up_best()

    def _begin_anew(self, announced: bool) -> None:
        state = self.state
        state.race.note_change(state.now if announced else state.watch.passed_at)
        state.watch.note_change(state.now, announced)
        state.credit = 0.0 if state.race.rough else HEAD_START * state.watch.rhythm.period
        state.best = state.survey = None
        state.unreported = []
        self._drop_task()

    def _give_up_best(self) -> None:
        """The best point can no longer be read, so every peak has to show its worth again."""
        state = self.state
        state.race.note_change(state.now)
        state.watch.stand_down()
        state.best = state.survey = None
        self._drop_task()

    def _drop_task(self) -> None:
        state = self.state
        if state.now:  # The start is proposed, whatever happens before it.
            state.read = len(state.batch)

    def _collect(self, point: Array, value: float) -> Sequence[Optimum]:
        state = self.state
        state.points[state.read], state.values[state.read] = point, value
        state.read += 1
        state.retried = False
        if state.read < len(state.batch):
            return ()
        state.credit -= state.price * state.read
        points, values, race = state.points, state.values.tolist(), state.race
        if state.task is Task.CLIMB:
            return self._climb(points, values)
        if state.task is Task.REREAD:
            race.reread(state.target, point, value, state.now)
        elif state.task is Task.VALLEY:
            return self._announce(race.check_valley(state.target, value, self._lead()))
        elif state.task is Task.SURVEY:
            state.survey = Survey.of(points, values)
            state.terrain.surveys += 1
        elif state.task is Task.TRANSECT:
            state.terrain.learn(values)
            race.rough = state.terrain.rough or state.watch.noise.size > 0
            if state.best and not race.peaks:
                points = np.vstack((points, state.best.point))
                state.survey = Survey.of(points, [*values, state.best.value])
        return ()

    def _climb(self, points: Array, values: list[float]) -> Sequence[Optimum]:
        state = self.state
        peak = state.race.peaks[state.target]
        assert peak.climb is not None
        peak.read_at = state.now
        outcome = peak.climb.learn(points, values, self._pitch(peak.point))
        if outcome is Outcome.BUSY:
            self._work_on(state.target, state.price)
            return ()
        return self._announce(state.race.advance(state.target, outcome, self._lead()))

    def _lead(self) -> float:
        assert self.state.best is not None
        return self.state.best.value

    def _announce(self, found: Peak | None) -> Sequence[Optimum]:
        if found is None:
            return ()
        if self.state.survey is not None:
            self.state.survey.fruitful = True
        return (_unscaled(found.point, found.value),)

    def _pitch(self, point: Array) -> Array:
        return self._domain.resolution(point) if self._domain.gridded else self._no_grid

    def _choose_task(self) -> None:
        state, race = self.state, self.state.race
        if state.best is None:
            if race.peaks:
                self._work_on(race.favourite(), 0.0)
            else:
                self._assign(Task.START, state.rng.random((1, self._domain.dimensions)), SCOUTING)
            return
        index, score = race.front(state.best.value)
        horizon = state.watch.rhythm.horizon(state.now)
        if index is not None and score > math.log(race.drift.stakes) + math.log(URGENT / horizon):
            self._work_on(index, 0.0)
        elif index is not None and state.credit >= 0:
            peak = race.peaks[index]
            self._work_on(index, POLISHING if peak.located and not peak.age else FOLLOWING)
        else:
            state.credit = min(state.credit, 0.0)
            self._scout(state.best, horizon)

    def _scout(self, best: Optimum, horizon: float) -> None:
        state, race = self.state, self.state.race
        if race.peaks and not race.peaks[-1].confirmed:
            self._work_on(len(race.peaks) - 1, SCOUTING)
        elif state.terrain.is_due(peaks_known=bool(race.peaks)):
            self._assign(Task.TRANSECT, state.terrain.transect(best.point, state.rng), SCOUTING)
        elif state.survey and (start := state.survey.pick(race, state.rng)):
            self._work_on(race.enter(*start), SCOUTING)
        else:
            count = min(max(int(horizon) // 8, SURVEY_SIZES[0]), SURVEY_SIZES[1])
            if race.barren >= BARREN:
                count *= 2  # Climbs keep ending on known peaks, so be choosier where they start.
            self._assign(Task.SURVEY, scatter(count, race, state.rng), SCOUTING)

    def _work_on(self, index: int, price: float) -> None:
        state = self.state
        state.target, peak = index, state.race.peaks[index]
        if peak.age or peak.climb is None:
            self._assign(Task.REREAD, peak.point[None], price)
        elif peak.valley is not None:
            self._assign(Task.VALLEY, peak.valley[None], price)
        else:
            self._assign(Task.CLIMB, peak.climb.plan(state.rng, self._pitch(peak.point)), price)

    def _assign(self, task: Task, batch: Array, price: float) -> None:
        state = self.state
        state.task, state.batch, state.price = task, batch, price
        state.points, state.values, state.read = np.zeros(batch.shape), np.zeros(len(batch)), 0
        state.purpose = Purpose.EXPLORE if price == SCOUTING else Purpose.PROBE
        if task is Task.REREAD:
            state.purpose = Purpose.RECHECK


def _unscaled(point: Array, value: float, uncertainty: float | None = 0.0) -> Optimum:
    if uncertainty:
        uncertainty = min(uncertainty / HEADROOM, float(np.finfo(float).max))
    return Optimum(point, value / HEADROOM, uncertainty)
