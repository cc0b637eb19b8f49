"""Notices a plant that does not follow the probes, and lengthens them until it does.

A clamp, a dead band, a coarse resolution that was never declared, or a way shut by a breach can
swallow every probe. The slope would then never be measured again.
"""

from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.live.probes import LEAST_PROBE, MAX_PROBE

# A move is swallowed when the plant makes less than this share of it. A slow actuator makes more.
SWALLOWED = 0.05
# The least probe grows slowly and shrinks fast, so that about one in five gets through.
GROWTH, SHRINKAGE = 1.2, 0.5


@dataclass(slots=True)
class Actuator:
    asked: Array | None = None  # the open proposal
    last: tuple[Array, Array] | None = None  # the one before, as asked and as applied
    least: Array | None = None  # the shortest probe on each axis; None while all get through

    def lengthened(self, offset: Array) -> Array:
        if self.least is None:
            return offset
        longer: Array = np.sign(offset) * np.maximum(np.abs(offset), self.least)
        return longer

    def observe(self, applied: Array) -> None:
        asked, last = self.asked, self.last
        if asked is None:
            return
        self.asked, self.last = None, (asked, applied)
        as_asked = applied is asked or np.array_equal(applied, asked)
        if last is None or (as_asked and self.least is None):
            return
        wanted, made = np.abs(asked - last[0]), np.abs(applied - last[1])
        least = np.zeros(len(asked)) if self.least is None else self.least
        grown = np.minimum(GROWTH * np.maximum(least, wanted / 2), MAX_PROBE)
        revised = np.where(made < SWALLOWED * wanted, grown, SHRINKAGE * least)
        least = np.where(wanted > LEAST_PROBE, revised, least)
        self.least = least if least.max() > LEAST_PROBE else None

    def within_reach(self, centre: Array) -> Array | None:
        """`centre`, brought back to the plant on each axis where even the longest probe fails."""
        if self.least is None or self.last is None:
            return None
        applied = self.last[1]
        lost = (self.least == MAX_PROBE) & (np.abs(centre - applied) > MAX_PROBE / 2)
        return np.where(lost, applied, centre) if lost.any() else None
