"""ALSPT as published: Algorithms 1 to 7 of Masegosa et al. (2015), one reading at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alspt_stream._model.readings import History
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.archive import Archive, differs, priority
from alspt_stream._strategies.base import Findings, Optimum, Searcher, Settings, Signal
from alspt_stream._trial import Purpose

PERCENT = 0.01
# On a grid a neighbour can round to the point itself. This many draws all do so once in 10⁴.
GRID_DRAWS = 32


class PaperSettings(Settings):
    """Table 2 of the paper, and its ablations. Lengths are percentages of each range.

    Attributes:
        order: Which optimum is tracked first after a change: the first found (NPT), or the best
            by current value (PTC), by former value (PTF) or by a blend of both (PTC+F).
        precision: Fix the least step at its lower or upper bound, or adapt it (AR).
        max_neighbours: Failed neighbours after which the step is halved (maxNeighs).
        initial_step: The first step of a climb from a random point (δ_init).
        tracking_step: The first step of a climb from an archived optimum (δ_track).
        trust_per_shift: The weight of the former value, per unit of mean shift (K_α).
        tracking_share: The share of a period spent tracking above which precision falls (μ_tr).
        min_step_low: The lower bound of the step at which a climb ends (δ_min), per parameter.
        min_step_high: Its upper bound, per parameter. Table 2 prints ten times this, with which
            the paper's own results do not reproduce.
        optimum_radius: A climb this near a known optimum has found that one again (r_lm).
        check_interval: Readings between rechecks, at least (E_changeCheck).
    """

    name: Literal["paper"] = "paper"
    order: Literal["NPT", "PTC", "PTF", "PTC+F"] = "PTC+F"
    precision: Literal["FR_lb", "FR_ub", "AR"] = "AR"
    max_neighbours: int = Field(default=10, ge=1)
    initial_step: float = Field(default=20.0, gt=0, le=100)
    tracking_step: float = Field(default=0.5, gt=0, le=100)
    trust_per_shift: float = Field(default=0.15, ge=0)
    tracking_share: float = Field(default=0.7, ge=0, le=1)
    min_step_low: float = Field(default=2e-4, gt=0)
    min_step_high: float = Field(default=1e-2, gt=0)
    optimum_radius: float = Field(default=10.0, gt=0)
    check_interval: int = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.min_step_low > self.min_step_high:
            raise ValueError("min_step_low is above min_step_high; swap them")
        return self


class Phase(Enum):
    BEGIN = "begin"  # read the point from which a climb starts
    CLIMB = "climb"  # read a neighbour (Algorithm 1)
    CHECK = "check"  # read a known point again (Algorithm 7, line 31)
    RANK = "rank"  # after a change, read each archived optimum again (Algorithm 5)


@dataclass(slots=True)
class Tracked:
    """An optimum from before the last change, waiting for its climb."""

    point: Array
    former: float
    current: float | None = None


@dataclass(slots=True)
class PaperState:
    rng: Random
    archive: Archive  # A_c
    queue: list[Tracked]  # A_tr
    min_step: float  # δ_min
    step: float  # δ
    point: Array  # x
    value: float | None = None  # f(x), once it is read
    phase: Phase = Phase.BEGIN
    purpose: Purpose = Purpose.START  # of the climb's first reading
    origin: Array | None = None  # x_init; None unless the climb tracks an optimum
    misses: int = 0
    clearance: float = 0.0  # how far x can surely move before it is near a known optimum
    best: Optimum | None = None
    checked: Optimum | None = None
    unranked: list[Tracked] = field(default_factory=list)
    mean_shift: float = 0.0  # ŝ
    shifts: int = 0
    since_check: int = 0
    since_change: int = 0  # e_lc
    tracking_time: int | None = 0  # e_tp; None until tracking ends


class Paper(Searcher):
    settings_type = PaperSettings
    version = 1
    state: PaperState

    def __init__(
        self,
        settings: PaperSettings,
        domain: Domain,
        history: History,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        self._settings = settings
        self._domain = domain
        self._max_neighbours = settings.max_neighbours
        self._finest = settings.min_step_low * domain.dimensions * PERCENT
        self._coarsest = settings.min_step_high * domain.dimensions * PERCENT
        self.state = PaperState(
            rng,
            Archive.empty(domain.dimensions),
            queue=[Tracked(optimum.point, optimum.value) for optimum in remembered],
            min_step=self._coarsest if settings.precision == "FR_ub" else self._finest,
            step=settings.initial_step * PERCENT,
            point=rng.random(domain.dimensions) if start is None else start,
        )

    def propose(self) -> tuple[Array, Purpose]:
        state = self.state
        if state.phase is Phase.CLIMB:
            if self._domain.gridded:
                return self._neighbour_on_grid(), Purpose.PROBE
            offset = state.rng.uniform(-state.step, state.step, len(state.point))
            offset += state.point
            return self._domain.clip(offset), Purpose.PROBE
        if state.phase is Phase.BEGIN:
            return state.point, state.purpose
        if state.phase is Phase.RANK:
            return state.unranked[0].point, Purpose.RECHECK
        assert state.checked is not None
        return state.checked.point, Purpose.RECHECK

    def _neighbour_on_grid(self) -> Array:
        state, domain = self.state, self._domain
        reach = np.maximum(state.step, domain.resolution(state.point))
        here = domain.snap(state.point)
        for _ in range(GRID_DRAWS):
            neighbour = domain.snap(domain.clip(here + state.rng.uniform(-reach, reach)))
            if (neighbour != here).any():
                break
        return neighbour

    def observe(self, point: Array, value: float) -> Findings:
        state = self.state
        if state.best is None or value > state.best.value:
            state.best = Optimum(point, value)
        return self._advance(point, value)

    def fail(self, point: Array) -> None:
        self._advance(point, None)

    def _advance(self, point: Array, value: float | None) -> Findings:
        state = self.state
        state.since_check += 1
        state.since_change += 1
        if state.phase is Phase.CLIMB:
            if value is not None and value > state.value:  # type: ignore[operator]
                state.clearance -= math.dist(point.tolist(), state.point.tolist())
                state.point, state.value = point, value
                return self._end_round()
            state.misses += 1
            if state.misses < self._max_neighbours:
                return ()
            state.step /= 2
            return self._end_round()
        if state.phase is Phase.CHECK:
            return self._check(point, value)
        if state.phase is Phase.RANK:
            self._rank(point, value)
        elif value is None:
            self._relocate()
        else:
            state.point, state.value, state.phase = point, value, Phase.CLIMB
        return ()

    def _end_round(self) -> Findings:
        """Algorithm 7, lines 15 to 30."""
        state, found = self.state, []
        state.misses = 0
        if state.clearance <= 0:
            radius = self._settings.optimum_radius * PERCENT
            state.clearance = state.archive.distance(state.point) - radius
        if state.clearance < 0:
            self._relocate()
        elif state.step < state.min_step or self._below_grid():
            assert state.value is not None
            found.append(Optimum(state.point, state.value))
            state.archive.add(found[0])
            if state.origin is not None:  # Algorithm 4
                state.shifts += 1
                shift = math.dist(state.origin, state.point) / PERCENT
                state.mean_shift += (shift - state.mean_shift) / state.shifts
            self._relocate()
        if state.since_check > self._settings.check_interval:
            archive = state.archive
            picked = archive[int(state.rng.random() * len(archive))] if archive else state.best
            if picked is not None:
                state.checked, state.phase, state.since_check = picked, Phase.CHECK, 0
        return found

    def _below_grid(self) -> bool:
        state, domain = self.state, self._domain
        return domain.gridded and 2 * state.step < domain.resolution(state.point).min()

    def _relocate(self) -> None:
        """Algorithms 2 and 3."""
        state, settings = self.state, self._settings
        state.misses, state.clearance = 0, 0.0
        if state.queue:
            tracked = state.queue.pop(0)
            state.point, state.value, state.origin = tracked.point, tracked.current, tracked.point
            state.step, state.purpose = settings.tracking_step * PERCENT, Purpose.RECHECK
        else:
            if state.tracking_time is None:
                state.tracking_time = state.since_change
            state.point, state.value, state.origin = state.rng.random(len(state.point)), None, None
            state.step, state.purpose = settings.initial_step * PERCENT, Purpose.EXPLORE
        self._resume()

    def _resume(self) -> None:
        self.state.phase = Phase.BEGIN if self.state.value is None else Phase.CLIMB

    def _check(self, point: Array, value: float | None) -> Findings:
        checked = self.state.checked
        assert checked is not None
        same_place = point is checked.point or np.array_equal(point, checked.point)
        if value is None or not same_place or not differs(value, checked.value):
            self._resume()
            return ()
        self.notify_change()
        self.state.best = Optimum(point, value)
        return (Signal.CHANGE,)

    def notify_change(self) -> None:
        """Algorithm 7, lines 32 to 41."""
        state, settings = self.state, self._settings
        if state.since_change == 0 and (state.queue or state.origin is not None or state.unranked):
            return  # told twice of one change: the archive is already waiting to be tracked
        if settings.precision == "AR":  # Algorithm 6
            tracking = state.since_change if state.tracking_time is None else state.tracking_time
            too_long = tracking > settings.tracking_share * state.since_change
            resized = state.min_step * (2 if too_long else 0.5)
            state.min_step = min(max(resized, self._finest), self._coarsest)
        former = [Tracked(optimum.point, optimum.value) for optimum in state.archive.optima()]
        state.archive, state.best = Archive.empty(len(state.point)), None
        state.since_change, state.tracking_time = 0, None if former else 0
        if former and settings.order in ("PTC", "PTC+F"):
            state.queue, state.unranked, state.phase = [], former, Phase.RANK
        else:
            state.queue, state.unranked = former, []
            self._start_tracking()

    def _rank(self, point: Array, value: float | None) -> None:
        state = self.state
        state.queue.append(Tracked(point, state.unranked.pop(0).former, value))
        if not state.unranked:
            self._start_tracking()

    def _start_tracking(self) -> None:
        """Algorithm 5."""
        state, order = self.state, self._settings.order
        if order != "NPT":
            blend = min(self._settings.trust_per_shift * state.mean_shift, 1.0)  # Equation 2
            trust = {"PTC": 0.0, "PTF": 1.0}.get(order, blend)
            state.queue.sort(
                key=lambda t: (
                    -priority(t.former, t.former if t.current is None else t.current, trust)
                )
            )
        self._relocate()

    def avoid(self) -> None:
        state, bars = self.state, self._domain.bars
        for index in reversed(range(len(state.archive))):
            if bars(state.archive.points[index]):
                state.archive.remove(index)
        if state.best is not None and bars(state.best.point):
            state.best = max(state.archive.optima(), key=lambda o: o.value, default=None)
        if state.phase is not Phase.RANK and state.value is not None and bars(state.point):
            self._relocate()

    def best(self) -> Optimum | None:
        return self.state.best

    def optima(self) -> list[Optimum]:
        return self.state.archive.optima()
