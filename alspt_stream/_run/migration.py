"""Brings the lasting part of an earlier release's snapshot to the form of the current one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from alspt_stream._model.readings import History, Reading
from alspt_stream._model.screen import Screen
from alspt_stream._safety.hazards import Hazards, distances
from alspt_stream._storable import Array, dump, load


def migrated(lasting: dict[str, Any], working: Any, version: int) -> dict[str, Any]:
    if version < 2:
        lasting = _from_version_1(lasting)
    if version < 3:
        lasting = _from_version_2(lasting, working if version == 2 else None)
    return lasting


def _from_version_1(lasting: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had no context, limits, rules or baseline."""
    added = {"context": [], "limits": [], "rules": [], "baseline": 0.0}
    definition = lasting["definition"] | added
    hazards = lasting["hazards"] and load(_MarkedPoints, lasting["hazards"]).as_limits()
    contexts = dict.fromkeys(("context", "asked_context"), dump(np.empty(0)))
    news = {"baseline": None, "hazards": dump(hazards), "definition": definition}
    return lasting | contexts | news


def _from_version_2(lasting: dict[str, Any], working: Any) -> dict[str, Any]:
    """Version 2 had no time and no usual setpoint, and kept readings in the working part only."""
    definition = lasting["definition"] | {"response_time": None}
    sizes = [len(definition[key]) for key in ("params", "context", "limits")]
    history, screen = History.empty(*sizes), Screen.unread(*sizes[1:])
    if working is not None and definition["strategy"]["name"] == "live":
        limits = [(-math.inf, math.inf)] * sizes[2]
        for reading in _logged_readings(working["plant"], load(_Tracker, working["tracker"]).start):
            screen.take(reading, limits, history)
            history.append(reading)
        screen.faults = [None] * sizes[2]
    kept = {"history": dump(history), "screen": dump(screen), "slow": False, "inherited": True}
    return lasting | kept | {"definition": definition, "clock": {}, "usual": None, "leash": {}}


@dataclass
class _Tracker:
    start: Array


@dataclass
class _Log:
    """A row of version 2 had the value at 0, a serial number at 3, and the inputs from 9 on."""

    rows: Array
    count: int

    @classmethod
    def by_serial(cls, monitor: dict[str, Any]) -> dict[float, Array]:
        log = load(cls, monitor["estimator"]["log"])
        return {row[3]: row for row in log.rows[: log.count]}


def _logged_readings(plant: dict[str, Any], start: Array) -> Iterator[Reading]:
    logs, last = [_Log.by_serial(limit["monitor"]) for limit in plant["limits"]], -math.inf
    for serial, row in _Log.by_serial(plant["objective"]).items():
        outputs = np.array([log[serial][0] if serial in log else math.nan for log in logs])
        point, context = np.split(row[9:], [len(start)])
        seconds, last = math.nan if serial == last + 1 else math.inf, serial
        yield Reading(point, float(row[0]), context, outputs, start, seconds)


@dataclass
class _MarkedPoints:
    """Version 1 kept the points that were unsafe and safe, where later ones keep limits."""

    unsafe: Array
    safe: Array

    def as_limits(self) -> Hazards:
        hazards = Hazards()
        for breach in self.unsafe:
            nearest = list(self.safe[distances(self.safe, breach).argsort()[:4]])
            hazards.add_breach(breach, nearest, None)
            for safe in nearest:
                if not hazards.contradicts(safe):
                    hazards.add_safe(safe, np.zeros(len(safe)))
            hazards.streak = 0
        for boundary in hazards.boundaries:
            boundary.spare(list(self.safe))
        return hazards
