"""Takes each event, derives the state from the facts, and lets that state take its step."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.service._supervisor.actions import (
    Action,
    Enter,
    Moved,
    Remember,
    Setpoint,
    Tell,
    Unreadable,
    Warn,
)
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.cycle import Cycle
from alspt_stream.adapters.service._supervisor.departure import Departure
from alspt_stream.adapters.service._supervisor.device import Device
from alspt_stream.adapters.service._supervisor.inquiry import Inquiry
from alspt_stream.adapters.service._supervisor.keeper import Keeper
from alspt_stream.adapters.service._supervisor.polls import Polls
from alspt_stream.adapters.service._supervisor.states import Reason, State
from alspt_stream.adapters.service._supervisor.watch import Watch

# A read-back that reports only changes says nothing until a trial has moved the plant.
MOST_BLIND_TRIALS = 3
# With no fault left but a read-back that will not agree or speak, trials are tried after this long.
PATIENCE = 60.0

Obstacle = tuple[Reason | None, str]


class Supervisor:
    """Each public method is an event. It takes the time in seconds, and returns the actions.

    Args:
        config: A loop that has an `objective`.
        memory: What earlier supervisors of this loop asked to `Remember`, and `paused`.
        best: Gives the optimizer's best setpoint, if it has one. It must change nothing.
    """

    def __init__(
        self, config: LoopConfig, memory: Mapping[str, Any], best: Callable[[], Setpoint | None]
    ) -> None:
        self._config, self._best = config, best
        self._advises = config.mode == "advise"
        self._agenda = agenda = Agenda()
        self._watch, self._device = Watch(config, agenda), Device(config, agenda)
        self._keeper = Keeper(config, agenda, self._device)
        self._cycle = Cycle(config, agenda, self._watch, self._device, self._keeper)
        self._read_on: dict[str, list[str]] = defaultdict(list)
        for name, param in config.params.items():
            if param.readback:
                self._read_on[param.readback.topic].append(name)
        self._polls = Polls(config.requests(), agenda)
        self._is_paused = bool(memory.get("paused"))
        self._is_new = not memory.get("has_run")
        # Why the plant must go to the safe setpoint, until it is known to have got there.
        self._debt = "the last run ended in an alarm" if memory.get("owes_safe") else None
        self._was_alarmed = self._has_linked = self._has_doubted = False
        self._interruption: State | None = State.WAITING
        self._announced: Obstacle = None, ""
        self._goal: Setpoint | None = None  # of a pause at the best setpoint
        self._inquiry: Inquiry | None = None
        self._departure: Departure | None = None

    @property
    def state(self) -> State:
        return self._interruption or self._cycle.state

    @property
    def topics(self) -> list[str]:
        """Those whose messages it needs."""
        return list(dict.fromkeys([*self._watch.by_topic, *self._read_on]))

    @property
    def setpoint(self) -> Setpoint | None:
        """Where the plant stands, as far as is known."""
        estimate, read_back = self._device.estimate(), self._device.read_back.values()
        is_shown = all(each.shown is not None for each in read_back)
        return estimate if is_shown and len(estimate) == len(self._config.params) else None

    @property
    def not_taken(self) -> list[str]:
        return self._device.not_taken

    def link_up(self, now: float) -> list[Action]:
        """The subscriptions are in place, and the broker's stored messages are in."""
        self._begin(now)
        device = self._device
        if not self._has_linked:
            self._watch.start()
            if self._is_new:
                self._agenda.add(Remember({"has_run": True}))
                device.assume_start()
            else:
                self._watch.await_streams()
        self._has_linked = device.is_linked = True
        for belief in device.beliefs.values():
            belief.listen()
        if not self._is_new:
            self._device_returned()
        self._polls.send(everything=True)
        return self._advance()

    def link_down(self, now: float) -> list[Action]:
        self._device.is_linked = self._is_new = False
        self._begin(now)
        self._close_inquiry(now_or_never=True)
        self._watch.lose_touch()
        for belief in self._device.beliefs.values():
            belief.forget()
        return self._advance()

    def message(self, now: float, topic: str, payload: Payload, retained: bool) -> list[Action]:
        self._begin(now)
        device = self._device
        # What comes before the link is up may have waited in the broker's queue.
        is_old = retained or not device.is_linked
        for sensor in self._watch.by_topic.get(topic, ()):
            had_dropped_out, due_at = sensor.has_dropped_out(), sensor.heard_at + sensor.timeout
            if self._watch.take(sensor, payload, is_old=is_old):
                self._device_returned()
                for belief in device.read_back.values() if due_at <= now else ():
                    belief.was_away(since=due_at)
            elif had_dropped_out and sensor.is_fresh and self._keeper.parked_since is not None:
                self._device_returned(only_unread=True)
        for name in self._read_on.get(topic, ()):
            is_driven = not self._advises and not self._is_hands_off()
            try:
                device.beliefs[name].take(payload, is_old=is_old, is_driven=is_driven)
            except DataError as error:
                self._agenda.add(Unreadable(f"{name} read-back", str(error)))
        return self._advance()

    def acknowledged(self, now: float, ticket: int, *, delivered: bool) -> list[Action]:
        self._begin(now)
        self._agenda.acknowledged(ticket)
        self._cycle.acknowledged(ticket)
        for belief in self._device.beliefs.values():
            if belief.ticket == ticket:
                belief.acknowledged(delivered=delivered)
                if not delivered:
                    self._cycle.interrupt()
        return self._advance()

    def proposed(self, now: float, trial: Setpoint) -> list[Action]:
        self._begin(now)
        self._cycle.proposed(trial)
        return self._advance()

    def command(self, now: float, *, paused: bool) -> list[Action]:
        self._begin(now)
        self._is_paused = paused
        return self._advance()

    def timer(self, now: float) -> list[Action]:
        self._begin(now)
        self._agenda.timer_expired()
        return self._advance()

    def stop(self, now: float, *, has_failed: bool = False) -> list[Action]:
        """Leave the plant. It may be called again, to say that the loop has failed since."""
        self._begin(now)
        if self._departure is None:
            parts = self._agenda, self._watch, self._device, self._keeper
            self._departure = Departure(self._config, *parts, None if has_failed else self._best())
        if has_failed:
            self._departure.give_up_best()
        return self._advance()

    def _begin(self, now: float) -> None:
        self._agenda.begin(now, is_linked=self._device.is_linked)

    def _device_returned(self, *, only_unread: bool = False) -> None:
        for belief in self._device.unread if only_unread else self._device.beliefs.values():
            belief.doubt()
        self._keeper.hurry()

    def _is_hands_off(self) -> bool:
        return self.state is State.PAUSED and self._config.on_pause == "hold"

    def _advance(self) -> list[Action]:
        if self.state is State.STOPPED or not (self._has_linked or self._departure):
            return self._agenda.close()
        if self._watch.judge(self._device.estimate) and not self._advises:
            self._answer_breach(str(self._watch.breach))
        reason, detail = self._obstacle()
        self._become(self._derive_state(reason, detail))
        self._close_inquiry(now_or_never=self._interruption is None)
        self._take_step()
        if self._departure is None:
            self._announce(*((reason, detail) if reason else self._delay()))
            self._repeat_messages()
        return self._agenda.close()

    def _obstacle(self) -> Obstacle:
        """Why no trial may run."""
        watch, config = self._watch, self._config
        if self._is_paused:
            return Reason.OPERATOR, "send resume to go on"
        if watch.is_enabled is False and config.enabled:
            return Reason.DISABLED, f"{config.enabled.text} is false"
        if watch.is_alarmed():
            return Reason.GUARD, watch.last_breach
        if silence := watch.silence() or self._blindness():
            return Reason.SILENCE, silence
        if not self._device.is_linked:
            return Reason.WAITING, "for the broker"
        # The first trial is at `start`, which moves nothing, so it need not wait for the guards.
        awaited = watch.awaited(guards_too=not self._is_new or self._cycle.readings > 0)
        return (Reason.WAITING, awaited) if awaited else (None, "")

    def _blindness(self) -> str | None:
        since = self._keeper.parked_since if self.state is State.PARKED else None
        for name, belief in self._device.read_back.items():
            if belief.blind_trials >= MOST_BLIND_TRIALS and belief.source:
                if since is not None and self._agenda.reached(since + PATIENCE):
                    belief.blind_trials -= 1
                    continue
                cause = belief.source.problem or "check the topic, or raise its timeout"
                return f"no reading of {name} read-back on {belief.source.config.topic}; {cause}"
        return None

    def _derive_state(self, reason: Reason | None, detail: str) -> State | None:
        """None lets the cycle run."""
        is_paused = reason is not None and reason.state == "paused"
        if not self._advises and self._has_linked:
            if self._watch.is_alarmed() or (reason is Reason.SILENCE and not self._departure):
                self._owe(self._watch.breach or detail)
            elif self._debt and self._is_debt_settled(reason, is_paused):
                self._owe(None)
        if self._departure:
            return State.STOPPING
        if self._debt and not self._advises:
            return State.PARKED
        if is_paused:
            return State.PAUSED
        return State.WAITING if reason else None

    def _owe(self, cause: str | None) -> None:
        if bool(cause) != bool(self._debt):
            if cause and self._keeper.parked_since is None:
                self._keeper.park(cause)
            self._agenda.add(Remember({"owes_safe": bool(cause)}))
        self._debt = cause
        self._was_alarmed = True

    def _is_debt_settled(self, reason: Reason | None, is_paused: bool) -> bool:
        """Whether an alarm that is over lets go of the plant."""
        since = self._keeper.parked_since
        if since is None or not self._device.is_linked:
            return False
        if self._device.is_at(self._device.safe):
            return True
        if is_paused:
            return self._watch.vouches()
        return reason is None and self._agenda.reached(since + PATIENCE)

    def _become(self, state: State | None) -> None:
        before, self._interruption = self._interruption, state
        if state is before:
            return
        self._cycle.interrupt()
        if state in (State.PARKED, State.PAUSED, State.STOPPING):
            self._cycle.on_trial = False
        if state is State.PAUSED:
            self._goal = None if self._was_alarmed else self._best()
        if before is State.PAUSED:
            self._device.take_back()
        if state is None and self._keeper.parked_since is not None:
            # Nothing shows whether such a device has the safe setpoint, so it gets it once more.
            self._device_returned(only_unread=True)

    def _take_step(self) -> None:
        state, keeper, watch = self._interruption, self._keeper, self._watch
        parked_since = keeper.parked_since
        if state is None:
            self._cycle.advance()
            self._was_alarmed &= not self._cycle.on_trial
        elif self._departure:
            self._depart(self._departure)
        elif self._advises:
            pass
        elif state is State.PARKED:
            keeper.keep_safe(str(self._debt), is_breached=bool(watch.breach))
        elif state is State.PAUSED:
            self._rest()
        elif self._device.is_linked and watch.is_enabled and parked_since is None:
            keeper.find_footing()

    def _rest(self) -> None:
        place, keeper, watch = self._config.on_pause, self._keeper, self._watch
        if place == "hold":
            keeper.let_go()
            return
        goal, vouches = self._goal if place == "best" else None, watch.vouches()
        if goal and (vouches or self._device.shows(goal) or not watch.silence()):
            keeper.walk(goal, may_move=vouches)
        else:
            keeper.keep_safe("paused")

    def _depart(self, departure: Departure) -> None:
        if self._was_alarmed or self._debt:
            departure.give_up_best()
        if departure.is_over(owes_safe=bool(self._debt) and not self._advises):
            self._close_inquiry(now_or_never=True)
            departure.finish()
            self._interruption = State.STOPPED

    def _answer_breach(self, cause: str) -> None:
        """A new breach is answered even when parked: someone may have moved the plant since."""
        if self._cycle.on_trial and self._keeper.parked_since is None and not self._inquiry:
            latest = {name: each.value for name, each in self._watch.sensors.items()}
            self._inquiry = Inquiry(self._agenda, self._device, latest)
        self._keeper.park(cause, is_alarm=True)
        if not self._inquiry:
            self._agenda.add(Moved(self._device.safe))

    def _close_inquiry(self, *, now_or_never: bool) -> None:
        inquiry, is_calm = self._inquiry, not self._watch.breach
        if inquiry is None or not inquiry.is_over(now_or_never=now_or_never, has_recovered=is_calm):
            return
        self._inquiry = None
        # Blaming a sound setpoint closes the way to it. But if every doubt let a bad one off, it
        # would be tried for ever, so the second doubt in a row goes against it.
        self._has_doubted = inquiry.is_in_doubt and not self._has_doubted
        if self._has_doubted:
            what = "cannot tell which setpoint was in force at the breach, so none is blamed"
            self._agenda.add(Warn(what, details={"suspect": inquiry.setpoint}))
        else:
            self._agenda.add(Tell(None, inquiry.setpoint, inquiry.sensors, unsafe=True))
        self._agenda.add(Moved(self._device.safe))

    def _delay(self) -> Obstacle:
        """Why trials do not run although they may."""
        return self._keeper.delay() if self.state in (State.LOCATING, State.PARKED) else (None, "")

    def _announce(self, reason: Reason | None, detail: str) -> None:
        # On the way from one wait to the next, the loop is not running yet.
        is_between = reason is None and self.state in (State.LOCATING, State.PARKED)
        if (reason, detail) != self._announced and not (is_between and not self._advises):
            self._announced = reason, detail
            self._agenda.add(Enter(reason, detail))

    def _repeat_messages(self) -> None:
        refresh, state = self._config.refresh, self._interruption
        if self._device.is_linked:
            self._polls.send()
            if refresh and not self._advises and state is not State.PAUSED:
                self._device.refresh(refresh, is_parked=state is State.PARKED)
