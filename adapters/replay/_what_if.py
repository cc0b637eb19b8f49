"""Runs strategies on a model of a log, and says how far to trust the answer."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from statistics import fmean
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from alspt_stream import DataError, UsageError
from alspt_stream.adapters.replay._claim import Claim, claim_for, saving_of, untold_slow_effects
from alspt_stream.adapters.replay._confounders import confounders
from alspt_stream.adapters.replay._doubts import doubts
from alspt_stream.adapters.replay._drive import Driven, Itinerary, drive
from alspt_stream.adapters.replay._findings import (
    THE_LOGGED,
    LogSummary,
    Schedule,
    StrategyOutcome,
    WhatIf,
    standing,
)
from alspt_stream.adapters.replay._history import History, Indices, outside
from alspt_stream.adapters.replay._sweep import (
    Progress,
    StrategyChoice,
    check_steps,
    mean_and_error,
    plan,
    sweep,
)
from alspt_stream.adapters.replay._words import listed
from alspt_stream.adapters.report import Run

if TYPE_CHECKING:
    from alspt_stream.adapters.replay._stand_in import StandIn

#: A longer log is played faster, unless more steps are asked for.
DEFAULT_MOST_STEPS = 5000
MAX_STEPS = 10**7


def what_if(
    history: History,
    strategies: StrategyChoice | Iterable[StrategyChoice] | None = None,
    *,
    seeds: int | Iterable[int] = 0,
    steps: int | None = None,
    noise: float | None = None,
    record: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> WhatIf:
    """What each strategy would have made of the logged period. Read its `warnings`.

    Args:
        strategies: Names or settings. By default the log's own, or else the default strategy.
        seeds: One seed, or several: each strategy runs once with each.
        steps: The trials to spread over the log. By default one a row, up to 5,000. A slow
            plant takes no more than that.
        noise: The standard deviation added to each reading. By default the log's own.
        record: Keep the leading strategy's first run as `run`, for a report.
        executor: Where the runs are done. The figures do not depend on it.
        progress: Called with the runs done and the runs in all.
    """
    # Imported here, so that tapes and journals are replayed without SciPy.
    from alspt_stream.adapters.replay._hindsight import best_fixed
    from alspt_stream.adapters.replay._stand_in import StandIn

    chosen, seeds = plan(history.strategy if strategies is None else strategies, seeds)
    check_steps(steps)
    if steps and steps > MAX_STEPS:
        raise UsageError(f"steps: a what-if takes up to {MAX_STEPS:,}, not {steps:,}")
    if noise is not None and not 0 <= noise < np.inf:
        raise UsageError(f"noise: give a standard deviation from 0 up, not {noise!r}")
    if np.nanmin(history.readings) == np.nanmax(history.readings):
        raise DataError(f"the objective {history.objective!r} never varied; check its columns")

    plant = StandIn(history)
    rows, schedule = _rows_of_steps(plant, steps), _schedule(plant)
    itinerary = Itinerary(plant, rows, plant.accuracy.noise if noise is None else noise)
    runs = sweep(
        partial(drive, itinerary),
        chosen,
        seeds,
        record=record,
        executor=executor,
        progress=progress,
    )
    judged = [_outcome(label, each, itinerary) for label, each in runs.items()]
    judged.sort(key=lambda pair: -history.sign * pair[1].mean)
    outcomes, missing, withheld = [outcome for outcome, _ in judged], confounders(history), None
    if history.may_be_pooled:
        withheld = "the log may hold several plants, whose difference would pass for a saving"
    elif missing:
        withheld = f"the log cannot tell the effect of the setpoints from that of {listed(missing)}"
    elif why := untold_slow_effects(plant, judged[0][1]):
        withheld = f"the log cannot tell the slow effects of the setpoints apart: {why}"
    if withheld:
        outcomes, schedule = (
            [replace(each, saving=None, lasting_saving=None) for each in outcomes],
            None,
        )
    result = WhatIf(
        objective=history.objective,
        unit=history.unit,
        direction=history.direction,
        bounds={name: (param.low, param.high) for name, param in history.params.items()},
        context=tuple(history.context),
        limits=dict(history.limits),
        steps=len(rows),
        seeds=tuple(seeds),
        noise=itinerary.noise,
        strategies=tuple(outcomes),
        logged_mean=float(np.nanmean(history.readings)),
        best_fixed=best_fixed(plant),
        best_schedule=schedule,
        confounders=missing,
        model=plant.accuracy,
        bounds_coverage=plant.bounds_coverage(),
        log=_summary(history),
        slow=plant.is_slow,
        withheld=withheld,
    )
    best_is_near = True
    if result.best:
        best_is_near = bool(plant.near(np.array([[*result.best.params.values()]]), rows[-1:])[0])
    result = replace(result, warnings=tuple(doubts(history, result, best_is_near)))
    run = runs[outcomes[0].strategy][0].run
    return result if run is None else replace(result, run=_for_report(run, result, history, rows))


def _rows_of_steps(plant: "StandIn", steps: int | None) -> Indices:
    """Steps follow the rows and not the clock, so that a night without rows takes none."""
    count, stride = len(plant.history), plant.objective.stride
    steps = steps or min(count, DEFAULT_MOST_STEPS)
    if not plant.is_slow:
        return np.rint(np.linspace(0, count - 1, steps)).astype(int)
    # A slow plant holds each trial until its row, and its model knows no shorter time than a step.
    known = math.ceil(count / stride)
    steps = min(steps, known)
    return np.minimum(np.arange(1, steps + 1) * known // steps * stride, count) - 1


def _schedule(plant: "StandIn") -> Schedule | None:
    """On a slow plant no row has a best setpoint of its own, since each acts on those to come."""
    from alspt_stream.adapters.replay._hindsight import best_schedule

    if plant.support is None or plant.is_slow:
        return None
    claim = claim_for(plant, *best_schedule(plant, plant.support))
    return Schedule(claim.mean, saving_of(plant.history, claim))


def _outcome(label: str, runs: list[Driven], itinerary: Itinerary) -> tuple[StrategyOutcome, Claim]:
    plant, rows = itinerary.plant, itinerary.rows
    claims = [claim_for(plant, run.setpoints, rows) for run in runs]
    mean, by_chance = mean_and_error([each.mean for each in claims])
    # All runs share the model, so its error does not shrink with their number.
    claim = Claim(*np.mean(claims, axis=0).tolist())
    claim = claim._replace(error=math.hypot(claim.error, by_chance or 0))
    outcome = StrategyOutcome(
        strategy=label,
        mean=mean,
        standard_error=by_chance,
        coverage=fmean(plant.near(run.setpoints, rows).mean() for run in runs),
        breaches=fmean(run.breaches for run in runs),
        changes=fmean(run.changes for run in runs),
        best=runs[0].best,
        saving=saving_of(plant.history, claim),
        clipped=fmean(run.clipped for run in runs) / len(rows),
        lasting_saving=plant.history.sign * claim.for_good if plant.is_slow else None,
    )
    return outcome, claim


def _for_report(run: Run, result: WhatIf, history: History, rows: Indices) -> Run:
    return replace(
        run,
        notes=[standing(result) if result.saving else result.verdict()],
        warnings=result.warnings,
        units={**history.units, history.objective: history.unit},
        gain=result.saving,
        gain_against=THE_LOGGED,
        timed=history.dated or None,
        logged_setpoints=history.setpoints[rows],
        logged_readings=history.readings[rows],
        timezone=ZoneInfo(history.timezone) if history.timezone else UTC,
    )


def _summary(history: History) -> LogSummary:
    def shown(time: float) -> str | float:
        if history.dated and 0 <= time < 2**37:
            return datetime.fromtimestamp(time, UTC).isoformat()
        return time

    first, last = shown(float(history.time[0])), shown(float(history.time[-1]))
    past = [outside(history.outputs[name], ends) for name, ends in history.limits.items()]
    breaches = int(np.any([history.unsafe, *past], axis=0).sum())
    return LogSummary(len(history), first, last, breaches, history.skipped, history.notes)
