"""What a journal says of its loop's present. Reading it takes the same time however long it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from alspt_stream.adapters.journal import Counts, Entry, JournalReader, Step

RECENT_READINGS = 6
MOST_ENTRIES = 30


@dataclass(frozen=True, kw_only=True)
class Recorded:
    recent: list[Step] = field(default_factory=list)
    counts: Counts | None = None
    memory: Mapping[str, Any] = field(default_factory=dict)
    last_entry: Entry | None = None
    record: Entry | None = None
    """The latest record of the sensors, if it is later than the last reading."""
    since: list[Entry] = field(default_factory=list)
    """The latest of the other entries that are."""
    late_breach: Mapping[str, Any] | None = None
    """The event of the latest late result, if that was a breach."""

    @classmethod
    def read(cls, reader: JournalReader, *, counted: bool = True) -> Self:
        """The counts double the cost, so a page that does not show them goes without."""
        recent, memory = reader.recent(RECENT_READINGS), reader.memory

        def latest(count: int, *kinds: str) -> list[Entry]:
            found = reader.notable(count, kinds, after=recent[-1].seq if recent else 0)
            return [each for each in found if isinstance(each, Entry)]

        # An output's breach stands until a later trial's result. An unsafe trial has no such end.
        late = [x for x in reader.late_results(1) if "breached" in x.data and "outputs" in x.data]
        return cls(
            late_breach=late[0].data["events"][0] if late else None,
            recent=[in_present_terms(step, memory) for step in recent],
            counts=reader.counts if counted else None,
            memory=memory,
            last_entry=reader.last_entry,
            record=next(iter(latest(1, "sensors")), None),
            since=latest(MOST_ENTRIES, "open", "note", "setpoint", "change", "relearn"),
        )

    @property
    def is_closed(self) -> bool:
        return self.last_entry is not None and self.last_entry.kind == "close"

    def last_note(self, *whats: str) -> dict[str, Any]:
        """The details of the present run's last such note since the last reading, with `what`."""
        for entry in reversed(self.since):
            if entry.kind == "open":
                break
            if entry.kind == "note" and entry.data["what"] in whats:
                return {**entry.data["details"], "what": entry.data["what"]}
        return {}


def labels(memory: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """The objective's name and all units, as the service stores them in a journal's memory."""
    objective, stored = str(memory.get("objective") or "reading"), memory.get("units")
    given = stored.items() if isinstance(stored, dict) else ()
    units = {name: str(unit) for name, unit in given if unit}
    return objective, units | ({objective: units["objective"]} if "objective" in units else {})


def redefined_since(step: Step, memory: Mapping[str, Any]) -> set[str]:
    """The sensors that have had another meaning since then, and perhaps the "objective"."""
    return {name for name, seq in (memory.get("redefined") or {}).items() if step.seq <= seq}


def in_present_terms(step: Step, memory: Mapping[str, Any]) -> Step:
    """The step without the values whose meaning has been edited since."""
    if not (stale := redefined_since(step, memory)):
        return step

    def kept(values: dict[str, float | None]) -> dict[str, float | None]:
        return {name: value for name, value in values.items() if name not in stale}

    step = replace(step, sensors=kept(step.sensors), context=kept(step.context))
    step = replace(step, outputs=kept(step.outputs), gain=None)
    return replace(step, value=None, best_value=None) if "objective" in stale else step
