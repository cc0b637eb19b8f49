"""The two loops."""

import asyncio
import inspect
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from alspt_stream import Event, Optimizer, Trial, UsageError
from alspt_stream.adapters._core import Time
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.loops._progress import (
    LateResult,
    LoopProgress,
    Outcome,
    Reading,
    check_limit,
)

Result = Reading | float | None
Conditions = Mapping[str, float | None] | None
Usual = Mapping[str, Any] | Sequence[Any] | None
Late = Iterable[LateResult] | None

_GIVES = {
    "context": "the conditions",
    "usual": "a setpoint",
    "time": "seconds or a datetime",
    "late": "the late results that have come",
}


def run(
    optimizer: Optimizer | Journal,
    objective: Callable[[Trial], Result],
    *,
    context: Callable[[], Conditions] | None = None,
    usual: Callable[[], Usual] | None = None,
    late: Callable[[], Late] | None = None,
    time: Callable[[], Time] | None = None,
    trials: int | None = None,
    seconds: float | None = None,
    stop: threading.Event | None = None,
    interval: float = 0.0,
    on_event: Callable[[Event], object] | None = None,
    max_failures: int | None = 10,
) -> Outcome:
    """Ask, call `objective(trial)` and tell, until `trials`, `seconds` or `stop` ends it.

    A trial that has begun is always finished. Trials start at least `interval` seconds apart.
    An objective that raises gives a failed reading, and `max_failures` of those in a row raise
    `ObjectiveError`. `context` is called before each trial, and returns the conditions by name.
    So is `usual`, which returns what the site's own controller would apply. `time` is a clock,
    such as `time.time`, which is read at each ask and each tell. `late` is called before each
    trial too, and returns the results that have come for earlier ones.

    Without `context`, each trial is chosen for the conditions of the last `Reading`. `seconds` and
    `stop` cut a wait between trials short. `on_event` is called with each event. With
    `max_failures=None`, it never gives up.

    >>> run(optimizer, lambda trial: plant.measure(**trial.params), trials=500).best
    """
    progress = LoopProgress(
        optimizer,
        clock=time,
        trials=trials,
        seconds=seconds,
        stop=stop,
        interval=interval,
        max_failures=max_failures,
    )
    _check_functions(objective, on_event)
    _check_sources(optimizer, context=context, usual=usual, time=time, late=late)
    if isinstance(stop, asyncio.Event):
        raise UsageError("stop: give a threading.Event, or use run_async")
    stop = stop or threading.Event()
    while not (outcome := progress.outcome()):
        if wait := progress.wait():
            stop.wait(wait)
            continue
        progress.begin()
        _announce(progress.amend(_fetch("late", late)), on_event)
        trial = progress.ask(_fetch("context", context), _fetch("usual", usual))
        try:
            result = objective(trial)
        except Exception as error:
            events = progress.fail(trial, error)
        except BaseException:
            progress.interrupted(trial)
            raise
        else:
            _refuse_coroutine("objective", result)
            events = progress.tell(trial, result)
        _announce(events, on_event)
    return outcome


async def run_async(
    optimizer: Optimizer | Journal,
    objective: Callable[[Trial], Awaitable[Result]],
    *,
    context: Callable[[], Conditions | Awaitable[Conditions]] | None = None,
    usual: Callable[[], Usual | Awaitable[Usual]] | None = None,
    late: Callable[[], Late | Awaitable[Late]] | None = None,
    time: Callable[[], Time] | None = None,
    trials: int | None = None,
    seconds: float | None = None,
    stop: asyncio.Event | None = None,
    interval: float = 0.0,
    on_event: Callable[[Event], object] | None = None,
    max_failures: int | None = 10,
    timeout: float | None = None,
) -> Outcome:
    """`run` for an async objective. Each other function but the clock may be plain or async.

    A reading that takes more than `timeout` seconds is cancelled, and has failed. Cancelling
    the loop itself leaves its trial pending, so that the next loop begins with it.
    """
    progress = LoopProgress(
        optimizer,
        clock=time,
        trials=trials,
        seconds=seconds,
        stop=stop,
        interval=interval,
        max_failures=max_failures,
    )
    _check_functions(objective, on_event)
    _check_sources(optimizer, context=context, usual=usual, time=time, late=late)
    check_limit("timeout", timeout, zero=False)
    if isinstance(stop, threading.Event):
        raise UsageError("stop: give an asyncio.Event, or use run")
    stop = stop or asyncio.Event()
    while not (outcome := progress.outcome()):
        if wait := progress.wait():
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await stop.wait()
            continue
        progress.begin()
        await _announce_async(progress.amend(await _fetch_async(late, timeout)), on_event)
        conditions = await _fetch_async(context, timeout)
        trial = progress.ask(conditions, await _fetch_async(usual, timeout))
        try:
            async with asyncio.timeout(timeout):
                result = await _settled(objective(trial))
        except Exception as error:
            events = progress.fail(trial, error)
        except BaseException:
            progress.interrupted(trial)
            raise
        else:
            events = progress.tell(trial, result)
        await _announce_async(events, on_event)
        await asyncio.sleep(0)  # An objective that never waits must not starve other tasks.
    return outcome


def _announce(events: Iterable[Event], on_event: Callable[[Event], object] | None) -> None:
    if on_event:
        for event in events:
            _refuse_coroutine("on_event", on_event(event))


async def _announce_async(
    events: Iterable[Event], on_event: Callable[[Event], object] | None
) -> None:
    if on_event:
        for event in events:
            await _settled(on_event(event))


def _fetch(name: str, source: Callable[[], object] | None) -> object:
    """What `source` returns, or the exception that it raises."""
    try:
        result = source() if source else None
    except Exception as error:
        return error
    _refuse_coroutine(name, result)
    return result


async def _fetch_async(source: Callable[[], object] | None, timeout: float | None) -> object:
    try:
        async with asyncio.timeout(timeout):
            return await _settled(source()) if source else None
    except Exception as error:
        return error


async def _settled(result: object) -> Any:
    return await result if isinstance(result, Awaitable) else result


def _check_functions(objective: object, on_event: object) -> None:
    """Refuse now what would otherwise be told to the optimizer as failed readings."""
    if on_event is not None and not callable(on_event):
        raise UsageError(f"on_event is {on_event!r}: give a function of one event")
    if not _takes(objective, 1):
        raise UsageError(
            "objective: give a function of one trial, such as "
            "`lambda trial: measure(**trial.params)`"
        )


def _check_sources(optimizer: Optimizer | Journal, **sources: object) -> None:
    for name, source in sources.items():
        if source is not None and not _takes(source, 0):
            raise UsageError(f"{name}: give a function of no arguments that returns {_GIVES[name]}")
    if sources["context"] is not None and not optimizer.context_names:
        raise UsageError("context: declare its names first, with Optimizer(context=[...])")


def _takes(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:
        pass  # Some compiled functions have no signature to check.
    return True


def _refuse_coroutine(name: str, result: object) -> None:
    if inspect.iscoroutine(result):
        result.close()
        raise UsageError(f"{name} is async: use `await run_async(...)`")
