"""Joins the parts of `live`: a warm-up, then the tracker at home, and errands between its plans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Findings, Optimum, Settings, Signal, Strategy
from alspt_stream._strategies.live import scout, warmup
from alspt_stream._strategies.live.atlas import Site
from alspt_stream._strategies.live.budget import Budget
from alspt_stream._strategies.live.explorer import Errand, Explorer
from alspt_stream._strategies.live.tracker import Phase, Reading, Tracker
from alspt_stream._strategies.live.warmup import Warmup
from alspt_stream._trial import Purpose

# Readings are held within this size, so that no variance overflows.
HUGE = 1e50
# Errands wait until the centre has rested for two plans, or else for this many readings.
MAX_UNREST = 100
LOST_SHARE = 0.5


class LiveSettings(Settings):
    """Bounds and a start are enough: both settings are optional.

    Attributes:
        noise: The standard deviation of a reading, if known. It saves learning it at the start,
            and is still revised.
        exploration: Scales what is spent away from the best known optimum. At 0 the optimizer
            never leaves the one that it is on.
    """

    name: Literal["live"] = "live"
    noise: float | None = Field(default=None, ge=0, le=HUGE)
    exploration: float = Field(default=1.0, ge=0, le=1000)


@dataclass(slots=True)
class State:
    rng: Random
    explorer: Explorer
    warmup: Warmup | None
    tracker: Tracker | None = None
    begun: bool = False
    away: bool = False  # the last proposal was an errand's
    announced: bool = False  # the top of the present climb has been reported
    # The readings at home since errands were last considered.
    home_count: int = 0
    home_sum: float = 0.0
    level_before: float | None = None  # home's then; None during a climb


class Live(Strategy):
    settings_type = LiveSettings
    version = 1
    state: State

    def __init__(
        self,
        settings: LiveSettings,
        domain: Domain,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        self._settings = settings
        self._domain = domain
        centre = domain.snap(np.full(domain.dimensions, 0.5)) if start is None else start
        explorer = Explorer(Budget(np.empty((0, domain.dimensions))))
        highest = max((optimum.value for optimum in remembered), default=0.0)
        for optimum in remembered:
            gap = max(optimum.value - highest, -HUGE)
            site = Site(
                optimum.point, gap, gap * gap, 0.0, scout.FIRST_STEP, -HUGE, 0, gap, changes=4
            )
            explorer.atlas.add(site)
        first = warmup.begin(centre, warmup.FIRST_PROBE, domain, rng)
        self.state = State(rng, explorer, first)

    def propose(self) -> tuple[Array, Purpose]:
        state, domain = self.state, self._domain
        if state.tracker is not None and state.explorer.errand is Errand.NONE:
            if state.away:
                self._after_errand(state.tracker)
            elif state.tracker.between_plans:
                self._between_plans(state.tracker)
        if state.tracker is None:
            assert state.warmup is not None
            point, purpose = state.warmup.propose(domain, state.rng)
            begun, state.begun = state.begun, True
            return point, purpose if begun else Purpose.START
        state.away = state.explorer.errand is not Errand.NONE
        if state.away:
            return state.explorer.propose(domain)
        return state.tracker.propose(domain, state.rng)

    def _between_plans(self, tracker: Tracker) -> None:
        state, model, exploration = self.state, tracker.model, self._settings.exploration
        if not model.sound:
            self._start_over(model.centre, warmup.FIRST_PROBE)
            return
        count, level = state.home_count, model.level
        if not count or (tracker.rests < 2 and count < MAX_UNREST):
            return
        # A climb is priced in hindsight, against the top that it reached.
        usual = level - model.trend * count / 2
        loss = count * (usual + min(tracker.ignorance, math.sqrt(model.noise))) - state.home_sum
        state.home_count, state.home_sum = 0, 0.0
        if exploration:
            if not model.peaked:  # on level ground the top is elsewhere, and looking is cheap
                loss += count * LOST_SHARE * math.sqrt(model.noise)
            explorer = state.explorer
            explorer.budget.earn(loss, count, level, explorer.atlas.typical_gap(), exploration)
            explorer.set_out(model, exploration, self._domain, state.rng)

    def _after_errand(self, tracker: Tracker) -> None:
        state, explorer, model = self.state, self.state.explorer, tracker.model
        state.away = False
        # Twice running, so that one wild reading moves nothing.
        if (site := explorer.atlas.leader()) and site.readings > 1:
            explorer.move_home(site, model)
            self._start_over(site.point, site.step)
            assert state.warmup is not None
            state.warmup.inherit(model, model.level + site.gap)
            return
        explorer.go_on(model, self._settings.exploration)
        if explorer.errand is Errand.NONE:
            tracker.come_home()

    def _start_over(self, centre: Array, radius: float) -> None:
        state = self.state
        state.tracker, state.warmup = None, warmup.begin(centre, radius, self._domain, state.rng)
        state.away, state.announced, state.home_count, state.home_sum = False, False, 0, 0.0

    def observe(self, point: Array, value: float) -> Findings:
        state, tracker = self.state, self._tick()
        value = min(max(value, -HUGE), HUGE)
        if tracker is None:
            self._warm_up(point, value)
            return ()
        if state.away:
            site = state.explorer.observe(point, value, tracker.model)
            return (self._optimum(site, tracker),) if site else ()
        signal = tracker.observe(point, value)
        if signal is Signal.CHANGE:
            self._note_change()
            if tracker.model.outgrown(value):
                self._start_over(point, warmup.FIRST_PROBE)
        elif tracker.phase is Phase.TRACK:
            state.home_count += 1
            state.home_sum += value
            if not state.announced and tracker.rests > 2 and signal is None:
                state.announced = True
                return (tracker.top(),)
        return (signal,) if signal else ()

    def _tick(self) -> Tracker | None:
        state = self.state
        state.explorer.time += 1
        if state.tracker is not None:
            state.tracker.tick()
        return state.tracker

    def _warm_up(self, point: Array, value: float) -> None:
        state, first = self.state, self.state.warmup
        assert first is not None
        first.observe(point, value)
        if not first.done:
            return
        model = first.model(self._settings.noise)
        if model is None:
            widest = warmup.WIDEST_PROBE if self._settings.exploration else 2 * warmup.FIRST_PROBE
            self._start_over(first.centre, min(2 * first.radius, widest))
            assert state.warmup is not None
            state.warmup.expected = first.level
            return
        state.warmup, state.tracker = None, Tracker(model, Reading(point, first.level), point)
        state.home_count, state.home_sum = len(first.values), len(first.values) * first.level

    def _note_change(self) -> None:
        state = self.state
        state.explorer.atlas.note_change()
        state.announced, state.home_count, state.home_sum = False, 0, 0.0

    def observe_move(self, point: Array, value: float) -> None:
        state, tracker = self.state, self._tick()
        value = min(max(value, -HUGE), HUGE)
        if tracker is None:
            return
        if state.away or tracker.phase is Phase.SETTLE:
            state.explorer.charge(value, tracker.model)
        elif tracker.phase is Phase.TRACK:
            tracker.model.learn(point, value, tracker.gate)

    def fail(self, point: Array) -> None:
        state, tracker = self.state, self._tick()
        if tracker is None:
            assert state.warmup is not None
            state.warmup.fail()
        elif state.away:
            state.explorer.observe(point, None, tracker.model)
        else:
            tracker.fail()

    def avoid(self) -> None:
        state, domain, tracker = self.state, self._domain, self.state.tracker
        if state.away:
            state.explorer.end_errand()
            state.explorer.budget.breached()
        atlas = state.explorer.atlas
        atlas.sites = [site for site in atlas.sites if not domain.bars(site.point)]
        if tracker is None:
            assert state.warmup is not None
            if domain.bars(state.warmup.centre):
                self._start_over(domain.admit(state.warmup.centre), state.warmup.radius)
        elif domain.bars(tracker.model.centre):
            tracker.relocate(domain.admit(tracker.model.centre))

    def notify_change(self) -> None:
        state = self.state
        state.explorer.end_errand()
        self._note_change()
        state.away = False
        if state.tracker is not None:
            state.tracker.phase = Phase.NOTIFIED
        elif state.warmup is not None:
            self._start_over(state.warmup.centre, state.warmup.radius)

    def best(self) -> Optimum | None:
        tracker, first = self.state.tracker, self.state.warmup
        if tracker is None:
            return first.top() if first is not None else None
        return None if tracker.phase is Phase.NOTIFIED else tracker.top()

    def optima(self) -> list[Optimum]:
        tracker, home = self.state.tracker, self.best()
        if home is None:
            return []
        explorer = self.state.explorer
        return [home, *(explorer.estimate(site, home.value) for site in explorer.atlas.sites)]

    def _optimum(self, site: Site, tracker: Tracker) -> Optimum:
        return self.state.explorer.estimate(site, tracker.model.level)
