"""How a slow site moves through time, under any setpoints or under a controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add
from typing import TYPE_CHECKING, NamedTuple

from alspt_stream.simulators._simulator import Environment
from alspt_stream.simulators._sites._site import Numbers
from alspt_stream.simulators._slow._controllers import Controller

if TYPE_CHECKING:
    from alspt_stream.simulators._slow._site import SlowSite


class Moment(NamedTuple):
    """All that a site carries from one reading to the next."""

    stores: Sequence[Numbers]
    #: The latest setpoints, oldest first, as far back as the dead time reaches.
    applied: tuple[Sequence[Numbers], ...] = ()
    #: The value and the outputs of the latest readings, as far back as a sensor is late.
    results: tuple[Sequence[Numbers], ...] = ()

    def after(
        self, site: "type[SlowSite]", x: Sequence[Numbers], environment: Environment
    ) -> "Moment":
        """One reading later. Its results are means over the interval."""
        applied = (*self.applied, x)[-1 - site.dead_time :]
        conditions = [environment[name] for name in (*site.conditions, *site.unmeasured)]
        drives = (*x, *applied[0]) if site.dead_time else x
        stores, hours, ticks = self.stores, site.interval / 3600 / site.ticks, []
        for _ in range(site.ticks):
            stores, result = site._tick(stores, drives, conditions, environment["wear"], hours)
            ticks.append(result)
        means = [sum(column) / site.ticks for column in zip(*ticks, strict=True)]
        return Moment(stores, applied, (*self.results, means)[-1 - max(site.late) :])

    def shown(self, site: "type[SlowSite]") -> list[Numbers]:
        """The value and the outputs that have reached the sensors."""
        newest = len(self.results) - 1
        return [self.results[max(newest - late, 0)][n] for n, late in enumerate(site.late)]


@dataclass
class Twin:
    """A copy of a site that a controller runs."""

    site: "type[SlowSite]"
    controller: Controller
    moment: Moment

    def step(self, environment: Environment, errors: Sequence[Numbers]) -> Sequence[Numbers]:
        """Take a reading, with these errors of the sensors. Returns the value and the outputs."""
        site, size = self.site, len(self.site.conditions)
        x = self.controller.setpoint(list(map(add, environment["at_ask"], errors[:size])))
        self.moment = self.moment.after(site, x, environment)
        self.controller.observe(list(map(add, self.moment.shown(site)[1:], errors[2 * size :])))
        return self.moment.results[-1]
