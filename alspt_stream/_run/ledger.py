"""The trials that were told, for as long as a result may still come for them."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

# A result may come until so many more trials have been issued. The history keeps that many rows.
KEPT = 1500
# A trial that lacks no result is kept for so many more, in case it turns out to have been unsafe.
KEPT_WHOLE = 16


@dataclass(slots=True)
class ToldTrial:
    id: int
    x: list[float]  # as applied
    row: int  # of the history, counted from its very first
    lacks: list[bool]  # the value, and then each output
    weight: float | None = None  # in the gain: 0 outside visits, None if it is not compared
    unsafe: bool = False

    def fill(self, measured: list[float]) -> list[float]:
        """Take the value and the outputs. Gives them back with NaN for all that is no news."""
        news = [
            each if lacks else math.nan for each, lacks in zip(measured, self.lacks, strict=True)
        ]
        pairs = zip(news, self.lacks, strict=True)
        self.lacks = [lacks and math.isnan(each) for each, lacks in pairs]
        return news


@dataclass(slots=True)
class TrialLedger:
    entries: list[ToldTrial] = field(default_factory=list)
    breaches: list[ToldTrial] = field(default_factory=list)  # that wait for the pending trial's end

    def add(self, entry: ToldTrial) -> None:
        entries = self.entries
        if len(entries) >= KEPT_WHOLE and True not in entries[-KEPT_WHOLE].lacks:
            del entries[-KEPT_WHOLE]
        entries.append(entry)
        while entries[0].id < entry.id - KEPT:
            del entries[0]

    def find(self, trial_id: int) -> ToldTrial | None:
        index = bisect_left(self.entries, trial_id, key=lambda entry: entry.id)
        found = index < len(self.entries) and self.entries[index].id == trial_id
        return self.entries[index] if found else None
