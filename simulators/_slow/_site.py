"""What the slow sites share: a clock, their own controller, and the twins that score a run."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice
from operator import add
from typing import Any, ClassVar

from alspt_stream.simulators._measures import Measures
from alspt_stream.simulators._simulator import Environment, Optimum
from alspt_stream.simulators._sites._site import Numbers, Site, SiteSettings
from alspt_stream.simulators._slow._controllers import Controller, tuned_trim
from alspt_stream.simulators._slow._motion import Moment, Twin

# The site has run this many readings under its own controller: whole days at most intervals.
_RUN_IN = 288

#: The stores after a tick, and the value and each output during it.
Tick = tuple[Sequence[Numbers], Sequence[Numbers]]


class SlowSiteSettings(SiteSettings):
    tuned: bool = False


class SlowSite(Site):
    """A site on which a setpoint goes on acting for many readings.

    It has no optimum for one environment. Two twins meet the same conditions and sensor errors
    instead: one under the site's own controller, and one under the reference, whose setpoint and
    value stand in `optimum`. With `tuned`, the site's own controller is the reference. That
    controller has already run the site for 288 readings when the first one is taken.
    """

    settings: SlowSiteSettings
    settings_model = SlowSiteSettings
    #: The seconds that a reading takes.
    interval: ClassVar[float]
    #: The steps of integration in a reading.
    ticks: ClassVar[int]
    #: What the site stores, roughly, before it is run in.
    first_stores: ClassVar[Sequence[float]]
    #: With a dead time, `_tick` gets the setpoints of so many readings ago after the present ones.
    dead_time: ClassVar[int] = 0
    #: The readings by which the value, and then each output, reaches its sensor late.
    late: ClassVar[Sequence[int]]
    #: For each limit, the parameter that an engineer would move to keep it, and which way.
    remedies: ClassVar[Sequence[tuple[str, int]]] = ()

    @staticmethod
    @abstractmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        """Advance by `dt` hours. It must take floats and arrays alike."""

    @staticmethod
    @abstractmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        """The site's own schedule, with the cushion that an operator would leave."""

    @property
    def _physics(self) -> Any:
        """The site's class. mypy reads this file under two names, so it cannot be typed as that."""
        return type(self)

    @property
    def usual(self) -> dict[str, float]:
        x = self._controller.setpoint(list(self.context.values()))
        return {name: float(each) for name, each in zip(self.bounds, x, strict=True)}

    @property
    def time(self) -> float:
        return self.steps * self.interval

    def measures(self) -> Measures:
        if not self.steps:
            return super().measures()
        gain, possible = self._gain_sum, self._possible_sum
        return replace(
            super().measures(),
            possible_saving=possible / self.steps,
            saving_share=gain / possible if possible > 0 else None,
            breach_rate=self._breaches / self.steps,
            gain=gain / self.steps,
            gain_share=gain / abs(self._usual_sum) if self._usual_sum else None,
            travel=self._travel_sum / self.steps,
        )

    def _set_up(self) -> None:
        super()._set_up()
        self._gain_sum = self._possible_sum = self._usual_sum = self._travel_sum = 0.0

    def _prepared(self, environments: Iterator[Environment]) -> Iterator[Environment]:
        site, trim = self._physics, tuned_trim(self.name)
        own = Controller(site, trim if self.settings.tuned else None)
        self._own = Twin(site, own, Moment(self.first_stores))
        for environment in islice(self.environments(), _RUN_IN):
            self._own.step(environment, [0.0] * len(self._errors))
        self._controller, self._moment = copy(own), self._own.moment
        reference = copy(own) if self.settings.tuned else Controller(site, trim)
        self._reference = Twin(site, reference, self._moment)
        return environments

    def _enter(self, environment: Environment) -> Optimum:
        #: The noise-free value of the next reading on the twin under the site's own controller.
        self.usual_value: float = self._own.step(environment, self._errors)[0]
        value = self._reference.step(environment, self._errors)[0]
        return Optimum(tuple(self._reference.moment.applied[-1]), value)

    def _evaluate(self, point: list[float]) -> Sequence[float]:
        return self._moment.after(self._physics, self._held(point), self.environment).results[-1]

    def _apply(self, point: list[float]) -> tuple[float, float]:
        x, before = self._held(point), self._moment.applied[-1]
        self._moment = self._moment.after(self._physics, x, self.environment)
        value, *outputs = self._moment.results[-1]
        self._breaches += self._breached(outputs)
        self._usual_sum += self.usual_value
        self._gain_sum += self._sign * (value - self.usual_value)
        self._possible_sum += self._sign * (self.optimum.value - self.usual_value)
        for new, old, (low, high) in zip(x, before, self._ranges, strict=True):
            self._travel_sum += abs(new - old) / (high - low) / len(x)

        shown_value, *shown_outputs = self._moment.shown(self._physics)
        self._follow(shown_outputs)
        errors = self._errors[2 * len(self.conditions) :]
        self._controller.observe(list(map(add, self._lagged, errors)))
        self._draw_errors()
        return shown_value, self._sign * (self.optimum.value - value)
