"""The plant's actuators together: the writes that set them, and where they stand."""

import math
from collections.abc import Callable, Iterable, Mapping
from string import Template
from typing import Any

from alspt_stream.adapters._config import DAY, LoopConfig
from alspt_stream.adapters.service._supervisor.actions import (
    NotTaken,
    Poll,
    Remember,
    Setpoint,
    Write,
)
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief, Knowledge


class Device:
    """`usual` gives the site's own setpoint, for each parameter of which that is known."""

    def __init__(
        self,
        config: LoopConfig,
        agenda: Agenda,
        memory: Mapping[str, Any],
        usual: Callable[[], Setpoint],
    ) -> None:
        self._config, self._agenda, self._grid = config, agenda, config.grid
        params = config.params
        self.beliefs = {name: Belief(each, config.timeout, agenda) for name, each in params.items()}
        self.read_back = {name: each for name, each in self.beliefs.items() if each.source}
        self.unread = [each for each in self.beliefs.values() if not each.source]
        self._limited = [each for each in self.beliefs.values() if each.max_move]
        self._links_of = {
            name: {each.link for each in (config.targets.get(name), params[name].source) if each}
            for name in params
        }
        self.links = set[str]().union(*self._links_of.values())
        self.links_up: set[str] = set()
        """All of the loop's links that are up, be they its own or not."""
        self._following = [name for name, each in params.items() if each.safe == "usual"]
        self._usual, self._earlier_usual = usual, memory.get("usual") or {}
        self.safe = self.safe_now()
        """It stays as it is between two calls of `Keeper.park`."""
        self.written_at, self.writes = -math.inf, 0
        self.allowed_at = (config.write_gap and memory.get("next_write_at")) or -math.inf
        """When `writes_per_day` next allows a write. The safe setpoint does not ask."""
        self.not_taken: list[str] = []
        """The parameters whose last write was found not to have been taken."""
        self._messages = {name: each.message(name) for name, each in params.items()}
        self._carried = {
            n: Template(text).get_identifiers() for n, (_, text) in self._messages.items()
        }
        self._sent: dict[str, Setpoint] = {}
        self._sent_at: dict[str, float] = {}
        for name, value in (*self.safe.items(), *(memory.get("stepped_to") or {}).items()):
            if name in self.beliefs:
                self.beliefs[name].last_writes.append(value)
        for key, was_seen in (("asked", False), ("left_at", True)):
            for name, value in (memory.get(key) or {}).items():
                self.beliefs[name].recall(value, was_seen=was_seen)

    @property
    def is_linked(self) -> bool:
        return self.links <= self.links_up

    def on(self, link: str) -> list[Belief]:
        """The actuators that are written or read over this link."""
        return [self.beliefs[name] for name, links in self._links_of.items() if link in links]

    def safe_now(self) -> Setpoint:
        if not self._following:
            return self._grid.safe
        usual = self._earlier_usual | self._usual()
        return self._grid.snap(
            self._grid.safe | {n: usual[n] for n in self._following if n in usual}
        )

    def usual_now(self) -> Setpoint:
        usual = self._earlier_usual | self._usual()
        return self._grid.snap(
            self._grid.start | {n: usual[n] for n in usual.keys() & self._config.usuals}
        )

    def assume_start(self) -> None:
        """In a new journal, `start` says where the plant stands."""
        for name, belief in self.beliefs.items():
            belief.assume(self._grid.start[name])

    def limit_wait(self) -> None:
        """Neither many safe writes nor a clock that was set back put trials off beyond a day."""
        self.allowed_at = min(self.allowed_at, self._agenda.now + DAY)

    def may_write(self) -> bool:
        return self._agenda.reached(self.allowed_at)

    def knowledge(self) -> Knowledge:
        return max([each.knowledge() for each in self.beliefs.values()])

    def footing(self) -> Knowledge:
        """As `knowledge`, but only of the actuators that have a `max_move` to keep."""
        return max([each.footing() for each in self._limited], default=Knowledge.KNOWN)

    def lost(self) -> dict[str, Belief]:
        return {
            name: each
            for name, each in self.beliefs.items()
            if each.max_move and each.footing() is Knowledge.UNKNOWN
        }

    def estimate(self) -> Setpoint:
        """Where it stands, as far as is known: as read back, or else as written."""
        guesses = {name: each.estimate() for name, each in self.beliefs.items()}
        return {name: guess for name, guess in guesses.items() if guess is not None}

    def position(self) -> Setpoint | None:
        places = {name: each.position() for name, each in self.beliefs.items()}
        known = {name: place for name, place in places.items() if place is not None}
        return known if len(known) == len(places) else None

    def resting_place(self) -> Setpoint:
        places = {name: each.resting_place() for name, each in self.read_back.items()}
        return {name: place for name, place in places.items() if place is not None}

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

    def is_seen_at(self, setpoint: Setpoint) -> bool:
        """As `is_at`, and by the very samples of the present event, so no write is needed."""
        is_current = all(each.heard_at == self._agenda.now for each in self.beliefs.values())
        return is_current and self.written() == setpoint and self.is_at(setpoint)

    def is_unacknowledged(self) -> bool:
        return any(each.ticket is not None for each in self.beliefs.values())

    def changes(self, setpoint: Setpoint) -> list[str]:
        """The parameters whose write the device does not have yet, or has not taken."""

        def has(name: str, belief: Belief) -> bool:
            if self._config.writes_per_day and belief.source:
                return belief.shows(setpoint[name])  # writes are too scarce to send it anyway
            sent = self._sent.get(name, {})
            is_sent = all(sent.get(each) == setpoint[each] for each in self._carried[name])
            return is_sent and belief.shows(setpoint[name])

        return [name for name, belief in self.beliefs.items() if not has(name, belief)]

    def unconfirmed(self, setpoint: Setpoint) -> list[str]:
        """The parameters that can be written now, less those that a read-back shows so."""
        shown = {name for name, each in self.read_back.items() if each.shows(setpoint[name])}
        return [name for name in self._writable(self.beliefs) if name not in shown]

    def _writable(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._config.params[name].link in self.links_up]

    def write(
        self, setpoint: Setpoint, names: Iterable[str] | None = None, *, on_trust: bool = False
    ) -> None:
        """Write `names`, or else all parameters, as far as their links are up."""
        wanted = {self._messages[name] for name in self._writable(names or self.beliefs)}
        if not wanted:
            return
        agenda, is_safe = self._agenda, setpoint == self.safe
        if not is_safe:
            self._count_write()  # first, so that a crash cannot undo the count
        tickets: dict[tuple[str, str], int] = {}
        polls = []
        for name in self._grid.order(self.safe | self.estimate(), setpoint):
            if (message := self._messages[name]) not in wanted:
                continue
            if message not in tickets:  # parameters may share one message
                tickets[message] = ticket = agenda.new_ticket()
                agenda.add(Write(name, setpoint, ticket))
            belief = self.beliefs[name]
            trusts = on_trust and belief.is_mute_at(setpoint[name])
            belief.write(setpoint[name], tickets[message], on_trust=trusts)
            self._sent[name] = setpoint
            self._sent_at[name] = self.written_at = agenda.now
            if belief.source and (poll := belief.source.config.poll):
                polls.append(poll)
        for request in {(each.topic, each.payload): each for each in polls}.values():
            agenda.add(Poll(request))
        if is_safe:
            self._count_write()

    def _count_write(self) -> None:
        self.writes += 1
        if gap := self._config.write_gap:
            self.allowed_at = max(self.allowed_at, self._agenda.now) + gap
            self.limit_wait()
            self._agenda.add(Remember({"next_write_at": self.allowed_at}))

    def go_back(self) -> None:
        """Write what is shown. That is in reach whether or not the last move was made."""
        self.write(self._grid.snap(self.safe | self.estimate()))
        for belief in self.read_back.values():
            belief.doubt()  # no echo will show when it has been taken

    def take_back(self) -> None:
        """Someone else may have moved it, so the next trial leaves no parameter out."""
        self._sent.clear()
        for belief in self.read_back.values():
            belief.await_report()

    def check_taken(self, setpoint: Setpoint) -> None:
        """Report each read-back that does not show `setpoint`."""
        missed = {n: each for n, each in self.read_back.items() if not each.shows(setpoint[n])}
        is_new, self.not_taken = not self.not_taken, list(missed)
        if missed:
            shown = {name: each.reported for name, each in missed.items()}
            self._agenda.add(NotTaken({name: setpoint[name] for name in missed}, shown, is_new))

    def deadlines(self) -> list[float]:
        times = [self.allowed_at, self._refresh_at()]
        for belief in self.read_back.values():
            times += belief.deadlines()
        return times

    def _refresh_at(self) -> float:
        interval = self._config.refresh
        return min(self._sent_at.values()) + interval if interval and self._sent_at else math.inf

    def refresh(self, *, is_parked: bool) -> None:
        """Send every message again once any has not been sent for the time of `refresh`.

        If each went at its own time, there might never be a gap of `min_interval` for a trial.
        """
        if not self._agenda.reached(self._refresh_at()) or self.is_unacknowledged():
            return
        if is_parked:
            self.write(self.safe)
            return
        values = {name: each.to_refresh(self.safe[name]) for name, each in self.beliefs.items()}
        setpoint = {name: value for name, value in values.items() if value is not None}
        if len(setpoint) == len(values):
            self.write(self._grid.snap(setpoint))
