"""The plant's actuators together: the messages that set them, and where they stand."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from string import Template

import numpy as np

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.service._supervisor.actions import NotTaken, Publish, Setpoint
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief, Knowledge

# Enough for any actuator, and few enough to drop the float error of 0.1 + 0.2.
WRITTEN_DIGITS = 12


class Device:
    def __init__(self, config: LoopConfig, agenda: Agenda) -> None:
        self._config, self._agenda, self._grid = config, agenda, config.grid
        self.safe = self._grid.safe
        self.beliefs = {
            name: Belief(param, config.timeout, agenda) for name, param in config.params.items()
        }
        self.read_back = {name: each for name, each in self.beliefs.items() if each.source}
        self.unread = [each for each in self.beliefs.values() if not each.source]
        self._limited = [each for each in self.beliefs.values() if each.max_move]
        self.is_linked = False
        self.written_at = -math.inf
        self.not_taken: list[str] = []
        """The parameters whose last write was found not to have been taken."""
        self._payloads: dict[str, str] = {}
        self._sent_at: dict[str, float] = {}

    def assume_start(self) -> None:
        """In a new journal, `start` says where the plant stands."""
        for name, belief in self.beliefs.items():
            belief.written, belief.is_assumed = self._grid.start[name], not belief.source

    def knowledge(self) -> Knowledge:
        return max([each.knowledge() for each in self.beliefs.values()])

    def footing(self) -> Knowledge:
        """As `knowledge`, but only of the actuators that have a `max_move` to keep."""
        return max([each.knowledge() for each in self._limited], default=Knowledge.KNOWN)

    def lost(self) -> dict[str, Belief]:
        return {
            name: each
            for name, each in self.beliefs.items()
            if each.max_move and each.knowledge() is Knowledge.UNKNOWN
        }

    def estimate(self) -> Setpoint:
        """Where it stands, as far as is known: as read back, or else as written."""
        guesses = {name: each.estimate() for name, each in self.beliefs.items()}
        return {name: guess for name, guess in guesses.items() if guess is not None}

    def written(self) -> dict[str, float | None]:
        return {name: each.written for name, each in self.beliefs.items()}

    def ignored_move(self) -> Setpoint | None:
        """What was written last, if the read-backs show no sign of it and it is still in reach."""
        written = {name: value for name, value in self.written().items() if value is not None}
        beliefs = self.beliefs.values()
        if len(written) < len(beliefs) or not any(each.ignores_write() for each in beliefs):
            return None
        return written if self.can_reach(written) else None

    def can_reach(self, setpoint: Setpoint) -> bool:
        return all(each.is_within_reach(setpoint[name]) for name, each in self.beliefs.items())

    def shows(self, setpoint: Setpoint) -> bool:
        return all(each.shows(setpoint[name]) for name, each in self.beliefs.items())

    def is_at(self, setpoint: Setpoint) -> bool:
        """It shows `setpoint`, and no write or doubt is outstanding."""
        return self.shows(setpoint) and self.knowledge() is Knowledge.KNOWN

    def is_unacknowledged(self) -> bool:
        return any(each.ticket is not None for each in self.beliefs.values())

    def changes(self, setpoint: Setpoint) -> list[str]:
        """The parameters whose message the device does not have yet, or has not taken."""
        payloads, beliefs = render(self._config, setpoint), self.beliefs
        return [
            name
            for name, payload in payloads.items()
            if payload != self._payloads.get(name) or not beliefs[name].shows(setpoint[name])
        ]

    def write(
        self, setpoint: Setpoint, names: Iterable[str] | None = None, *, on_trust: bool = False
    ) -> None:
        """Send the messages of `names`, or else of all parameters."""
        if not self.is_linked:
            return
        agenda, payloads = self._agenda, render(self._config, setpoint)
        params = self._config.params
        wanted = {(params[name].topic, payloads[name]) for name in names or self.beliefs}
        tickets: dict[tuple[str | None, str], int] = {}
        polls = []
        for name in self._grid.order(self.safe | self.estimate(), setpoint):
            param = params[name]
            if (message := (param.topic, payloads[name])) not in wanted:
                continue
            if message not in tickets:  # parameters may share one message
                tickets[message] = ticket = agenda.new_ticket()
                agenda.add(Publish(str(param.topic), payloads[name], param.retain, ticket))
            belief = self.beliefs[name]
            trusts = on_trust and belief.is_mute_at(setpoint[name])
            belief.write(setpoint[name], tickets[message], on_trust=trusts)
            self._payloads[name] = payloads[name]
            self._sent_at[name] = self.written_at = agenda.now
            if param.readback and (poll := param.readback.poll):
                polls.append((poll.topic, poll.payload))
        for request in dict.fromkeys(polls):
            agenda.add(Publish(*request))

    def go_back(self) -> None:
        """Write what is shown. That is in reach whether or not the last move was made."""
        self.write(self._grid.snap(self.safe | self.estimate()))
        for belief in self.read_back.values():
            belief.doubt()  # no echo will show when it has been taken

    def take_back(self) -> None:
        """Someone else may have moved it, so the next trial leaves no parameter out."""
        self._payloads.clear()
        for belief in self.read_back.values():
            belief.await_report()

    def check_taken(self, setpoint: Setpoint) -> None:
        """Report each read-back that does not show `setpoint`."""
        missed = {n: each for n, each in self.read_back.items() if not each.shows(setpoint[n])}
        is_new, self.not_taken = not self.not_taken, list(missed)
        if missed:
            shown = {name: each.reported for name, each in missed.items()}
            self._agenda.add(NotTaken({name: setpoint[name] for name in missed}, shown, is_new))

    def refresh(self, interval: float, *, is_parked: bool) -> None:
        """Send every message again once any has not been sent for `interval`.

        If each went at its own time, there might never be a gap of `min_interval` for a trial.
        """
        oldest = min(self._sent_at.values(), default=math.inf)
        if not self._agenda.reached(oldest + interval) or self.is_unacknowledged():
            return
        if is_parked:
            self.write(self.safe)
            return
        values = {name: each.to_refresh(self.safe[name]) for name, each in self.beliefs.items()}
        setpoint = {name: value for name, value in values.items() if value is not None}
        if len(setpoint) == len(values):
            self.write(self._grid.snap(setpoint))


def render(config: LoopConfig, setpoint: Mapping[str, float]) -> dict[str, str]:
    """The payload of each parameter."""
    texts = {name: _as_text(value) for name, value in setpoint.items()}
    return {
        name: texts[name]
        if param.payload == "$value"
        else Template(param.payload).substitute(texts, value=texts[name])
        for name, param in config.params.items()
    }


@lru_cache(maxsize=256)
def _as_text(value: float) -> str:
    return np.format_float_positional(value + 0.0, WRITTEN_DIGITS, fractional=False, trim="-")
