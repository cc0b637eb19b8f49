"""What the plain and the async loop share: when to go on, and what to do with each result."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from reprlib import repr as brief
from typing import Any, Literal, Protocol

import numpy as np
import structlog

from alspt_stream import (
    AlsptError,
    DataError,
    Estimate,
    Event,
    Optimizer,
    ReadingFailed,
    Trial,
    UsageError,
)
from alspt_stream.adapters._core import Sensors, Space, Time, as_number, check_time
from alspt_stream.adapters.journal import Journal

log = structlog.get_logger()

Ending = Literal["trials", "seconds", "stop"]
_SOURCES = {"context": "the context", "usual": "the usual setpoint", "late": "late results"}


class ObjectiveError(AlsptError):
    """Too many readings in a row failed. `__cause__` is what the objective last raised."""


class Flag(Protocol):
    def is_set(self) -> bool: ...


@dataclass(frozen=True)
class Reading:
    """What an objective returns when it has more to tell than a number.

    Attributes:
        value: The reading, or None if it failed.
        applied: The setpoint that was really used.
        unsafe: Whether a guard tripped.
        context: The conditions during the reading.
        outputs: The outputs that have limits.
        sensors: Any other values. They are recorded when the loop has a journal.
        time: When the reading ended, in place of the time on the loop's clock.
        later: What is left out will come as a `LateResult`, so a value of None is no failure.
    """

    value: float | None
    _: KW_ONLY
    applied: Mapping[str, Any] | Sequence[Any] | None = None
    unsafe: bool = False
    context: Mapping[str, float | None] | None = None
    outputs: Mapping[str, float | None] | None = None
    sensors: Mapping[str, float | None] | None = None
    time: Time | None = None
    later: bool = False


@dataclass(frozen=True)
class LateResult:
    """What has become known of an earlier trial. Its fields are those of `Optimizer.amend`."""

    trial: Trial | int
    value: float | None = None
    _: KW_ONLY
    outputs: Mapping[str, float | None] | None = None
    unsafe: bool = False


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a loop ended. `reason` names the argument that ended it; counts are of this call."""

    reason: Ending
    trials: int
    failures: int
    best: Estimate | None


