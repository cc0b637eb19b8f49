"""Shares the readings out between rechecks, the race of known peaks, and scouting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

import numpy as np
from pydantic import Field

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.archive import CAPACITY
from alspt_stream._strategies.base import Findings, Optimum, Settings, Signal, Strategy
from alspt_stream._strategies.search import scout
from alspt_stream._strategies.search.climb import Outcome
from alspt_stream._strategies.search.race import Race
from alspt_stream._strategies.search.scout import Survey
from alspt_stream._strategies.search.watch import Verdict, Watch
from alspt_stream._trial import Purpose

URGENT = 0.3
UPKEEP = 2.0
POLISH = 0.25
SURVEY = 128


class SearchSettings(Settings):
    """Everything that has a unit is learnt from the readings, so there is little to set.

    Attributes:
        max_optima: How many optima are tracked. When more are found, the lowest is dropped.
    """

    name: Literal["search"] = "search"
    max_optima: int = Field(default=CAPACITY, ge=2, le=4 * CAPACITY)


class Task(Enum):
    START = "start"  # read the first point
    REREAD = "reread"  # read a peak for the first time since a change
    CLIMB = "climb"
    SURVEY = "survey"  # scatter readings, in search of unknown peaks
    TRANSECT = "transect"  # read along a line, to see how rough the landscape is


@dataclass(slots=True)
class State:
    rng: Random
    race: Race
    points: Array
    """The task's batch, of which the first `len(values)` have been read."""
    values: list[float] = field(default_factory=list)
    applied: list[tuple[int, Array]] = field(default_factory=list)
    task: Task = Task.START
    purpose: Purpose = Purpose.START
    target: int = 0
    """The peak that the task is about."""
    watch: Watch = field(default_factory=Watch)
    best: Optimum | None = None
    survey: Survey | None = None
    credit: float = 0.0
    """Readings that scouting has had beyond its share of the quiet time."""
    price: float = 0.0
    """What each reading of the task adds to the credit."""
    turns: float = 0.0
    transects: int = 0
    surveys: int = 0
    now: int = 0


