"""Gets the outcomes of many runs, doing only those that the cache lacks."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

from alspt_stream.adapters._executors import completed
from alspt_stream.adapters.bench._cache import Cache, digest, identify
from alspt_stream.adapters.bench._runs import Outcome, Run, perform

# Is given the name of a stage, its runs that are done, and its runs in all.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Runner:
    cache: Cache
    executor: Executor | None
    progress: Progress

    def outcomes(self, stage: str, groups: Sequence[Sequence[Run]]) -> list[list[Outcome]]:
        """The outcomes, in the shape of `groups`."""
        keys = [[digest(identify(run)) for run in group] for group in groups]
        runs = {
            key: run
            for group_keys, group in zip(keys, groups, strict=True)
            for key, run in zip(group_keys, group, strict=True)
        }
        found = {key: outcome for key in runs if (outcome := self.cache.get(key)) is not None}
        # Seed by seed, so that an interrupted benchmark already has whole tables of fewer runs.
        missing = [(key, run) for key, run in runs.items() if key not in found]
        missing.sort(key=lambda job: job[1].seed)
        self.progress(stage, len(found), len(runs))
        with closing(completed(_perform, missing, self.executor)) as results:
            for (key, run), outcome in results:
                self.cache.put(key, run, outcome)
                found[key] = outcome
                self.progress(stage, len(found), len(runs))
        return [[found[key] for key in group_keys] for group_keys in keys]


def _perform(job: tuple[str, Run]) -> Outcome:
    return perform(job[1])
