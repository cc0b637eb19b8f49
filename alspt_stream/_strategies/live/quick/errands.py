"""The state of the quick routine, and which of its parts has the next trial."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Self

import numpy as np

from alspt_stream._model.conditions import Conditions
from alspt_stream._model.readings import Reading
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick.budget import Look
from alspt_stream._strategies.live.quick.explorer import Explorer
from alspt_stream._strategies.live.quick.knowledge import PlantModel
from alspt_stream._strategies.live.quick.reporter import Reporter
from alspt_stream._strategies.live.quick.sounding import Sounding
from alspt_stream._strategies.live.quick.stall import Stall
from alspt_stream._strategies.live.quick.tracker import FIRST_PROBE, TRUST_RADIUS, Tracker
from alspt_stream._trial import Purpose

# After this many failed readings in a row it goes back to a setpoint that could be read.
MAX_FAILURES = 4


class Errand(Enum):
    """What the open proposal is for."""

    TRACK = "track"
    RECHECK = "recheck"  # settle a surprise
    LOOK = "look"  # read a point away from the best known peak
    PAUSE = "pause"  # hold the centre
    TEST = "test"  # see whether readings still answer to the setpoint
    SOUND = "sound"  # see whether a jump has left the centre on a plateau


@dataclass(slots=True)
class QuickState:
    known: PlantModel
    tracker: Tracker
    explorer: Explorer
    stall: Stall = field(default_factory=Stall)
    sounding: Sounding = field(default_factory=Sounding)
    reporter: Reporter = field(default_factory=Reporter)
    task: Errand = Errand.TRACK
    dither: Array | None = None  # of the open proposal
    asked: Array | None = None  # its point
    unconfirmed: Reading | None = None  # a look whose news may be only the level's motion
    news: float = 0.0  # of that
    unmodelled: int = 0  # proposals in a row that had no model
    failures: int = 0  # in a row

    @classmethod
    def at(
        cls, start: Array, domain: Domain, noise: float | None, conditions: Conditions | None = None
    ) -> Self:
        known = PlantModel.unknown(domain, noise, conditions)
        return cls(known, Tracker.at(start), Explorer.of(domain.dimensions))

    def close_errand(self) -> tuple[Errand, Array | None]:
        """Gives the open proposal's task and dither."""
        task, dither, self.task, self.dither = self.task, self.dither, Errand.TRACK, None
        return task, dither

    def hold_back(self, look: Reading | None, news: float = 0.0) -> None:
        self.unconfirmed, self.news = look, news

    def count_failure(self, *, failed: bool) -> None:
        self.failures = self.failures + 1 if failed else 0

    def count_unmodelled(self, readings: int) -> None:
        self.unmodelled = max(self.unmodelled + readings, 0)


def next_trial(
    state: QuickState, domain: Domain, exploration: float, rng: Random
) -> tuple[Array, Purpose]:
    known, tracker = state.known, state.tracker
    state.close_errand()
    if known.modelled and not known.lost:
        state.unmodelled = 0
    if state.unconfirmed is not None:
        return tracker.centre, Purpose.RECHECK
    if tracker.pausing and not (state.failures or known.surprised or state.stall.resting):
        state.task = Errand.PAUSE
        return tracker.centre, Purpose.RECHECK
    if not known.modelled or known.lost:
        offset = tracker.warm_up(domain, rng, state.unmodelled)
        state.unmodelled += 1
    elif errand := _errand(state, domain, exploration, rng):
        return errand
    elif not state.stall.resting:
        offset = tracker.next_offset(known, domain, state.explorer.peaks, rng)
    else:
        offset = np.zeros(domain.dimensions)
        tracker.hold(known, domain, state.explorer.peaks, rng)
    state.dither = offset
    purpose = Purpose.PROBE if any(offset.tolist()) else Purpose.RECHECK
    state.asked = domain.clip(tracker.centre + offset)
    return state.asked, purpose


def _errand(
    state: QuickState, domain: Domain, exploration: float, rng: Random
) -> tuple[Array, Purpose] | None:
    """A trial that is not the tracker's, if one is called for."""
    known, tracker, stall, explorer = state.known, state.tracker, state.stall, state.explorer
    surprised = known.surprised
    idle = stall.resting or state.failures
    stirs = stall.stirs(state.failures, domain.dimensions) if idle else 0
    if stirs or stall.wants_test(surprised is not None):
        state.task = Errand.TEST
        length = TRUST_RADIUS * math.sqrt(stirs if stirs and exploration else 1)
        return tracker.long_probe(known.outlook(domain, 0.0), length, rng), Purpose.PROBE
    if state.failures >= MAX_FAILURES and not known.limits:
        return tracker.anchor, Purpose.RECHECK
    if surprised:
        repeat = len(surprised.suspects) == 1 and not known.breached
        point = surprised.suspects[0].measured.point if repeat else tracker.anchor
        if known.outlook(domain, 0.0).excess(point[None])[0] < 1:
            state.task = Errand.RECHECK
            return domain.clip(point), Purpose.RECHECK
        return None
    # Where the level jumps all the time, one reading elsewhere proves nothing.
    if idle or known.breached or known.behind or known.objective.jumpy or not exploration:
        return None
    probed = min(tracker.probed, FIRST_PROBE)
    if length := state.sounding.next_length(known.estimator, probed, domain.dimensions):
        state.task = Errand.SOUND
        return tracker.long_probe(known.outlook(domain, 0.0), length, rng), Purpose.EXPLORE
    if tracker.offsets or not tracker.rests or known.estimator.count < explorer.due_at:
        return None
    # Early on, the regret is that of the first climb, and says little of what tracking will cost.
    loss = min(2 * tracker.regret, 3 * math.sqrt(known.estimator.noise))
    outlook = known.outlook(domain, tracker.radius)
    if (look := explorer.next_look(outlook, tracker.centre, loss, exploration, rng)) is None:
        return None
    state.task = Errand.LOOK
    return look, Purpose.RECHECK if explorer.look is Look.RECHECK else Purpose.EXPLORE
