"""Running totals. Each snapshot holds them, so they cost no scan and outlast retention."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from alspt_stream.adapters.journal._format import Kind


@dataclass(frozen=True, slots=True)
class Counts:
    """How many readings of each kind a run has had.

    Attributes:
        trials: Trials that were told.
        observed: Readings given to `learn`.
        history: Rows given to `learn_history`.
        failed: Trials and observed readings that had no value, awaited none, and were no breach.
        breaches: Trials and observed readings that were unsafe, or had an output past its limit.
            One whose result came late counts too.
        baseline: Trials that were taken at the usual setpoint, to measure the gain.
        breaches_between: Breaches that were recorded between the readings, as during a pause.
        reported_changes: Changes that the optimizer was told of, and did not notice itself.
    """

    trials: int = 0
    observed: int = 0
    history: int = 0
    failed: int = 0
    breaches: int = 0
    baseline: int = 0
    breaches_between: int = 0
    reported_changes: int = field(default=0, compare=False)  # an earlier release kept no total

    @property
    def readings(self) -> int:
        """The readings that the loop took itself: trials and observed ones."""
        return self.trials + self.observed


def tally(before: Counts, kind: str, data: Mapping[str, Any]) -> Counts:
    """The totals after one more entry."""
    if kind in (Kind.CHANGE, Kind.RELEARN):
        return replace(before, reported_changes=before.reported_changes + 1)
    if kind == Kind.SENSORS and data.get("is_breach"):
        return replace(before, breaches_between=before.breaches_between + 1)
    if kind == Kind.AMEND and data.get("is_breach"):
        return replace(before, breaches=before.breaches + 1)
    if kind not in (Kind.TELL, Kind.LEARN, Kind.HISTORY):
        return before
    own = kind != Kind.HISTORY
    breached = own and is_breach(data)
    is_empty = data.get("value") is None and not data.get("later")
    return Counts(
        before.trials + (kind == Kind.TELL),
        before.observed + (kind == Kind.LEARN),
        before.history + (not own),
        before.failed + (own and not breached and is_empty),
        before.breaches + breached,
        before.baseline + data.get("baseline", False),
        before.breaches_between,
        before.reported_changes,
    )


def is_breach(data: Mapping[str, Any]) -> bool:
    return "unsafe" in data or "breached" in data