class LoopProgress:
    def __init__(
        self,
        optimizer: Optimizer | Journal,
        *,
        clock: Callable[[], Time] | None,
        trials: int | None,
        seconds: float | None,
        stop: Flag | None,
        interval: float,
        max_failures: int | None,
    ) -> None:
        check_limit("trials", trials, whole=True)
        check_limit("seconds", seconds)
        check_limit("interval", interval)
        check_limit("max_failures", max_failures, whole=True, zero=False)
        if stop is not None and not hasattr(stop, "is_set"):
            raise UsageError("stop: give a threading.Event, or an asyncio.Event to run_async")
        self._optimizer = optimizer
        self._space = Space(dict(optimizer.params))
        self._clock = clock
        self._most_trials = math.inf if trials is None else trials
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._stop = stop
        self._interval = interval
        self._max_failures = max_failures or math.inf
        self._next_start = time.monotonic()
        self._told = self._failures = self._failures_in_a_row = 0
        self._cause: Exception | None = None
        self._gaps = dict.fromkeys(_SOURCES, 0)  # failures in a row

    def outcome(self) -> Outcome | None:
        """How the loop has ended, or None while it should go on."""
        reason: Ending
        if self._failures_in_a_row >= self._max_failures:
            cause = repr(self._cause) if self._cause else "the objective gave no finite number"
            raise ObjectiveError(
                f"stopped after {self._failures_in_a_row} failed readings in a row, the last "
                f"being: {cause}. Fix the objective, or raise max_failures"
            ) from self._cause
        if self._told >= self._most_trials:
            reason = "trials"
        elif self._stop is not None and self._stop.is_set():
            reason = "stop"
        elif time.monotonic() >= self._deadline:
            reason = "seconds"
        else:
            return None
        best = self._optimizer.best
        return Outcome(reason=reason, trials=self._told, failures=self._failures, best=best)

    def wait(self) -> float:
        """Seconds until the next trial is due, or until the deadline if that comes first."""
        return max(min(self._next_start, self._deadline) - time.monotonic(), 0)

    def begin(self) -> None:
        self._next_start = time.monotonic() + self._interval

    def ask(self, context: Any, usual: Any) -> Trial:
        """Each is what its function returned, or the exception that it raised."""
        optimizer = self._optimizer
        if self._is_faulty("context", context, self._parse_context):
            context = _usable(context, optimizer.context_names)
        if self._is_faulty("usual", usual, self._parse_usual):
            usable = _usable(usual, optimizer.params)
            numbers = {name: each for name, each in usable.items() if math.isfinite(each)}
            usual = self._with_choices(numbers, usual) or None
        return optimizer.ask(context, usual=usual, time=self._now())

    def _with_choices(self, numbers: dict[str, float], given: object) -> dict[str, Any]:
        """Each choice only with a value that it has."""
        choices, values = self._space.choices, given if isinstance(given, Mapping) else {}
        chosen = {n: values[n] for n, x in choices.items() if x.index(values.get(n)) is not None}
        return {name: each for name, each in numbers.items() if name not in choices} | chosen

    def amend(self, results: Any) -> list[Event]:
        """`results` is what the function returned, or the exception that it raised."""
        events: list[Event] = []

        def take(results: Any) -> None:
            """One bad result must not cost the others, since any of them may be a breach."""
            faults = []
            for each in results if isinstance(results, Iterable) else [results]:
                try:
                    if not isinstance(each, LateResult):
                        raise DataError(f"late: return a list of LateResult, not {brief(each)}")
                    outcome: dict[str, Any] = {"outputs": each.outputs, "unsafe": each.unsafe}
                    events.extend(self._optimizer.amend(each.trial, each.value, **outcome))
                except (DataError, UsageError) as error:
                    faults.append(str(error))
            if faults:
                raise DataError("; ".join(faults))

        self._is_faulty("late", results, take)
        return events

    def _is_faulty(self, what: str, given: object, parse: Callable[[Any], object]) -> bool:
        """A fault in one of the caller's sources is a gap, in which the last values stand."""
        cause = given if isinstance(given, Exception) else None
        try:
            if given is not None and cause is None:
                parse(given)
        except DataError as error:
            cause = error
        if cause is None:
            self._gaps[what] = 0
            return False
        log.warning(f"{what} failed", cause=repr(cause))
        self._note(f"{what} failed", cause)
        self._gaps[what] += 1
        if self._gaps[what] >= self._max_failures:
            raise ObjectiveError(
                f"stopped because reading {_SOURCES[what]} kept failing, last with: {cause!r}. "
                "Fix it, leave out a value that is missing, or raise max_failures"
            ) from cause
        return True

    def _parse_context(self, context: Any) -> object:
        sensors = Sensors(self._optimizer.context_names, None, ())
        return sensors.parse_context(context, sensors.no_context)

    def _parse_usual(self, usual: Any) -> object:
        return self._space.parse(usual, "usual", DataError, np.zeros(len(self._space.params)))

    def _now(self) -> float | None:
        return check_time(self._clock()) if self._clock else None

    def tell(self, trial: Trial, result: Reading | float | None) -> tuple[Event, ...]:
        reading = result if isinstance(result, Reading) else Reading(result)
        try:
            return self._tell(trial, reading, cause=None)
        except DataError as error:
            # Whatever else was wrong with the reading, a breach must not be lost.
            rest = Reading(
                None,
                unsafe=bool(reading.unsafe),
                context=_usable(reading.context, self._optimizer.context_names),
                outputs=_usable(reading.outputs, self._optimizer.limits),
            )
            return self.fail(trial, error, rest)

    def fail(
        self, trial: Trial, cause: Exception, rest: Reading | None = None
    ) -> tuple[Event, ...]:
        self._note("objective failed", cause)
        return self._tell(trial, rest or Reading(None), cause=cause)

    def _note(self, what: str, cause: Exception) -> None:
        if isinstance(self._optimizer, Journal):
            self._optimizer.note(what, error=repr(cause))

    def interrupted(self, trial: Trial) -> None:
        log.warning("interrupted before the reading", trial=trial.id, setpoint=dict(trial.params))

    def _tell(self, trial: Trial, reading: Reading, cause: Exception | None) -> tuple[Event, ...]:
        journalled = isinstance(self._optimizer, Journal)
        extra: dict[str, Any] = {"sensors": reading.sensors} if journalled else {}
        events = self._optimizer.tell(
            trial,
            reading.value,
            applied=reading.applied,
            unsafe=reading.unsafe,
            context=reading.context,
            outputs=reading.outputs,
            time=self._now() if reading.time is None else reading.time,
            later=reading.later,
            **extra,
        )
        self._told += 1
        if cause or any(isinstance(event, ReadingFailed) for event in events):
            log.warning("reading failed", trial=trial.id, cause=repr(cause or reading.value))
            self._failures += 1
            self._failures_in_a_row += 1
            self._cause = cause
        else:
            self._failures_in_a_row = 0
        return events


def _usable(values: object, names: Collection[str]) -> dict[str, float]:
    """The part of `values` that the optimizer will take: numbers, under the names that it knows."""
    given = values if isinstance(values, Mapping) else {}
    return {name: number for name in names if (number := as_number(given.get(name))) is not None}


def check_limit(name: str, value: object, *, whole: bool = False, zero: bool = True) -> None:
    if value is None:
        return
    usable = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (usable and (0 < value < math.inf or (zero and value == 0))):  # type: ignore[operator]
        kind = "a whole number" if whole else "a number of seconds"
        raise UsageError(f"{name} is {value!r}: give {kind}, {'0 or more' if zero else 'above 0'}")
