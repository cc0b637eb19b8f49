"""Strategies times seeds: the runs that a replay is made of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any, TypeVar

from alspt_stream import Estimate, Optimizer, Settings, UsageError
from alspt_stream.adapters._core import settings_for
from alspt_stream.adapters._executors import completed
from alspt_stream.adapters.report import Run, RunRecorder
from alspt_stream.simulators._catalogue import split_settings

StrategyChoice = str | Settings | Mapping[str, Any]
Result = TypeVar("Result")
#: Told the runs done so far, and the runs in all.
Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class Job:
    settings: Settings
    seed: int
    #: Whether to keep every step, for a report.
    recorded: bool


@dataclass(frozen=True)
class Best:
    """What a strategy would apply at the end."""

    params: dict[str, float]
    value: float
    uncertainty: float | None

    @classmethod
    def of(cls, estimate: Estimate | None) -> "Best | None":
        if estimate is None:
            return None
        return cls(estimate.params, estimate.value, estimate.uncertainty)


def plan(
    strategies: StrategyChoice | Iterable[StrategyChoice] | None, seeds: int | Iterable[int]
) -> tuple[dict[str, Settings], list[int]]:
    """The settings by label, and the seeds, checked before any work is done."""
    if strategies is None:
        strategies = Optimizer([(0, 1)]).settings
    if isinstance(strategies, str | Settings | Mapping):
        strategies = [strategies]
    settings = list(dict.fromkeys(map(_settings, strategies)))
    chosen = list(dict.fromkeys(seeds)) if isinstance(seeds, Iterable) else [seeds]
    if not settings or not chosen:
        raise UsageError("give at least one strategy and one seed")
    for seed in chosen:
        Optimizer([(0, 1)], strategy=settings[0], seed=seed)
    labels = [_with_changes(each) for each in settings]
    return dict(zip(labels, settings, strict=True)), [int(seed) for seed in chosen]


def check_steps(steps: int | None) -> None:
    if steps is not None and (not isinstance(steps, int) or steps < 1):
        raise UsageError(f"steps: give a whole number from 1 up, not {steps!r}")


def sweep(
    run: Callable[[Job], Result],
    strategies: Mapping[str, Settings],
    seeds: Sequence[int],
    *,
    record: bool,
    executor: Executor | None,
    progress: Progress | None,
) -> dict[str, list[Result]]:
    """Each strategy's results in the order of the seeds, however they were scheduled."""
    jobs = {
        label: [Job(settings, seed, record and seed == seeds[0]) for seed in seeds]
        for label, settings in strategies.items()
    }
    results = {}
    for job, result in completed(run, [job for each in jobs.values() for job in each], executor):
        results[job] = result
        if progress:
            progress(len(results), len(jobs) * len(seeds))
    return {label: [results[job] for job in each] for label, each in jobs.items()}


def finished(recorder: RunRecorder | None, **words: Any) -> Run | None:
    """The recorded run, in a form that can be sent back from another process."""
    if recorder is None:
        return None
    run = recorder.finish(**words)
    return replace(run, params=dict(run.params), limits=dict(run.limits))


def mean_and_error(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean over seeds, and its standard error if there are several."""
    return fmean(values), stdev(values) / len(values) ** 0.5 if len(values) > 1 else None


def _settings(choice: StrategyChoice) -> Settings:
    """Text may carry settings, as in "live:exploration=0"."""
    if isinstance(choice, str):
        name, settings = split_settings(choice)
        return settings_for({**settings, "name": name})
    return settings_for(choice)


def _with_changes(settings: Settings) -> str:
    changed = settings.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    listed = ",".join(f"{key}={value}" for key, value in changed.items())
    return f"{settings.name}:{listed}" if listed else settings.name
