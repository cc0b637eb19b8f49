"""A run with choices: a layer that picks the mode, above the run of the numbers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from alspt_stream import _events as events
from alspt_stream._model.coverage import Coverage, coverage
from alspt_stream._model.readings import Reading
from alspt_stream._run.ledger import ToldTrial
from alspt_stream._run.route import Leg
from alspt_stream._run.run import Run
from alspt_stream._run.setup import Setup
from alspt_stream._safety.hazards import Hazards
from alspt_stream._space.modes import Mode
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.choose import TRY_ROOM, Chooser, Prospect, Rival, better
from alspt_stream._trial import Estimate

# So many rivals are looked at before each trial, in turn, which bounds its cost.
RIVALS = 4
# In standard deviations. Conditions are alike within the first. Within the second, a safe reading
# outweighs a forecast of a breach, which may come from one breach under other conditions.
ALIKE, SAME = 0.2, 0.05
# In a mode with fewer readings than this, a surprise is the model's fault and no jump.
YOUNG = 200
# A visit that needs a switch has at least so many readings, so that switches stay few.
LEAST_VISIT = 8
# After so many unsafe readings in a row, the mode is at fault and not its numbers.
UNSAFE_STREAK = 2


@dataclass(slots=True)
class Stay:
    """When a choice took its present value."""

    reading: int = 0
    time: float | None = None


@dataclass(slots=True)
class ModeState:
    asked: Mode  # in force in the domain
    applied: Mode
    usual: Mode
    stays: list[Stay]
    chooser: Chooser
    asked_at: float | None = None
    breached: bool = False  # by the last result
    unfamiliar: bool = False  # the pending trial is in a mode that is young, or just entered
    hazards: list[tuple[Mode, Hazards]] = field(default_factory=list)  # of the other modes


def begin(setup: Setup) -> Run:
    return ChoosingRun(setup) if setup.modes.choices else Run(setup)


class ChoosingRun(Run):
    """Its methods take whole setpoints, and hand the numbers on."""

    def __init__(self, setup: Setup) -> None:
        self.modes, mode = setup.modes, setup.first_mode
        self.standing = ModeState(
            mode, mode, mode, [Stay() for _ in mode], Chooser.of(setup.modes.sizes)
        )
        super().__init__(setup)

    def resume(self, standing: ModeState) -> None:
        """The domain has the hazards of the mode that was asked for."""
        self.standing = standing
        self.domain.set_rules(self.modes.rules_for(standing.asked) or self.setup.rules)

    def whole(self, x: Array) -> Array:
        return self.modes.join(x, self.standing.asked)

    def whole_usual(self) -> Array:
        return self.modes.join(self.route.home, self.standing.usual)

    def conditions(self, context: Array) -> Array:
        return np.concatenate([context, self.modes.indicate(self.standing.asked)])

    def _enter(self, mode: Mode) -> None:
        """Each mode has its own rules and closed regions."""
        standing, domain = self.standing, self.domain
        if mode == standing.asked:
            return
        hazards = dict(standing.hazards)
        if domain.hazards is not None:
            hazards[standing.asked] = domain.hazards
        domain.hazards, standing.asked = hazards.pop(mode, None), mode
        standing.hazards = sorted(hazards.items())
        domain.set_rules(self.modes.rules_for(mode) or self.setup.rules)

    @contextmanager
    def _as_if_in(self, mode: Mode) -> Iterator[None]:
        present = self.standing.asked
        self._enter(mode)
        try:
            yield
        finally:
            self._enter(present)

    def _switch(self, mode: Mode) -> None:
        if mode != self.standing.asked:
            self._enter(mode)
            self.route.forget_the_way()
            self.latest = None
        self.expect()

    def _note_applied(self, mode: Mode, time: float | None) -> None:
        standing = self.standing
        for choice, (old, new) in enumerate(zip(standing.applied, mode, strict=True)):
            if old != new:
                standing.stays[choice] = Stay(self.evaluations, time)
        standing.applied = mode

    def _is_free(self, choice: int) -> bool:
        """Whether a choice has stayed for its dwell."""
        stay, now = self.standing.stays[choice], self.clock.now
        dwell = list(self.modes.choices.values())[choice].dwell
        if now is None or stay.time is None:
            return self.evaluations - stay.reading >= dwell
        return now - stay.time >= dwell

    def _can_reach(self, mode: Mode) -> bool:
        pairs = enumerate(zip(self.standing.applied, mode, strict=True))
        return all(old == new or self._is_free(choice) for choice, (old, new) in pairs)

    def set_usual(self, x: Array) -> None:
        if self.modes.rules_for(mode := self.modes.mode(x)):
            self.standing.usual = mode
        with self._as_if_in(self.standing.usual):
            super().set_usual(self.modes.numbers(x))

    def _usual_is_safe(self) -> bool:
        with self._as_if_in(self.standing.usual):
            return super()._usual_is_safe()

    def _usual_conditions(self, context: Array) -> Array:
        return np.concatenate([context, self.modes.indicate(self.standing.usual)])

    def _distance_from_usual(self, reading: Reading) -> float:
        indicators = reading.context[len(self.context) :]
        apart = not np.array_equal(indicators, self.modes.indicate(self.standing.usual))
        return 1.0 if apart else super()._distance_from_usual(reading)

    def _least_visit(self) -> int | None:
        standing = self.standing
        if not self._can_reach(standing.usual) or standing.chooser.tried:
            return None
        pairs = zip(self.modes.choices.values(), standing.applied, standing.usual, strict=True)
        dwells = [
            choice.dwell / (self.clock.interval or 1.0) for choice, old, new in pairs if old != new
        ]
        return max(math.ceil(max(dwells)), LEAST_VISIT) if dwells else 1

    def _next_leg(self) -> Leg:
        standing, now = self.standing, self.clock.now
        for stay in standing.stays:  # the clock may have begun only now, or have stepped back
            if now is not None and (stay.time is None or stay.time > now):
                stay.time = now
        standing.asked_at = now
        self._enter(standing.applied)
        if self.baseline is not None and self._visit_is_due(self.baseline):
            self._switch(standing.usual)
            standing.unfamiliar = False
            return self.route.leg_home()
        mode = self._choose() if self.evaluations else standing.applied
        changes = standing.chooser.tried is not None or mode != standing.applied
        standing.unfamiliar = changes or (mode != standing.usual and self._is_young(mode))
        self._switch(mode)
        return self.route.next_leg(self.strategy, self.best)

    def _choose(self) -> Mode:
        standing, chooser, now = self.standing, self.standing.chooser, self.evaluations
        mode, breached, standing.breached = standing.applied, standing.breached, False
        if (left := chooser.left) is not None and breached:
            chooser.end_try(now, won=False, breached=True)
            return left
        if self.domain.leash.reason is not None:
            chooser.end_try(now, won=False, breached=False)
            return standing.usual if breached or self._can_reach(standing.usual) else mode
        if left is not None and (now < chooser.until or not self._can_reach(left)):
            return mode
        free = [breached or self._is_free(choice) for choice in range(len(mode))]
        shunned = not all(chooser.is_open(*each, now) for each in enumerate(mode))
        if not self.modes.rules_for(mode):  # the plant was put there, or the rules have changed
            return standing.usual
        present = self._prospect(mode, self.context) if any(free) else None
        if present is None:
            return self._refuge() if shunned and all(free) else mode
        if shunned:
            present = present._replace(keeps_limits=False, room=-math.inf)
        rivals = self._rivals(
            mode, self.context, free, every=left is not None or not present.keeps_limits
        )
        best = better(present, rivals, spread := self._spread())
        chooser.note_look(present, rivals, spread, now)
        if left is not None:
            chooser.end_try(now, won=best is present, breached=False)
        elif best is present:
            length = math.ceil(self.strategy.response_time() or 0.0)
            trial = chooser.next_try(present, rivals, spread, now, length)
            return trial if trial and self._can_reach(trial) else self._no_try(shunned)
        return best.mode if not present.keeps_limits or self._can_reach(best.mode) else mode

    def _no_try(self, shunned: bool) -> Mode:
        chooser = self.standing.chooser
        chooser.left = chooser.tried = None
        return self._refuge() if shunned else self.standing.applied

    def _refuge(self) -> Mode:
        """Where to go from an unsafe mode when no rival is known: the usual one, or any other."""
        standing = self.standing
        if standing.applied != standing.usual:
            return standing.usual
        free = [True] * len(standing.usual)
        return next((mode for _, mode in self._neighbours(standing.usual, free)), standing.usual)

    def _spread(self) -> float:
        values = self.history.measured[:, 0]
        values = values[np.isfinite(values)]
        return float(values.std()) if len(values) else 0.0

    def _neighbours(self, mode: Mode, free: list[bool]) -> list[tuple[tuple[int, int], Mode]]:
        """The modes that differ in one choice, keep the rules, and are not shunned."""
        found = []
        for choice in np.flatnonzero(free).tolist():
            for index in range(self.modes.sizes[choice]):
                other = (*mode[:choice], index, *mode[choice + 1 :])
                is_open = self.standing.chooser.is_open(choice, index, self.evaluations)
                if other != mode and is_open and self.modes.rules_for(other):
                    found.append(((choice, index), other))
        return found

    def _rivals(
        self, mode: Mode, context: Array, free: list[bool], *, every: bool
    ) -> list[tuple[Rival, Prospect]]:
        others = self._neighbours(mode, free)
        if not every:
            records = self.standing.chooser.records
            others.sort(key=lambda other: records[other[0][0]][other[0][1]].look_at)
            others = [
                each for each in others if self.standing.chooser.is_due(*each[0], self.evaluations)
            ][:RIVALS]
        rivals = []
        for value, other in others:
            covered, prospect = self._coverage(*value, context), self._prospect(other, context)
            if prospect is not None:
                rival = Rival(*value, covered.strangeness, covered.lighter)
                rivals.append((rival, self._by_experience(prospect, covered, context)))
        return rivals

    def _by_experience(self, prospect: Prospect, covered: Coverage, context: Array) -> Prospect:
        """The model's doubt grows while a mode rests, but what was safe before may be tried."""
        if prospect.keeps_limits or covered.strangeness > ALIKE:
            return prospect
        outputs, point = (
            self.history.measured[covered.nearest, 1:],
            self.history.points[covered.nearest],
        )
        if np.isnan(outputs).any() or self.setup.sensors.breached(outputs):
            return prospect
        known = self._prospect(prospect.mode, context, self.domain.clip(point)) or prospect
        may_try = known.room > 0 or covered.strangeness < SAME
        room = max(known.room, 2 * TRY_ROOM) if may_try else known.room
        return known._replace(keeps_limits=False, room=room, was_safe=True)

    def _is_young(self, mode: Mode) -> bool:
        indicators = self.history.context[:, len(self.context) :]
        return any(self.modes.shares(indicators, *value).sum() < YOUNG for value in enumerate(mode))

    def _strangeness(self, mode: Mode, context: Array) -> float:
        return max(self._coverage(*value, context).strangeness for value in enumerate(mode))

    def _coverage(self, choice: int, index: int, context: Array) -> Coverage:
        history = self.history
        sensed, indicators = np.split(history.context, [len(context)], axis=1)
        read = self.modes.shares(indicators, choice, index) > 0.5
        read &= np.isfinite(history.measured).any(axis=1)
        return coverage(sensed, history.measured[:, 0], read, self.screen.usable(context))

    def _prospect(self, mode: Mode, context: Array, point: Array | None = None) -> Prospect | None:
        """At its best setpoint, or at `point`."""
        with self._as_if_in(mode):
            conditions = self.conditions(self.screen.usable(context))
            best = None if point is None else Optimum(point, 0.0, None)
            best = best or self.strategy.recommend(conditions) or self.strategy.best()
            if best is not None and self.domain.hazards is not None and not self.modes.idle:
                best = self.clear_of_breaches(best)
            forecast = None if best is None else self.strategy.forecast(best.point, conditions)
        if best is None or forecast is None:
            return None
        best = Optimum(best.point, forecast.value, forecast.uncertainty)
        return Prospect(mode, best, forecast.uncertainty, forecast.keeps_limits, forecast.room)

    def tell(
        self,
        value: float | None,
        applied: Array | None,
        unsafe: bool,
        context: Array,
        outputs: Array,
        later: bool,
    ) -> tuple[events.Event, ...]:
        standing, modes = self.standing, self.modes
        assert self.pending is not None
        x = self.pending.x if applied is None else applied
        if (mode := modes.mode(x)) != standing.asked:
            self._switch(mode)
        self._note_applied(mode, standing.asked_at)
        told = super().tell(value, modes.numbers(x), unsafe, context, outputs, later)
        standing.breached |= any(isinstance(each, events.LimitBreached) for each in told)
        return told

    def _complete(self, reading: Reading) -> None:
        reading.usual_indicators = self.modes.indicate(self.standing.usual)
        reading.context = self.conditions(reading.context)
        # A breach ends a stay, so it cannot be read again to see whether it was wild.
        breached = bool(self.setup.sensors.breached(reading.outputs))
        reading.unfamiliar = self.standing.unfamiliar or breached

    def _has_arrived(self) -> bool:
        return self.standing.applied == self.standing.usual

    def amend(
        self, trial_id: int, value: float | None, outputs: Array, unsafe: bool
    ) -> tuple[events.Event, ...]:
        standing, entry = self.standing, self.ledger.find(trial_id)
        mode = standing.asked if entry is None else self.modes.mode(np.array(entry.x))
        told = super().amend(trial_id, value, outputs, unsafe)
        if mode == standing.applied:
            standing.breached |= any(isinstance(each, events.LimitBreached) for each in told)
        return told

    def _is_in_force(self, entry: ToldTrial) -> bool:
        return self.modes.mode(np.array(entry.x)) == self.standing.asked

    def _answer_late_breach(self, entry: ToldTrial) -> None:
        if self._is_in_force(entry):
            super()._answer_late_breach(entry)
        else:
            mode = self.modes.mode(np.array(entry.x))
            self.standing.chooser.shun(mode, self.standing.usual, self.evaluations)

    def _turn_back(self, reading: Reading, proposed: bool) -> None:
        super()._turn_back(reading, proposed)
        standing, hazards = self.standing, self.domain.hazards
        if (
            self.modes.idle
            or standing.chooser.tried
            or (hazards and hazards.streak >= UNSAFE_STREAK)
        ):
            standing.chooser.shun(standing.asked, standing.usual, self.evaluations)
        if self.modes.idle:
            self.domain.hazards = None
            self.route.forget_the_way()

    def learn(self, x: Array, value: float | None, context: Array, outputs: Array) -> None:
        standing, mode = self.standing, self.modes.mode(x)
        unfamiliar = standing.unfamiliar
        standing.unfamiliar = self._strangeness(mode, context) == math.inf
        with self._as_if_in(mode):
            super().learn(self.modes.numbers(x), value, context, outputs)
        standing.unfamiliar = unfamiliar
        self.expect()

    def notify_change(self) -> None:
        super().notify_change()
        self.standing.hazards, self.standing.chooser = [], Chooser.of(self.modes.sizes)

    def notify_setpoint(self, x: Array) -> None:
        mode = self.modes.mode(x)
        if mode != self.standing.applied:
            self.standing.chooser.end_try(self.evaluations, won=False, breached=False)
        self._note_applied(mode, self.clock.now)
        self._switch(mode)
        super().notify_setpoint(self.modes.numbers(x))

    def advice(self, context: Array | None) -> Estimate | None:
        """The best mode on what is known, whatever its dwell."""
        standing, conditions = self.standing, self.context if context is None else context
        mode = standing.chooser.left or standing.applied
        if self.domain.leash.reason is not None:
            mode = standing.usual
        elif present := self._prospect(mode, conditions):
            rivals = self._rivals(mode, conditions, [True] * len(mode), every=True)
            mode = better(present, rivals, self._spread()).mode
        if context is None and mode == standing.asked:
            return super().advice(None)
        with self._as_if_in(mode):
            estimate = super().advice(conditions)
        return estimate or (super().advice(None) if context is None else None)

    def estimates(self) -> list[Estimate]:
        """The best of each mode that is known, and the other peaks of the present one."""
        mode, found = self.standing.asked, super().estimates()
        for rival, prospect in self._rivals(mode, self.context, [True] * len(mode), every=True):
            if rival.strangeness < math.inf and prospect.keeps_limits:
                with self._as_if_in(prospect.mode):
                    found.append(self.estimate(prospect.best))
        return found

    def predict(self, x: Array, context: Array) -> Estimate | None:
        mode = self.modes.mode(x)
        if self._strangeness(mode, context) == math.inf:
            return None
        with self._as_if_in(mode):
            return super().predict(self.modes.numbers(x), context)
