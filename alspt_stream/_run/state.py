"""All that a run holds, and how its setpoints and conditions look from outside and from within."""

from collections.abc import Sequence

import numpy as np

from alspt_stream._gain.baseline import Baseline
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.screen import Screen
from alspt_stream._run.clock import Clock
from alspt_stream._run.ledger import ToldTrial, TrialLedger
from alspt_stream._run.route import Leg, Route
from alspt_stream._run.setup import Setup
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array
from alspt_stream._strategies import STRATEGIES
from alspt_stream._strategies.base import Optimum, Strategy
from alspt_stream._trial import Trial

# A reading from more than this many ranges outside the bounds says nothing about the inside.
FARTHEST = 10.0


class RunState:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        space, sensors = setup.space, setup.sensors
        contexts, indicators = len(sensors.context_names), setup.modes.indicators
        self.domain = Domain(
            space,
            contexts,
            sensors.ranges,
            setup.rules,
            setup.home,
            setup.response_time,
            indicators,
        )
        self.route = Route(setup, self.domain)
        self.history = History.empty(space.dimensions, contexts, len(sensors.limits), indicators)
        self.screen = Screen.unread(contexts, len(sensors.limits))
        self.strategy = self.first_strategy()
        self.baseline = Baseline.begin(setup.seed, contexts) if setup.baseline else None
        self.clock, self.ledger = Clock(), TrialLedger()
        self.usual: Array | None = None  # as the caller last gave it
        self.issued = self.evaluations = self.changes = 0
        self.context = sensors.no_context  # the latest, from any call
        self.asked_context = sensors.no_context  # that of the pending trial
        self.pending: Trial | None = None
        self.leg: Leg | None = None  # the pending trial, as the route gave it
        self.latest: tuple[Array, float] | None = None  # the last good reading since a change
        # The best and the archive from before the strategy had to start afresh. They stand until
        # the next good reading.
        self.inherited: tuple[Optimum, list[Optimum]] | None = None

    def first_strategy(self) -> Strategy:
        given = self.setup.start is not None or self.domain.ruled
        return self.new_strategy(self.domain.usual if given else None, ())

    def new_strategy(self, start: Array | None, remembered: Sequence[Optimum]) -> Strategy:
        settings, rng = self.setup.settings, np.random.default_rng(self.setup.seed)
        return STRATEGIES[settings.name](
            settings, self.domain, self.history, rng, start, remembered
        )

    def set_usual(self, x: Array) -> None:
        """`home` follows the site's own controller, as far as the bounds and rules allow."""
        space = self.setup.space
        self.usual, self.route.home = x, space.snap(x)
        if self.domain.ruled:
            self.route.home = self.domain.nearest(self.route.home)
        self.domain.usual, self.domain.follows_usual = space.to_point(self.route.home), True

    def last_usual(self) -> Array:
        """As the caller gave it, before it was brought inside the bounds and rules."""
        modes, numbers = self.setup.modes, self.setup.home if self.usual is None else self.usual
        return modes.join(numbers, modes.mode(self.whole_usual()))

    def expect(self) -> None:
        """Tell the strategy the latest conditions, as far as they are believed."""
        if self.domain.contexts:
            self.strategy.expect(self.conditions(self.screen.usable(self.context)))

    def _params(self, x: Array) -> dict[str, float]:
        return self.setup.whole.to_params(self.whole(x))

    def _point_of(self, entry: ToldTrial) -> Array:
        return self.setup.space.to_point(self.setup.modes.numbers(np.array(entry.x)))

    # What follows is plain without choices. `ChoosingRun` replaces it.

    def whole(self, x: Array) -> Array:
        """The setpoint as the caller sees it."""
        return x

    def whole_usual(self) -> Array:
        return self.route.home

    def conditions(self, context: Array) -> Array:
        """The context as the strategy sees it."""
        return context

    def _usual_conditions(self, context: Array) -> Array:
        return context

    def _complete(self, reading: Reading) -> None:
        """Add to a reading what the layer knows, before it is kept."""

    def _least_visit(self) -> int | None:
        """The readings that a visit must last, or None if none can be made now."""
        return 1

    def _has_arrived(self) -> bool:
        """Whether all but the numbers is as usual."""
        return True

    def _is_in_force(self, entry: ToldTrial) -> bool:
        """Whether a trial differs from those of now in its numbers alone."""
        return True

    def _distance_from_usual(self, reading: Reading) -> float:
        return float(np.abs(reading.point - self.domain.snap(self.domain.usual)).max())

    def _usual_is_safe(self) -> bool:
        point = self.domain.usual
        if self.domain.endangers(point):
            return False
        if not (self.domain.limits and self.strategy.learns):
            return True
        forecast = self.strategy.forecast(point, self.conditions(self.screen.usable(self.context)))
        return forecast is not None and forecast.keeps_limits


def is_near(point: Array) -> bool:
    return bool(np.abs(point - 0.5).max() <= FARTHEST)
