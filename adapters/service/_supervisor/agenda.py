"""The supervisor's time, and the list on which its parts note their actions."""

import math
from collections.abc import Iterable

from alspt_stream.adapters.service._supervisor.actions import Action, Flush, SetTimer

# An event that comes this long after the timer was due shows that the process was held up.
LATEST_TIMER = 0.25


class Agenda:
    """The time of the present event, and the actions that it has brought about so far."""

    def __init__(self) -> None:
        self.now = -math.inf
        self._actions: list[Action] = []
        self._tickets = 0
        self._timer = math.inf
        self._attended_until = -math.inf
        self._catch_up: int | None = None

    @property
    def is_behind(self) -> bool:
        """Messages that came while the process was held up may still be unread."""
        return self._catch_up is not None

    def begin(self, now: float, *, is_linked: bool) -> None:
        """Take an event's time. After a hold-up, no wait ends until the backlog has been read."""
        self.now = now
        if not is_linked:
            self._catch_up = None
        elif now > self._timer + LATEST_TIMER and self._catch_up is None:
            self._catch_up, self._timer = self.new_ticket(), math.inf
            self.add(Flush(self._catch_up))
        if self._catch_up is None:
            self._attended_until = now

    def acknowledged(self, ticket: int) -> None:
        if ticket == self._catch_up:
            self._catch_up, self._attended_until = None, self.now

    def add(self, action: Action) -> None:
        self._actions.append(action)

    def new_ticket(self) -> int:
        self._tickets += 1
        return self._tickets

    def reached(self, time: float) -> bool:
        """Whether `time` has come. Whoever waits for it lists it among its `deadlines`."""
        return time <= self._attended_until

    def timer_expired(self) -> None:
        self._timer = math.inf

    def close(self, deadlines: Iterable[float] = ()) -> list[Action]:
        """Hand over the actions, with a timer for the next deadline.

        A timer that is now too early is left, as that costs less.
        """
        now, soonest = self.now, self._timer
        for each in deadlines:
            if now < each < soonest:
                soonest = each
        if soonest < self._timer:
            self._timer = soonest
            self.add(SetTimer(soonest))
        actions, self._actions = self._actions, []
        return actions
