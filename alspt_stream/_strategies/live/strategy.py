"""Takes the optimizer's calls, and gives them to the routine that suits the plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alspt_stream._model.conditions import Conditions
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response.dynamics import Lead
from alspt_stream._model.response.quickness import ROWS
from alspt_stream._model.response.response import SETTLED
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Findings, Forecast, Optimum, Signal, Strategy
from alspt_stream._strategies.live.quick.errands import QuickState
from alspt_stream._strategies.live.quick.routine import Quick
from alspt_stream._strategies.live.referee import FIRST_TEST, YOUNG, Referee
from alspt_stream._strategies.live.settings import LiveSettings
from alspt_stream._strategies.live.slow.routine import Slow, SlowState
from alspt_stream._trial import Purpose

# Conditions more than this share of the range seen outside it get no recommendation.
FAMILIAR_RANGES = 0.3
# A hint of no more readings than this says that the plant is quick.
QUICK_HINT = 4
# The bank of lags spans a response of so many rows. A longer one has several readings to a row.
SPANNED = 150
# The log-odds that a hint of slowness is worth, or a dead time that the model has found. So is a
# usual setpoint: with a schedule to follow, the slow routine loses little on a quick plant.
DOUBT = 6.0
# Before the first trial, a row counts towards that only if the setpoint moved within so many.
MOVED_WITHIN = 16
# The model of the response has 16 weights for each parameter, and costs the cube of their number.
MAX_SLOW_PARAMETERS = 64


@dataclass(slots=True)
class LiveState:
    rng: Random
    start: Array | None  # None for the usual setpoint
    quick: QuickState  # it knows nothing but the conditions while `slow` has the plant
    slow: SlowState | None
    referee: Referee
    started: bool = False
    overruled: bool = False  # the hint has been
    late: bool = False  # results have come so, or are to


class Live(Strategy):
    settings_type = LiveSettings
    version = 4
    learns = True
    state: LiveState

    def __init__(
        self,
        settings: LiveSettings,
        domain: Domain,
        history: History,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        self._settings, self._domain, self._history = settings, domain, history
        if start is not None and np.array_equal(start, domain.usual):
            start = None
        centre = domain.snap(domain.usual) if start is None else start
        quick = QuickState.at(centre, domain, settings.noise)
        quick.explorer.remember([top.point for top in remembered], centre)
        self.state = LiveState(rng, start, quick, None, Referee())
        hint = domain.response_time
        if self._may_be_slow and (hint or (hint is None and (domain.contexts or domain.limits))):
            self.state.slow = SlowState.at(centre - domain.usual, domain, rng)

    @property
    def _may_be_slow(self) -> bool:
        return self._domain.dimensions <= MAX_SLOW_PARAMETERS

    @property
    def _conditions(self) -> Conditions:
        return self.state.quick.known.conditions

    @property
    def _quick(self) -> Quick:
        state, exploration = self.state, self._settings.exploration
        return Quick(state.quick, self._history, self._domain, exploration, state.rng)

    @property
    def _routine(self) -> Quick | Slow:
        state = self.state
        if state.slow is None:
            return self._quick
        return Slow(state.slow, self._conditions, self._history, self._domain, state.rng)

    def expect(self, context: Array) -> None:
        self._conditions.expect(context)

    def propose(self) -> tuple[Array, Purpose]:
        state, domain = self.state, self._domain
        if state.started:
            return self._routine.propose()
        state.started = True
        start = domain.snap(domain.usual) if state.start is None else state.start
        fresh = state.start is None and state.slow is None
        if fresh and self._may_be_slow and domain.follows_usual and domain.response_time is None:
            # What a history says of a quick plant must now stand up to more doubt.
            state.referee = Referee(due_at=1 if len(self._history) >= FIRST_TEST else FIRST_TEST)
            self.relearn(slow=True)
        elif state.slow is None:
            state.referee = Referee(promoted=fresh and state.referee.promoted)
            self._quick.begin(start)
        return start, Purpose.START

    def take(self, reading: Reading, proposed: bool) -> Findings:
        self._conditions.sense(reading.context)
        routine = self._routine
        findings = routine.take(reading, proposed)
        self.state.late |= reading.awaited
        if not self.state.late or reading.is_whole:
            self._review_routine(surprised=Signal.CHANGE in findings)
        if isinstance(routine, Quick) and self.slow:  # the change was the plant's late answer
            return [each for each in findings if each is not Signal.CHANGE]
        return findings

    def amend(self, reading: Reading) -> Findings:
        self.state.late = True
        reading = replace(reading, context=self._conditions.usable(reading.context))
        findings = self._routine.amend(reading)
        self._review_routine(surprised=False)
        return findings

    def learn(self, reading: Reading) -> None:
        self._conditions.sense(reading.context)
        if isinstance(routine := self._routine, Quick):
            routine.learn(reading, moves_centre=not self.state.started)
        else:
            routine.learn(reading)
        self._review_routine(surprised=False)

    def _has_moved(self) -> bool:
        points = self._history.points[-MOVED_WITHIN:]
        return bool((points != points[-1]).any())

    def _hint(self) -> float:
        """The response time that the caller expects, in readings."""
        hint = 0.0 if self.state.overruled else self._domain.response_time or 0.0
        return hint / (self._history.interval() or 1.0)

    def _review_routine(self, surprised: bool) -> None:
        """Give the plant to the other routine, if it has shown that it belongs there."""
        state, history = self.state, self._history
        if state.slow is not None and self._domain.response_time and not state.overruled:
            self._follow_hint()
        # A setpoint that stands still says nothing of how the plant answers.
        if not (history.row_is_full and self._may_be_slow and (state.started or self._has_moved())):
            return
        referee = state.referee
        if not referee.is_due(surprised, run_as_quick=state.slow is None):
            return
        dynamics = state.slow.dynamics if state.slow else None
        delayed = dynamics is not None and dynamics.dead_time > 1
        doubt = DOUBT if self._hint() or self._domain.follows_usual or delayed else 0.0
        if state.slow is None:
            if referee.finds_slow(self._quick, doubt, surprised):
                self._go_slow()
            return
        if history.results() < FIRST_TEST // 2:
            return
        if not referee.finds_quick(history, self._conditions.used, doubt, self._taught_quick):
            return
        if history.stride > 1:  # it may still be slow beside single readings
            state.overruled, history.stride, state.referee = True, 1, Referee()
            state.slow.dynamics = None
        else:
            self._go_quick()

    def _follow_hint(self) -> None:
        state, history = self.state, self._history
        if len(history) < 3 or state.slow is None:
            return  # the interval is not known yet
        hint = self._hint()
        stride = math.ceil(hint / SPANNED)
        if hint <= QUICK_HINT and not state.referee.returns:
            self._go_quick()
        elif not history.stride / 2 < stride < 2 * history.stride:
            history.stride, state.slow.dynamics, state.referee = stride, None, Referee()

    def _go_slow(self) -> None:
        """From where the plant has mostly been, which a dive that has just begun does not move."""
        state, history = self.state, self._history
        offset = np.median((history.points - history.usuals)[-ROWS:], axis=0)
        if not state.referee.promoted and state.referee.rows <= YOUNG:
            offset = 0 * offset
        state.slow = SlowState.at(offset * state.started, self._domain, state.rng)
        state.referee = Referee(due_at=2 * FIRST_TEST, returns=state.referee.returns + 1)
        self.relearn(slow=True)

    def _go_quick(self) -> None:
        state = self.state
        state.referee = Referee(returns=state.referee.returns, promoted=True)
        self.relearn(slow=False)
        if state.started:
            self._quick.tread_lightly()

    def _blank_quick(self) -> QuickState:
        state, domain = self.state, self._domain
        start = domain.snap(domain.usual) if state.start is None else state.start
        quick = QuickState.at(start, domain, self._settings.noise, self._conditions)
        quick.explorer.remember(state.quick.explorer.remembered, start)
        return quick

    def _taught_quick(self) -> Quick:
        quick, now = replace(self._quick, state=self._blank_quick()), self._conditions.now
        for reading in self._history.readings():
            quick.learn(reading, moves_centre=True)
        self._conditions.sense(now)
        return quick

    @property
    def slow(self) -> bool:
        return self.state.slow is not None

    def relearn(self, *, slow: bool) -> None:
        state, domain = self.state, self._domain
        state.quick = self._blank_quick() if slow else self._taught_quick().state
        self._conditions.recall(self._history.context)
        if slow:
            offset = state.quick.tracker.centre - domain.usual
            state.slow = state.slow or SlowState.at(offset, domain, state.rng)
            state.slow.dynamics = None
            Slow(state.slow, self._conditions, self._history, domain, state.rng).refit()
        else:
            state.slow = None

    def avoid(self) -> None:
        if self.state.slow is None:
            self._quick.avoid()

    def distrust(self) -> None:
        self.state.referee.hasten()

    def notify_change(self) -> None:
        self._routine.notify_change()

    def best(self) -> Optimum | None:
        return self._routine.best()

    def recommend(self, context: Array) -> Optimum | None:
        context = self._conditions.usable(context)
        far = self._conditions.is_far(context, FAMILIAR_RANGES)
        return None if far else self._routine.recommend(context)

    def optima(self) -> list[Optimum]:
        best = self.best()
        if best is None:
            return []
        return [best, *self._quick.others(best)]

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        return self._routine.forecast(point, self._conditions.usable(context))

    def foresees_breaches(self) -> bool:
        return not any(limit.overwhelmed for limit in self.state.quick.known.limits)

    def active_limits(self) -> Sequence[int]:
        return self._routine.active_limits()

    def lag(self) -> float:
        if self.state.slow is None:
            return self._quick.lag()
        return math.pow(SETTLED, 1 / ((self.response_time() or 0.0) + 1))

    def lead(self, back: int, count: int) -> Lead | None:
        dynamics = self.state.slow.dynamics if self.state.slow else None
        return None if dynamics is None else dynamics.lead(self._history, back, count)

    def response_time(self) -> float | None:
        if isinstance(routine := self._routine, Slow):
            return (
                routine.response_rows() * self._history.stride if self.state.referee.slow else None
            )
        if not self.state.quick.known.modelled:
            return None
        return math.log(SETTLED) / math.log(lag) if (lag := routine.lag()) else 0.0
