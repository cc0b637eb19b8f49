"""Brings the lasting part of an earlier release's snapshot to the form of the current one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alspt_stream._safety.hazards import Hazards, distances
from alspt_stream._storable import Array, dump, load


def migrated(lasting: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 2:
        lasting = _from_version_1(lasting)
    if version < 3:
        lasting = _from_version_2(lasting)
    return lasting


def _from_version_1(lasting: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had no context, limits, rules or baseline."""
    added = {"context": [], "limits": [], "rules": [], "baseline": 0.0}
    definition = lasting["definition"] | added
    hazards = lasting["hazards"] and load(_MarkedPoints, lasting["hazards"]).as_limits()
    contexts = dict.fromkeys(("context", "asked_context"), dump(np.empty(0)))
    news = {"baseline": None, "hazards": dump(hazards), "definition": definition}
    return lasting | contexts | news


def _from_version_2(lasting: dict[str, Any]) -> dict[str, Any]:
    """Version 2 had no time and no usual setpoint."""
    definition = lasting["definition"] | {"response_time": None}
    return lasting | {"definition": definition, "clock": {}, "usual": None}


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
