"""Leaves the plant as `on_stop` says, within a service manager's patience."""

from collections.abc import Mapping

from alspt_stream.adapters.service._supervisor.actions import Finished, Setpoint, Warn
from alspt_stream.adapters.service._supervisor.parts import Parts

# The last step of a walk to the goal is due within this long,
LONGEST_WALK = 30.0
# and its confirmation within this much more. Otherwise the plant gets the safe setpoint.
LAST_STEP = 5.0
MOST_STEPS = 1000
# A walk is given up if a link is down this long after the stop began, or at any later time.
LONGEST_OUTAGE = 2.0
# How long the safe setpoint may take to be confirmed. A slow read-back extends it.
LEAST_PATIENCE, MOST_PATIENCE = 10.0, 45.0


class Departure:
    def __init__(self, parts: Parts, goal: Setpoint | None) -> None:
        """Without a `goal` to walk to, the plant gets the safe setpoint."""
        config, agenda, self._watch, device, keeper, hands = parts
        self._config, self._agenda, self._device, self._keeper = config, agenda, device, keeper
        self._holds = config.on_stop == "hold" or config.mode == "advise" or hands.holds()
        self._goal = goal
        self._began, self._is_planned = agenda.now, False
        self._deadline: float | None = None
        self._failure: str | None = None
        timeouts = [p.source.timeout or 0 for p in config.params.values() if p.source]
        waits = [each.report_wait for each in device.read_back.values()]
        self._patience = min(max([LEAST_PATIENCE, *timeouts, *waits]), MOST_PATIENCE)
        keeper.repeat_quickly()

    def give_up_goal(self) -> None:
        self._goal = None

    def is_over(self, *, owes_safe: bool) -> bool:
        """Take the next step. An alarm's safe setpoint is seen through, even under "hold"."""
        device = self._device
        if self._holds and not owes_safe:
            is_late = self._agenda.reached(self._began + LEAST_PATIENCE)
            return is_late or not device.is_unacknowledged()
        if self._goal and not self._holds:
            if self._keeper.walk(self._goal, may_move=self._may_walk(self._goal)):
                return True
            allowed = LONGEST_WALK + LAST_STEP if device.is_linked else LONGEST_OUTAGE
            if self._goal and not self._agenda.reached(self._began + allowed):
                return False
            self._goal = None
        return self._park()

    def deadlines(self) -> list[float]:
        waits = LONGEST_OUTAGE, LEAST_PATIENCE, LONGEST_WALK + LAST_STEP
        return [self._deadline or self._began, *(self._began + each for each in waits)]

    def finish(self) -> None:
        self._agenda.add(Finished(self._failure))

    def _may_walk(self, goal: Setpoint) -> bool:
        config, device = self._config, self._device
        if not self._is_planned and len(here := device.estimate()) == len(goal):
            pace = max(config.pace, config.write_gap)
            steps = min(LONGEST_WALK / pace + 1, MOST_STEPS) if pace else MOST_STEPS
            self._is_planned = True
            if not config.grid.leads_to(here, goal, most_steps=int(steps)):
                self._goal = None
        if self._watch.silence() or device.allowed_at > self._began + LONGEST_WALK:
            self._goal = None
        return self._goal is not None and self._watch.vouches()

    def _park(self) -> bool:
        device, keeper = self._device, self._keeper
        if self._deadline is None:
            self._deadline = self._agenda.now + self._patience
            if not self._holds:
                keeper.park("stopping")
        is_safe, watch = keeper.keep_safe("stopping"), self._watch
        # A device that is slower to reconnect than this loop would miss the write.
        is_awaited = bool(device.unread) and watch.is_overdue() and not watch.silence()
        if (is_awaited or not is_safe) and not self._agenda.reached(self._deadline):
            return False
        safe = self._in_words(device.safe)
        if is_safe:
            if device.unread and (watch.is_overdue() or watch.silence()):
                what = "the safe setpoint was delivered, but a silent device may have missed it"
                self._agenda.add(Warn(what, details={"setpoint": device.safe}))
        elif not device.is_linked or any(b.ticket or not b.is_assumed for b in device.unread):
            links = " and ".join(sorted(device.links - device.links_up or device.links))
            self._failure = f"{links} never took the last setpoint, {safe}"
        elif not device.shows(device.safe):
            shown = {name: each.reported for name, each in device.read_back.items()}
            unconfirmed = f"the read-back has not confirmed the safe setpoint, {safe}"
            self._failure = f"{unconfirmed}; it last showed {self._in_words(shown)}"
        return True

    def _in_words(self, setpoint: Mapping[str, float | None]) -> str:
        named = self._config.named(setpoint).items()
        return ", ".join(f"{name} = {'nothing' if x is None else x}" for name, x in named)
