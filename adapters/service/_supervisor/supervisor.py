"""Takes each event, derives the state from the facts, and lets that state take its step."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from alspt_stream.adapters._config import LoopConfig, Place
from alspt_stream.adapters.service._supervisor.actions import (
    Action,
    Enter,
    Moved,
    Remember,
    Setpoint,
    Sight,
    Unreadable,
)
from alspt_stream.adapters.service._supervisor.belief import Belief, Knowledge
from alspt_stream.adapters.service._supervisor.cycle import Cycle
from alspt_stream.adapters.service._supervisor.departure import Departure
from alspt_stream.adapters.service._supervisor.inquiry import Blame, Inquiry
from alspt_stream.adapters.service._supervisor.keeper import FOLLOW_EVERY
from alspt_stream.adapters.service._supervisor.logbook import Logbook
from alspt_stream.adapters.service._supervisor.parts import Parts
from alspt_stream.adapters.service._supervisor.polls import Polls
from alspt_stream.adapters.service._supervisor.sensor import Sensor
from alspt_stream.adapters.service._supervisor.signals import Quality, Sample
from alspt_stream.adapters.service._supervisor.states import (
    CONTACT,
    STANDING,
    Contact,
    LoopState,
    Machine,
    Reason,
    Standing,
    Turn,
)

# A read-back that reports only changes says nothing until a trial has moved the plant.
MOST_BLIND_TRIALS = 3
# With no fault left but a read-back that will not agree or speak, trials are tried after this long.
PATIENCE = 60.0

_HAVE_LINKED = Contact.FIRST, Contact.LATER
_MAY_BE_DELAYED = LoopState.LOCATING, LoopState.PARKED

Obstacle = tuple[Reason | None, str]


class Supervisor:
    """Each public method is an event. It takes the time in seconds, and returns the actions.

    Args:
        config: A loop that has an `objective`.
        memory: What earlier supervisors of this loop asked to `Remember`. Also `paused`, the
            setpoint of a trial that was `asked` and not told, and the last `usual`.
        best: Gives the optimizer's best setpoint, if it has one. It must change nothing.
        links: Those that trials must wait for besides the plant's own, as commands come by them.
    """

    def __init__(
        self,
        config: LoopConfig,
        memory: Mapping[str, Any],
        best: Callable[[], Setpoint | None],
        links: Iterable[str] = (),
    ) -> None:
        self._config, self._best = config, best
        self._advises = config.mode == "advise"
        self._is_watched = False
        owes_safe = memory.get("owes_safe")
        self._standing = Machine(STANDING, Standing.OWED_SAFE if owes_safe else Standing.AT_REST)
        self._contact = Machine(
            CONTACT, Contact.RESTARTED if memory.get("has_run") else Contact.NEW
        )
        self._parts = parts = Parts.of(config, memory)
        _, agenda, watch, device, self._keeper, self._hands = parts
        self._agenda, self._watch, self._device = agenda, watch, device
        self._cycle = Cycle(parts, self._standing)
        self._polls = Polls(config.requests(), agenda)
        self._needed_links = {*links, *watch.links, *device.links}
        self._logbook = Logbook(parts, self._needed_links)
        self._is_paused = bool(memory.get("paused"))
        self._alarm = "the last run ended in an alarm"
        self._blame = Blame(agenda)
        self._interruption: LoopState | None = LoopState.WAITING
        self._announced: Obstacle = None, ""
        self._goal: Setpoint | None = None  # of a pause at the best or the usual setpoint
        self._goal_until = math.inf
        self._inquiry: Inquiry | None = None
        self._departure: Departure | None = None

    @property
    def state(self) -> LoopState:
        return self._interruption or self._cycle.state

    @property
    def held_until(self) -> float | None:
        """When the hold after a change by hand ends, if there is one."""
        return self._hands.holds_until if self._hands.holds() else None

    @property
    def sight(self) -> Sight:
        return self._logbook.sight()

    @property
    def not_taken(self) -> list[str]:
        return self._device.not_taken

    @property
    def next_write_at(self) -> float | None:
        """When `writes_per_day` allows the next write, if it does not now."""
        allowed_at = self._device.allowed_at
        return allowed_at if allowed_at > self._agenda.now else None

    def start(self, now: float) -> list[Action]:
        """Say that no link is up yet. Only a loop that can be watched meanwhile needs this."""
        self._begin(now)
        self._is_watched = True
        return self._advance()

    def link_up(self, now: float, link: str) -> list[Action]:
        """Samples come and writes go over this link, and what it had stored is in."""
        self._begin(now)
        device, contact = self._device, self._contact
        if not self._has_linked():
            self._watch.start()
            device.limit_wait()
            self._agenda.add(Remember({"has_run": True, "left_at": None}))
            if contact.state is Contact.NEW:
                device.assume_start()
            else:
                self._watch.await_streams()
        contact.turn(Turn.LINK_UP)
        device.links_up.add(link)
        self._watch.gain_touch(link)
        for belief in device.on(link):
            belief.listen()
        if contact.state is Contact.LATER and link in device.links:
            self._device_returned(device.on(link))
        self._polls.send(everything=True)
        return self._advance()

    def link_down(self, now: float, link: str) -> list[Action]:
        self._device.links_up.discard(link)
        self._contact.turn(Turn.LINK_DOWN)
        self._begin(now)
        if link in self._device.links:
            self._close_inquiry(now_or_never=True)
        self._watch.lose_touch(link)
        for belief in self._device.on(link):
            belief.forget()
        return self._advance()

    def sampled(self, now: float, samples: Iterable[Sample]) -> list[Action]:
        """Samples that came together are all taken before any is acted on."""
        self._begin(now)
        for sample in samples:
            if sensor := self._watch.sensors.get(sample.signal):
                self._sense(sensor, sample)
            else:
                self._device.beliefs[sample.signal].take(sample, is_driven=self._is_driving())
            if sample.quality is Quality.BAD:
                label = sample.signal if sensor else f"{sample.signal} read-back"
                self._agenda.add(Unreadable(label, str(sample.cause)))
        return self._advance()

    def _sense(self, sensor: Sensor, sample: Sample) -> None:
        device, is_parked = self._device, self._keeper.parked_since is not None
        had_dropped_out, due_at = sensor.has_dropped_out(), sensor.heard_at + sensor.timeout
        if self._watch.take(sensor, sample):
            self._device_returned(device.beliefs.values())
            for belief in device.read_back.values() if due_at <= self._agenda.now else ():
                belief.was_away(since=due_at)
        elif had_dropped_out and sensor.is_fresh and is_parked and device.unread:
            # Without a read-back, this may be the only sign that the device has restarted.
            self._device_returned(device.unread)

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
        """A resume also ends a hold after a change by hand."""
        self._begin(now)
        self._is_paused = paused
        if not paused:
            self._hands.release()
        return self._advance()

    def timer(self, now: float) -> list[Action]:
        self._begin(now)
        self._agenda.timer_expired()
        return self._advance()

    def stop(self, now: float, *, has_failed: bool = False) -> list[Action]:
        """Leave the plant. It may be called again, to say that the loop has failed since."""
        self._begin(now)
        if self._departure is None:
            goal = None if has_failed else self._goal_for(self._config.on_stop)
            self._departure = Departure(self._parts, goal)
        if has_failed:
            self._departure.give_up_goal()
        return self._advance()

    def _goal_for(self, place: Place) -> Setpoint | None:
        if place == "usual":
            return self._device.usual_now()
        return self._best() if place == "best" else None

    def _begin(self, now: float) -> None:
        self._agenda.begin(now, is_linked=bool(self._device.links_up))

    def _has_linked(self) -> bool:
        return self._contact.state in _HAVE_LINKED

    def _owes_safe(self) -> bool:
        return self._standing.state is Standing.OWED_SAFE and not self._advises

    def _trusts_best(self) -> bool:
        return self._standing.state in (Standing.AT_REST, Standing.ON_TRIAL)

    def _device_returned(self, beliefs: Iterable[Belief]) -> None:
        for belief in beliefs:
            belief.doubt()
        self._keeper.hurry()

    def _is_driving(self) -> bool:
        """Whether the plant is this loop's alone to move."""
        rests_freely = self.state is LoopState.PAUSED and self._config.on_pause == "hold"
        return not (self._advises or rests_freely or self.state is LoopState.YIELDING)

    def _advance(self) -> list[Action]:
        if self._interruption is LoopState.STOPPED:
            return self._agenda.close()
        if not (self._has_linked() or self._departure):
            if self._is_watched:
                self._announce(*self._obstacle())
            return self._agenda.close()
        for belief in self._device.read_back.values():
            belief.review()
        self._hands.notice()
        self._forgive_blindness()
        self._watch.judge_limits(self._device.estimate)
        if self._watch.judge(self._device.estimate) and not self._advises:
            self._answer_breach(str(self._watch.breach))
        reason, detail = self._obstacle()
        self._become(self._derive_state(reason, detail))
        if self._inquiry:
            self._close_inquiry(now_or_never=self._interruption in (None, LoopState.YIELDING))
        self._take_step(reason)
        if self._departure is None:
            self._announce(*((reason, detail) if reason else self._delay()))
            self._repeat_messages()
        self._keep_logbook()
        return self._agenda.close(self._deadlines())

    def _keep_logbook(self) -> None:
        is_blamed = self._inquiry is not None
        self._logbook.keep(self._interruption, readings=self._cycle.readings, is_blamed=is_blamed)

    def _deadlines(self) -> list[float]:
        """Every time at which a fact may change without an event."""
        if self._interruption is LoopState.STOPPED:
            return []
        since = self._keeper.parked_since
        return [
            self._goal_until,
            math.inf if since is None else since + PATIENCE,
            *self._watch.deadlines(),
            *self._device.deadlines(),
            *self._keeper.deadlines(),
            *self._hands.deadlines(),
            *self._cycle.deadlines(),
            *self._polls.deadlines(),
            *self._logbook.deadlines(),
            *(self._inquiry.deadlines() if self._inquiry else ()),
            *(self._departure.deadlines() if self._departure else ()),
        ]

    def _obstacle(self) -> Obstacle:
        """Why no trial may run."""
        watch, config = self._watch, self._config
        if self._is_paused:
            return Reason.OPERATOR, "send resume to go on"
        if watch.is_enabled is False and config.enabled:
            return Reason.DISABLED, f"{config.enabled.text} is false"
        if watch.is_alarmed():
            return Reason.GUARD, watch.last_breach
        if self._hands.holds():
            hold = f"for {config.manual_hold:g} s after that, or until resume"
            return Reason.MANUAL, f"a setpoint was changed by hand; nothing is written {hold}"
        return self._lack()

    def _lack(self) -> Obstacle:
        """Why no reading can be taken."""
        if silence := self._watch.silence() or self._blindness():
            return Reason.SILENCE, silence
        if down := self._needed_links - self._device.links_up:
            return Reason.WAITING, f"for {' and '.join(sorted(down))}"
        # The first trial is at `start`, which moves nothing, so it need not wait for the guards.
        is_first = self._contact.state is Contact.FIRST and not self._cycle.readings
        awaited = self._watch.awaited(guards_too=not is_first)
        return (Reason.WAITING, awaited) if awaited else (None, "")

    def _forgive_blindness(self) -> None:
        """One more trial may make a mute read-back speak."""
        since = self._keeper.parked_since
        if since is None or self._interruption is not LoopState.PARKED:
            return
        if self._agenda.reached(since + PATIENCE):
            for belief in self._device.read_back.values():
                belief.blind_trials = min(belief.blind_trials, MOST_BLIND_TRIALS - 1)

    def _blindness(self) -> str | None:
        for name, belief in self._device.read_back.items():
            if belief.blind_trials >= MOST_BLIND_TRIALS and belief.source:
                cause = belief.source.problem or "check where it is read, or raise its timeout"
                return f"no reading of {name} read-back on {belief.source.config.place}; {cause}"
        return None

    def _derive_state(self, reason: Reason | None, detail: str) -> LoopState | None:
        """None lets the cycle run."""
        is_paused = reason is not None and reason.state == "paused"
        if not self._advises and self._has_linked():
            if self._watch.is_alarmed() or (reason is Reason.SILENCE and not self._departure):
                self._owe(self._watch.breach or detail)
            elif self._owes_safe() and self._is_debt_settled(reason, is_paused):
                self._standing.turn(Turn.ALARM_SETTLED)
                self._agenda.add(Remember({"owes_safe": False}))
        if self._departure:
            return LoopState.STOPPING
        if self._owes_safe():
            return LoopState.PARKED
        if self._hands.holds():
            return LoopState.YIELDING
        if is_paused:
            return LoopState.PAUSED
        return LoopState.WAITING if reason else None

    def _owe(self, cause: str) -> None:
        if not self._owes_safe():
            if self._keeper.parked_since is None:
                self._keeper.park(cause)
            self._agenda.add(Remember({"owes_safe": True}))
            self._standing.turn(Turn.ALARM)
        self._alarm = cause

    def _is_debt_settled(self, reason: Reason | None, is_paused: bool) -> bool:
        """Whether an alarm that is over lets go of the plant."""
        since = self._keeper.parked_since
        if since is None or not self._device.is_linked:
            return False
        if self._hands.holds() and self._hands.changed_at > since:
            return True
        if self._device.is_at(self._device.safe):
            return True
        if is_paused:
            return self._watch.vouches()
        return reason is None and self._agenda.reached(since + PATIENCE)

    def _become(self, state: LoopState | None) -> None:
        before, self._interruption = self._interruption, state
        if state is before:
            return
        self._cycle.interrupt()
        if state not in (None, LoopState.WAITING):
            self._standing.turn(Turn.NO_TRIAL)
        if state is LoopState.PAUSED:
            place = self._config.on_pause
            self._goal = self._goal_for(place) if self._trusts_best() else None
            self._goal_until = self._agenda.now if self._goal and place == "usual" else math.inf
        if before in (LoopState.PAUSED, LoopState.YIELDING):
            self._device.take_back()
        if state is None and self._keeper.parked_since is not None:
            # Nothing shows whether such a device has the safe setpoint, so it gets it once more.
            self._device_returned(self._device.unread)

    def _take_step(self, reason: Reason | None) -> None:
        state, keeper, watch = self._interruption, self._keeper, self._watch
        if state is None:
            self._cycle.advance(may_try=not self._advises)
        elif self._departure:
            self._depart(self._departure)
        elif self._advises:
            pass
        elif state is LoopState.PARKED:
            keeper.keep_safe(self._alarm, is_breached=bool(watch.breach))
        elif state is LoopState.YIELDING:
            keeper.let_go()
            if reason is Reason.MANUAL and self._lack()[0] is None:
                self._cycle.advance(may_try=False)
            else:
                self._cycle.interrupt()
        elif state is LoopState.PAUSED:
            self._rest()
        elif self._device.is_linked and watch.is_enabled and keeper.parked_since is None:
            keeper.find_footing()

    def _rest(self) -> None:
        place, keeper, watch = self._config.on_pause, self._keeper, self._watch
        if place == "hold":
            keeper.let_go()
            return
        vouches = watch.vouches()
        if vouches and self._agenda.reached(self._goal_until):
            self._goal = self._goal_for(place)
            self._goal_until = self._agenda.now + FOLLOW_EVERY
        goal = self._goal
        if goal and (vouches or self._device.shows(goal) or not watch.silence()):
            keeper.walk(goal, may_move=vouches)
        else:
            keeper.keep_safe("paused")

    def _depart(self, departure: Departure) -> None:
        if not self._trusts_best():
            departure.give_up_goal()
        if departure.is_over(owes_safe=self._owes_safe()):
            self._close_inquiry(now_or_never=True)
            if self._has_linked():
                self._agenda.add(Remember({"left_at": self._device.resting_place() or None}))
            departure.finish()
            self._interruption = LoopState.STOPPED

    def _answer_breach(self, cause: str) -> None:
        """A new breach is answered even when parked: someone may have moved the plant since."""
        is_on_trial = self._standing.state is Standing.ON_TRIAL
        if is_on_trial and self._keeper.parked_since is None and not self._inquiry:
            latest = {name: each.value for name, each in self._watch.sensors.items()}
            self._inquiry = Inquiry(self._agenda, self._device, latest, self.sight)
        self._keeper.park(cause, is_alarm=True)
        if not self._inquiry:
            self._agenda.add(Moved(self._device.safe))

    def _close_inquiry(self, *, now_or_never: bool) -> None:
        inquiry, is_calm = self._inquiry, not self._watch.breach
        if inquiry and inquiry.is_over(now_or_never=now_or_never, has_recovered=is_calm):
            self._inquiry = None
            self._blame.lay(inquiry)
            self._logbook.note_verdict()
            self._agenda.add(Moved(self._device.safe))

    def _delay(self) -> Obstacle:
        """Why trials do not run although they may."""
        return self._keeper.delay() if self.state in _MAY_BE_DELAYED else (None, "")

    def _announce(self, reason: Reason | None, detail: str) -> None:
        if (reason, detail) != self._announced and (reason or not self._is_between_waits()):
            self._announced = reason, detail
            self._agenda.add(Enter(reason, detail))

    def _is_between_waits(self) -> bool:
        """On the way from one wait to the next, the loop is not running yet."""
        is_lost = self.state is LoopState.LOCATING and self._device.footing() is not Knowledge.KNOWN
        return not self._advises and (is_lost or self.state is LoopState.PARKED)

    def _repeat_messages(self) -> None:
        refresh, state = self._config.refresh, self._interruption
        if self._device.links_up:
            self._polls.send()
        if not refresh or self._advises or state in (LoopState.PAUSED, LoopState.YIELDING):
            return
        if self._device.is_linked:
            self._device.refresh(is_parked=state is LoopState.PARKED)