class Search(Strategy):
    settings_type = SearchSettings
    version = 1
    state: State

    def __init__(
        self,
        settings: SearchSettings,
        domain: Domain,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        n = domain.dimensions
        self._domain = domain
        self._no_grid = np.zeros(n)
        first = np.full(n, 0.5) if start is None else start
        self.state = State(rng, Race(settings.max_optima, np.empty((0, n))), first[None].copy())
        for optimum in remembered:
            self.state.race.recall(optimum.point, optimum.value)

    def propose(self) -> tuple[Array, Purpose]:
        state = self.state
        if state.now >= state.watch.due:
            return state.watch.subject().point, Purpose.RECHECK
        if len(state.values) == len(state.points):
            self._choose_task()
        return state.points[len(state.values)], state.purpose

    def observe(self, point: Array, value: float) -> Findings:
        state = self.state
        state.now += 1
        if state.now > state.watch.due:
            return self._recheck(point, value)
        if state.best is None:
            state.best = Optimum(point, value)
            state.watch.guard(state.best, state.now)
        elif value > state.best.value:
            state.best = Optimum(point, value)
        return self._collect(point, value)

    def fail(self, point: Array) -> None:
        state = self.state
        state.now += 1
        if state.now <= state.watch.due:
            self._collect(point, -math.inf)
        elif state.watch.fail(state.now):
            self._forget_best()

    def avoid(self) -> None:
        state, bars = self.state, self._domain.bars
        barred = [index for index, peak in enumerate(state.race.peaks) if bars(peak.point)]
        for index in reversed(barred):
            state.race.remove(index)
        if barred:
            self._drop_task()
        known = state.best, state.watch.sentinel, state.watch.rival
        if any(each and bars(each.point) for each in known):
            self._forget_best()

    def notify_change(self) -> None:
        self._begin_anew(announced=True)

    def best(self) -> Optimum | None:
        watch = self.state.watch
        # The highest of many noisy readings is a lucky one. A recheck of it is not.
        return watch.latest if watch.noise.size else self.state.best

    def optima(self) -> list[Optimum]:
        peaks = self.state.race.peaks
        return [Optimum(p.point, p.value) for p in peaks if p.confirmed and not p.age]

    def _recheck(self, point: Array, value: float) -> Findings:
        state, watch = self.state, self.state.watch
        verdict = watch.judge(point, value, state.now)
        if verdict is Verdict.UNSURE:
            return ()
        if verdict is Verdict.CHANGED:
            self._begin_anew(announced=False)
            state.best = Optimum(point, value)
            watch.guard(state.best, state.now)
            state.race.offer(point, value, state.now)
            return (Signal.CHANGE,)
        assert state.best is not None
        state.best = watch.plan(state.best, state.race.peaks, state.now, state.price > 0)
        if verdict is Verdict.NOISY:
            state.race.rough = True
            return (Signal.NOISE,)
        return ()

    def _begin_anew(self, announced: bool) -> None:
        state = self.state
        state.race.note_change(state.now if announced else state.watch.passed_at)
        state.watch.note_change(state.now, announced)
        state.best = state.survey = None
        state.credit = max(state.credit, 0.0)
        self._drop_task()

    def _forget_best(self) -> None:
        """The best point can no longer be read, so every peak has to show its worth again."""
        state = self.state
        state.best = state.survey = None
        state.watch.stand_down()
        state.race.note_change(state.now)
        self._drop_task()

    def _drop_task(self) -> None:
        state = self.state
        if state.task is not Task.START or state.values:
            state.points, state.values, state.applied = state.points[:0], [], []

    def _collect(self, point: Array, value: float) -> Findings:
        state = self.state
        values, points = state.values, state.points
        if point.base is not points and not np.array_equal(point, points[len(values)]):
            state.applied.append((len(values), point))
        values.append(value)
        if len(values) < len(points):
            return ()
        if state.applied:
            points = points.copy()
            for row, applied in state.applied:
                points[row] = applied
            state.applied = []
        state.credit += state.price * len(values)
        return self._finish_task(points, values)

    def _finish_task(self, points: Array, values: list[float]) -> Findings:
        state, race = self.state, self.state.race
        if state.task is Task.CLIMB:
            peak = race.peaks[state.target]
            assert peak.climb is not None
            peak.read_at = state.now
            pitch = self._pitch(peak.point)
            outcome = peak.climb.learn(points, values, pitch)
            if outcome is Outcome.BUSY:
                state.points, state.values = peak.climb.plan(state.rng, pitch), []
            elif race.advance(state.target, outcome) and peak.located and not peak.confirmed:
                peak.confirmed = True
                if state.survey is not None:
                    state.survey.fruitful = True
                return (Optimum(peak.point, peak.value),)
        elif state.task is Task.REREAD:
            race.reread(state.target, points[0], values[0], state.now)
        elif state.task is Task.TRANSECT:
            state.transects += 1
            state.turns += (scout.turns(values) - state.turns) / min(state.transects, 8)
            race.rough = state.turns > scout.ROUGH or state.watch.noise.size > 0
            if not race.peaks:
                state.survey = Survey.of(points, values)
        elif state.task is Task.SURVEY:
            state.survey = Survey.of(points, values)
        return ()

    def _pitch(self, point: Array) -> Array:
        return self._domain.resolution(point) if self._domain.gridded else self._no_grid

    def _choose_task(self) -> None:
        state, race = self.state, self.state.race
        if state.best is None:
            if race.peaks:
                self._work_on(max(range(len(race.peaks)), key=race.standing), 0.0)
            else:
                self._assign(Task.START, state.rng.random((1, self._no_grid.size)), 0.0)
            return
        index, score = race.front(state.best.value)
        urgent = race.log_stakes() + math.log(URGENT / state.watch.horizon(state.now))
        if score > urgent:
            self._work_on(index, 0.0)
        elif index >= 0 and state.credit >= 0:
            self._work_on(index, -1 / (POLISH if race.peaks[index].settled else UPKEEP))
        else:
            state.credit = min(state.credit, 0.0)
            self._scout(state.best)

    def _scout(self, best: Optimum) -> None:
        state, race = self.state, self.state.race
        if race.peaks and not race.peaks[-1].confirmed:
            self._work_on(len(race.peaks) - 1, 1.0)
        elif state.survey and (start := state.survey.pick(race.centres, best.value, state.rng)):
            self._work_on(race.enter(*start), 1.0)
        elif state.surveys >= state.transects * min(state.transects, 4):
            length = 0.2 * 10 ** -state.rng.random() if state.transects else 0.2
            self._assign(Task.TRANSECT, scout.transect(best.point, length, state.rng), 1.0)
        else:
            state.surveys += 1
            count = min(SURVEY, max(32, int(state.watch.horizon(state.now)) // 8))
            self._assign(Task.SURVEY, scout.scatter(count, race, state.rng), 1.0)

    def _work_on(self, index: int, price: float) -> None:
        state = self.state
        state.target, peak = index, state.race.peaks[index]
        if peak.age or peak.climb is None:
            self._assign(Task.REREAD, peak.point[None], price)
        else:
            self._assign(Task.CLIMB, peak.climb.plan(state.rng, self._pitch(peak.point)), price)

    def _assign(self, task: Task, points: Array, price: float) -> None:
        state = self.state
        state.task, state.points, state.values, state.price = task, points, [], price
        state.purpose = Purpose.EXPLORE if price > 0 or task is Task.START else Purpose.PROBE
        if task is Task.REREAD:
            state.purpose = Purpose.RECHECK
