"""The site's own controller, and the reference that improves on it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from operator import mul
from typing import TYPE_CHECKING

from alspt_stream.simulators._sites._site import Numbers
from alspt_stream.simulators._slow._arithmetic import clamp, positive

if TYPE_CHECKING:
    from alspt_stream.simulators._slow._site import SlowSite


@dataclass(frozen=True)
class Trim:
    """What the reference adds to the site's own setpoints: a schedule, and feedback on the limits.

    As a share of each parameter's range, it is `weights` · (1, z, p, p̄). Here z is the context,
    from −1 to 1, and p = max(1 − margin / band, 0) is the pressure on each end of each limit. Its
    running mean p̄ does the work of an integral, but cannot wind up while others set the plant.
    """

    weights: Sequence[Sequence[Numbers]]
    bands: Sequence[Numbers]
    #: The readings over which p̄ is taken.
    memory: Numbers


@cache
def tuned_trim(name: str) -> Trim:
    """The trim that benchmarks/slow_references.py found for a site."""
    stored = files("alspt_stream.simulators._slow") / "_references.json"
    return Trim(**json.loads(stored.read_text(encoding="utf-8"))[name])


class Controller:
    """Sets a site from what its sensors show. Without a trim it is the site's own controller."""

    def __init__(self, site: "type[SlowSite]", trim: Trim | None = None) -> None:
        self._site, self._trim = site, trim
        self._pressures: list[Numbers] = [0.0] * len(trim.bands) if trim else []
        self._means = self._pressures

    def setpoint(self, context: Sequence[Numbers]) -> list[Numbers]:
        site = self._site
        x, ranges = site._usual(context), site.parameters.values()
        if self._trim:
            scaled = (
                (2 * value - each.low - each.high) / (each.high - each.low)
                for value, each in zip(context, site.conditions.values(), strict=True)
            )
            terms = (1.0, *scaled, *self._pressures, *self._means)
            x = [
                own + (high - low) * sum(map(mul, row, terms))
                for own, row, (low, high, _) in zip(x, self._trim.weights, ranges, strict=True)
            ]
        return [clamp(each, low, high) for each, (low, high, _) in zip(x, ranges, strict=True)]

    def observe(self, outputs: Sequence[Numbers]) -> None:
        if trim := self._trim:
            margins = zip(self._site._margins(outputs), trim.bands, strict=True)
            self._pressures = [positive(1 - margin / band) for margin, band in margins]
            self._means = [
                mean + (pressure - mean) / trim.memory
                for mean, pressure in zip(self._means, self._pressures, strict=True)
            ]
