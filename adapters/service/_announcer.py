"""A loop's `status` and `best`."""

import asyncio
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from alspt_stream import Gain
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report._saving import (
    THE_READING,
    THE_START,
    THE_USUAL,
    Terms,
    no_saving,
    saving,
)
from alspt_stream.adapters.service._links import Board

# Published at every trial, these two would triple the traffic of a fast loop.
SECONDS_BETWEEN = 1.0


class Announcer:
    """`plant` gives the `setpoint` in force, and whatever else only the loop knows."""

    def __init__(
        self,
        config: LoopConfig,
        journal: Journal,
        board: Board,
        plant: Callable[[], dict[str, Any]],
    ) -> None:
        self.state: dict[str, Any] = {"state": "running"}
        self.ignored = self.commands = self.amended = 0
        self._config, self._journal, self._board = config, journal, board
        self._plant = plant
        self._published: dict[str, str] = {}
        self._events = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._promised = math.inf  # the shortest wait that the timer is known to keep
        self._findings: tuple[object, dict[str, Any]] = None, {}

    def status(self) -> dict[str, Any]:
        journal = self._journal
        counts = {
            "evaluations": journal.evaluations,
            "learnt": journal.counts.observed + journal.counts.history,
            "history": journal.counts.history,
            "changes": journal.changes,
            "amended": self.amended,
        }
        if self._findings[0] != counts:  # these take a millisecond, and change with a reading
            gain = journal.gain
            findings: dict[str, Any] = {
                "gain": gain and asdict(gain),
                "gain_withheld": None if gain else journal.gain_withheld,
                "held_back_by": list(journal.held_back_by),
                "fallback": journal.fallback,
                "response_time": journal.response_time,
            }
            self._findings = (
                counts,
                findings | {"saving": self._saving(gain, findings["gain_withheld"])},
            )
        return {
            **self.state,
            "mode": self._config.mode,
            **counts,
            "ignored": self.ignored,
            "commands": self.commands,
            **self._plant(),
            "context": journal.context,
            "usual": journal.usual,
            **self._findings[1],
            **self._board.facts(self._config),
        }

    def _saving(self, gain: Gain | None, withheld: str | None) -> str:
        config = self._config
        subject = config.objective.text if config.objective else THE_READING
        against = THE_USUAL if config.usuals or self._journal.follows_usual else THE_START
        terms = Terms(config.direction, config.unit or "", subject, against, timed=True)
        if gain:
            return saving(gain, terms).sentences
        return no_saving(terms, has_baseline=bool(config.baseline), reason=withheld)

    def best(self) -> dict[str, Any]:
        best, message = self._journal.best, dict[str, Any]()
        for key in ("params", "value", "uncertainty"):
            message[key] = best and getattr(best, key)
        if self._config.mode == "advise":
            here = self._plant()["setpoint"]
            expected = self._journal.predict(here) if here else None
            sign = 1 if self._config.direction == "maximize" else -1
            message["expected_gain"] = best and expected and sign * (best.value - expected.value)
        return message

    def soon(self, seconds: float = SECONDS_BETWEEN) -> None:
        """Publish what has changed, within so many seconds."""
        if seconds >= self._promised:
            return
        due, self._promised = self._events.time() + seconds, seconds
        if self._timer is None or self._timer.when() > due:
            if self._timer:
                self._timer.cancel()
            self._timer = self._events.call_at(due, self.now)

    def now(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer, self._promised = None, math.inf
        best, status = self.best(), self.status()
        if best["params"] or status["evaluations"] or status["learnt"]:
            self._publish("best", best)
        self._publish("status", status)

    def again(self) -> None:
        """Publish both, as a restarted broker may have forgotten them."""
        self._published.clear()
        self.now()

    def _publish(self, leaf: str, message: dict[str, Any]) -> None:
        payload = json.dumps(message)
        if self._published.get(leaf) != payload:
            self._published[leaf] = payload
            self._board.show(self._config, leaf, payload)
