"""One trial after another. Or one observation after another, of a plant that others set."""

import math
from collections import defaultdict
from collections.abc import Callable

from alspt_stream.adapters.service._supervisor.actions import (
    Ask,
    Flush,
    Learn,
    Moved,
    Setpoint,
    Tell,
    Warn,
)
from alspt_stream.adapters.service._supervisor.belief import Knowledge
from alspt_stream.adapters.service._supervisor.parts import Parts
from alspt_stream.adapters.service._supervisor.states import (
    CYCLE,
    LoopState,
    Machine,
    Standing,
    Turn,
)

# A read-back that moves restarts the settling, but one that never stands still must not starve it.
MOST_RESTARTS = 3
# Its mean then counts as the setpoint, if it has swung by no more than this share of the range.
WIDEST_SWING = 0.1
# Told where the plant stands, the optimizer proposes a trial in reach, unless none exists.
MOST_REFUSALS = 3


class Cycle:
    def __init__(self, parts: Parts, standing: Machine[Standing]) -> None:
        self._config, self._agenda, self._watch, self._device, self._keeper, self._hands = parts
        self._standing = standing
        self._may_try = True
        self.state = LoopState.LOCATING
        self.readings = 0
        self._trial: Setpoint = {}
        """Empty during an observation."""
        self._refusals = self._restarts = 0
        self._went_back = self._has_gathered = False
        self._flush: int | None = None
        self._settled_at = self._read_at = -math.inf
        self._tracks: dict[str, _Track] = {}
        self._steps: dict[LoopState, Callable[[], LoopState | None]] = {
            LoopState.LOCATING: self._locate,
            LoopState.ASKING: lambda: None,
            LoopState.READY: self._write,
            LoopState.WRITING: self._confirm,
            LoopState.SETTLING: self._settle,
            LoopState.FLUSHING: self._await_flush,
            LoopState.MEASURING: self._measure,
        }

    def interrupt(self) -> None:
        """A trial that is cut short stays pending, and is run again from its beginning."""
        self.state = LoopState.LOCATING

    def proposed(self, trial: Setpoint) -> None:
        if self.state is LoopState.ASKING:
            self._trial, self.state = trial, LoopState.READY

    def acknowledged(self, ticket: int) -> None:
        if ticket == self._flush:
            self._flush = None

    def advance(self, *, may_try: bool) -> None:
        self._may_try = may_try
        while (after := self._steps[self.state]()) is not None:
            assert after in CYCLE[self.state], f"{self.state} cannot lead to {after}"
            self.state = after

    def deadlines(self) -> list[float]:
        return [self._read_at + self._config.min_interval, self._next_write_at(), self._settled_at]

    def _locate(self) -> LoopState | None:
        config, device, reached = self._config, self._device, self._agenda.reached
        if not self._may_try or self._is_change_unread():
            is_due = self._may_try or reached(self._read_at + config.min_interval)
            if is_due and device.knowledge() is Knowledge.KNOWN:
                self._trial = {}
                return self._begin()
        if not self._may_try:
            return None
        if not self._keeper.find_footing(may_go_blind=True):
            if self._keeper.parked_since is not None:
                self._standing.turn(Turn.NO_TRIAL)
            return None
        # A trial is chosen for the time and the conditions of its ask, so it must not wait after.
        if not reached(self._next_write_at()):
            return None
        self._watch.warn_of_silent_conditions()
        self._agenda.add(Ask(self._watch.context(), self._watch.usual()))
        return LoopState.ASKING

    def _is_change_unread(self) -> bool:
        """The plant stands where someone else put it, and nothing has been learnt there."""
        return self._hands.changed_at > max(self._device.written_at, self._read_at)

    def _next_write_at(self) -> float:
        device = self._device
        return max(device.written_at + self._config.min_interval, device.allowed_at)

    def _write(self) -> LoopState | None:
        config, device, trial = self._config, self._device, self._trial
        if self._is_change_unread() and device.knowledge() is Knowledge.KNOWN:
            return LoopState.LOCATING
        if (footing := device.footing()) is not Knowledge.KNOWN:
            return None if footing is Knowledge.PENDING else LoopState.LOCATING
        if changes := device.changes(trial):
            if not self._agenda.reached(self._next_write_at()):
                return None
            stays = all(b.agrees(b.estimate(), trial[name]) for name, b in device.beliefs.items())
            if not (stays or self._watch.vouches()):
                return None
            # This comes last, as a read-back that jitters would withdraw trials all through a wait.
            if not device.can_reach(trial):
                return self._refuse()
            device.write(trial, changes)
        self._keeper.let_go()
        self._refusals, self._went_back = 0, False
        self._standing.turn(Turn.TRIAL)
        if config.settle or device.read_back:
            return LoopState.WRITING
        # A device may answer the write sooner than its acknowledgement is seen here.
        return self._begin_window()

    def _refuse(self) -> LoopState:
        """The optimizer does not know where the plant stands, or an edited rule bars the way."""
        self._refusals += 1
        if self._refusals % MOST_REFUSALS:
            self._agenda.add(Moved(self._trial | self._device.estimate()))
        else:
            self._keeper.park("no setpoint within max_move keeps the rules")
        return LoopState.LOCATING

    def _confirm(self) -> LoopState | None:
        device = self._device
        known = {name: each.knowledge() for name, each in device.beliefs.items()}
        if Knowledge.PENDING in known.values():
            return None
        worst = max(known.values())
        if worst is Knowledge.EITHER and not self._agenda.reached(self._next_write_at()):
            return None
        if not self._went_back:
            device.check_taken(self._trial)
            for name, belief in device.read_back.items():
                is_unsure = known[name] is Knowledge.EITHER and belief.is_mute()
                if is_unsure or belief.is_assumed or known[name] is Knowledge.UNKNOWN:
                    belief.blind_trials += 1
            if worst is Knowledge.EITHER:
                self._went_back = True  # and the reading is taken there
                device.go_back()
                return None
        if worst is Knowledge.KNOWN and not any(b.is_assumed for b in device.read_back.values()):
            return self._begin()
        self._tell(Tell(None, device.estimate(), self._watch.means()))
        return LoopState.LOCATING

    def _begin(self, *, restarts: int = 0) -> LoopState:
        self._restarts, self._settled_at = restarts, self._agenda.now + self._config.settle
        self._tracks = {name: _Track(each.shown) for name, each in self._device.read_back.items()}
        return LoopState.SETTLING

    def _disturbance(self) -> LoopState | None:
        """Where to go if the plant no longer stands where the settling began."""
        if self._device.knowledge() > Knowledge.PENDING:
            return LoopState.LOCATING
        for name, track in self._tracks.items():
            belief = self._device.beliefs[name]
            if self._restarts < MOST_RESTARTS and not belief.agrees(belief.shown, track.first):
                return self._begin(restarts=self._restarts + 1)
            track.add(belief.shown, belief.reports)
        return None

    def _settle(self) -> LoopState | None:
        if (after := self._disturbance()) or not self._agenda.reached(self._settled_at):
            return after
        if not self._config.settle:
            return self._begin_window()
        self._flush = self._agenda.new_ticket()
        self._agenda.add(Flush(self._flush))
        return LoopState.FLUSHING

    def _await_flush(self) -> LoopState | None:
        return self._disturbance() or (self._begin_window() if self._flush is None else None)

    def _begin_window(self) -> LoopState:
        self._watch.begin_window()
        self._has_gathered = False
        return LoopState.MEASURING

    def _measure(self) -> LoopState | None:
        if (after := self._disturbance()) or not self._watch.has_gathered():
            return after
        if not self._trial and not self._has_gathered:
            # Only the read-back's next word shows that nobody moved the plant during the reading.
            self._has_gathered = True
            for belief in self._device.read_back.values():
                belief.await_report()
        if self._device.knowledge() is not Knowledge.KNOWN:
            return None
        self._conclude()
        return LoopState.LOCATING

    def _conclude(self) -> None:
        config, device, means = self._config, self._device, self._watch.means()
        position, swinging = device.estimate(), []
        for name, track in self._tracks.items() if self._restarts == MOST_RESTARTS else ():
            param, widest = config.params[name], 0.0
            if not param.choices:  # which have no mean
                position[name] = device.beliefs[name].as_meant(track.mean())
                widest = WIDEST_SWING * (param.high - param.low)
            if track.high - track.low > widest:
                swinging.append(name)
        values = defaultdict(lambda: math.nan, config.operands(position) | means)
        objective = None if config.is_late(config.objective) else config.objective
        results = [each.evaluate(values) for each in (objective, *config.guards) if each]
        value, later = results[0] if objective else None, config.awaits_results
        if any(map(math.isnan, results)):
            what = "the objective or a guard has no value, as after a division by zero"
            self._agenda.add(Warn(what, details={"readings": means}))
            value, later = None, False
        elif swinging:
            what = "a reading is lost, because a read-back did not stand still"
            self._agenda.add(Warn(what, details={"params": swinging}))
            value, later = None, False
        elif any(each.is_off(position[name]) for name, each in device.beliefs.items()):
            value, later = None, False  # what a plant reads while off says nothing of its bounds
        self._watch.warn_of_silent_conditions()
        context = self._watch.context(means)
        outputs = {name: each.evaluate(values) for name, each in config.outputs.items()}
        is_change_unread, self._read_at = self._is_change_unread(), self._agenda.now
        self._watch.end_window()
        if self._trial:
            applied = position if device.read_back else None
            self._tell(Tell(value, applied, means, context, outputs, later=later))
            return
        if value is not None:
            self.readings += 1
            self._agenda.add(Learn(position, value, means, context, outputs))
        if is_change_unread:
            self._agenda.add(Moved(position))

    def _tell(self, outcome: Tell) -> None:
        self.readings += 1
        self._agenda.add(outcome)


class _Track:
    """The course of a read-back since the settling began."""

    def __init__(self, first: float | None) -> None:
        self.first = first
        self.low, self.high = math.inf, -math.inf
        self._sum, self._count, self._report = 0.0, 0, -1

    def add(self, value: float | None, report: int) -> None:
        if value is not None and report != self._report:
            self.low, self.high = min(self.low, value), max(self.high, value)
            self._sum, self._count, self._report = self._sum + value, self._count + 1, report

    def mean(self) -> float:
        return self._sum / self._count
