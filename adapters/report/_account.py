"""The one account of a loop's state. The list, its page, the metrics and the report draw on it.

A living service's `status` tells the present. Failing that, the journal tells how things last
stood. A status that a broker has merely kept may be older than the journal, so it comes last.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from alspt_stream import Choice, Gain
from alspt_stream.adapters.journal import JournalReader, Step
from alspt_stream.adapters.report._phrases import event_in_words, names_in, state_in_words
from alspt_stream.adapters.report._recorded import Recorded, labels
from alspt_stream.adapters.report._thresholds import breaches_in_words, late_breach_in_words
from alspt_stream.adapters.report._words import capital, listing, quantities

if TYPE_CHECKING:
    from alspt_stream.adapters._config import LoopConfig

LIVING_STATES = ("running", "holding", "paused")
STATES = (*LIVING_STATES, "offline", "unknown")

_DOUBTS = {
    "intended": "The safe setpoint ({}) could not be sent",
    "sent": "The safe setpoint ({}) was sent, but the device has not confirmed it",
}


@dataclass(frozen=True, kw_only=True)
class Account:
    recorded: Recorded = field(default_factory=Recorded)
    status: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Stands in for what the journal's memory lacks: `limits`, `guards`, `units` and the like."""

    @cached_property
    def memory(self) -> Mapping[str, Any]:
        return {**self.settings, **self.recorded.memory}

    @property
    def objective(self) -> str:
        return labels(self.memory)[0]

    @cached_property
    def units(self) -> Mapping[str, str]:
        return labels(self.memory)[1]

    @property
    def limits(self) -> Mapping[str, Sequence[float | None]]:
        return self.memory.get("limits") or {}

    @property
    def guards(self) -> Sequence[str]:
        return names_in(self.memory.get("guards"))

    def setpoint_in(self, given: object) -> dict[str, Any]:
        """Its numbers, and the names that are among their parameter's choices."""
        choices, numbers = self.settings.get("choices", {}), numbers_in(given)
        pairs = given.items() if isinstance(given, Mapping) else ()
        return {n: numbers.get(n, x) for n, x in pairs if n in numbers or x in choices.get(n, ())}

    @property
    def latest(self) -> Step | None:
        return self.recorded.recent[-1] if self.recorded.recent else None

    @property
    def state(self) -> str:
        if (state := self.status.get("state")) in (*LIVING_STATES, "offline"):
            return str(state)
        return "offline" if self.recorded.is_closed else "unknown"

    @property
    def is_alive(self) -> bool:
        return self.state in LIVING_STATES

    @property
    def is_status_current(self) -> bool:
        """Whether its findings, such as the gain, are as new as the journal's."""
        latest = self.latest
        return self.is_alive or latest is None or self.status.get("evaluations") == latest.number

    @property
    def error(self) -> str | None:
        """Why it stopped, if not as it was told to."""
        noted = self.recorded.last_note("failed").get("error")
        told = self.status.get("error") if self.is_status_current else None
        return None if self.is_alive or not (noted or told) else str(noted or told)

    def last_state_in_words(self) -> str | None:
        """As the journal has it, for when the service cannot be asked."""
        if self.recorded.is_closed:
            return state_in_words({"state": "offline", "error": self.error})
        note = self.recorded.last_note("holding", "paused", "running")
        return state_in_words({**note, "state": note["what"]}) if note else None

    @property
    def sees_plant(self) -> bool:
        """Whether `sensors` are those of this moment."""
        return self.is_alive and isinstance(self.status.get("sensors"), dict)

    @cached_property
    def _sight(self) -> Mapping[str, Any]:
        """What a sensor loop knows of its plant, if that is later than its last reading."""
        if self.sees_plant:
            return self.status
        return self.recorded.record.data if self.recorded.record else {}

    @property
    def seen_at(self) -> float | None:
        """When `sensors` were recorded, unless it `sees_plant`."""
        if record := self.recorded.record:
            return record.time
        return self.latest.told_at if self.latest else None

    @cached_property
    def sensors(self) -> Mapping[str, float | None]:
        """Each sensor, output and condition. One whose value may be stale is None."""
        if self._sight:
            known = numbers_in(self._sight["sensors"])
            return {name: known.get(name) for name in self._sight["sensors"]}
        step = self.latest
        return {**step.sensors, **step.context, **step.outputs} if step else {}

    @cached_property
    def setpoint(self) -> Mapping[str, Any]:
        """Where the plant is, or was last known to be. What was only intended is left out."""
        record, latest = self.recorded.record, self.latest
        announced = self.setpoint_in(self.status.get("setpoint"))
        if self.sees_plant or (self.is_alive and announced) or (last := record or latest) is None:
            return announced
        if any(each.kind == "setpoint" and each.seq > last.seq for each in self.recorded.since):
            return self.setpoint_in(self.recorded.memory.get("left_at"))
        return (
            last.setpoint if isinstance(last, Step) else self.setpoint_in(last.data.get("setpoint"))
        )

    @property
    def is_setpoint_sure(self) -> bool:
        """A service that was cut off may have written another since."""
        return self.is_alive or self.recorded.is_closed

    def _finding(self, key: str) -> object:
        if self.is_status_current and key in self.status:
            return self.status[key]
        return getattr(self.latest, key, None)

    @property
    def gain(self) -> Gain | None:
        if isinstance(found := self._finding("gain"), Gain):
            return found
        match known := numbers_in(found):
            case {"value": value, "low": low, "high": high}:
                return Gain(value, low, high, known.get("share"), known.get("total"))
        return None

    @property
    def usual(self) -> Mapping[str, Any]:
        return self.setpoint_in(self._finding("usual"))

    @property
    def fallback(self) -> str | None:
        return str(reason) if (reason := self._finding("fallback")) else None

    @property
    def response_time(self) -> float | None:
        return numbers_in({"": self._finding("response_time")}).get("")

    @property
    def changes(self) -> tuple[int, int] | None:
        """How many the optimizer has noticed, and how many were reported to it."""
        if not (self.latest and (counts := self.recorded.counts)):
            return None
        late = sum(each.kind in ("change", "relearn") for each in self.recorded.since)
        return max(self.latest.changes + late - counts.reported_changes, 0), counts.reported_changes

    @property
    def safe(self) -> Mapping[str, Any]:
        """While the plant is parked: the safe `params`, their `stage`, and `in_doubt`."""
        safe = self._sight.get("safe")
        return safe if isinstance(safe, dict) else {}

    @property
    def breached(self) -> list[str]:
        """Guards by their text and limits by their name, where the service has judged them."""
        return names_in(self._sight.get("breached"))

    @cached_property
    def breaches(self) -> list[str]:
        """Each guard and limit that is breached, in words."""
        step, known = self.latest, self.breached
        if not (known or (step and step.breached and not self._sight)):
            return []
        values = {**self.setpoint, **{n: x for n, x in self.sensors.items() if x is not None}}
        verb = "is" if self.sees_plant else "was"
        words = breaches_in_words(self, values, known=known, verb=verb)
        return words or ["the plant reported its last setpoint as unsafe"]

    @cached_property
    def alarms(self) -> list[str]:
        """What someone should look into, as sentences. The most urgent comes first."""
        alarms = []
        if self.safe.get("in_doubt"):
            doubt = _DOUBTS.get(str(self.safe.get("stage")), _DOUBTS["sent"])
            place = quantities(self.setpoint_in(self.safe.get("params")), self.units)
            alarms.append(f"{doubt.format(place)}. Check the plant, and put it there by hand")
        if self.breaches:
            alarms.append(f"Breach: {'; '.join(self.breaches)}{self._streak()}")
        elif late := self.recorded.late_breach:
            alarms.append(late_breach_in_words(self, late))
        if links := names_in(self._sight.get("unreachable")):
            verb = "has" if self.sees_plant else "had"
            alarms.append(f"The service {verb} no connection to {listing(links)}")
        if self.is_alive:
            alarms += self._faults_of_the_service()
        return [f"{capital(each)}." for each in alarms]

    def _streak(self) -> str:
        recent = self.recorded.recent
        length = len(list(takewhile(lambda step: step.breached, reversed(recent))))
        return f". Each of the last {length} readings was a breach" if length > 1 else ""

    def _faults_of_the_service(self) -> list[str]:
        status, faults = self.status, []
        if ignored := names_in(status.get("not_taken")):
            faults.append(f"The device did not take the last setpoint of {listing(ignored)}")
        if rival := status.get("second_service"):
            faults.append(event_in_words({"kind": "second_service", "service": rival}))
        if status.get("hears_commands") is False:
            faults.append(event_in_words({"kind": "commands_withheld"}))
        return faults


def settings_of(loop: "LoopConfig") -> dict[str, Any]:
    """What a service would have put in the loop's journal."""
    return {
        "objective": loop.objective and loop.objective.text,
        "mode": loop.mode,
        "units": loop.units(),
        "limits": {name: (each.low, each.high) for name, each in loop.limits.items()},
        "guards": [each.text for each in loop.guards],
        "choices": {name: each.values for name, each in loop.choices.items()},
    }


def settings_in(reader: JournalReader) -> dict[str, Any]:
    """The same, as far as any journal knows it."""
    choices = {name: x.values for name, x in reader.params.items() if isinstance(x, Choice)}
    return {"limits": reader.limits, "choices": choices}


def numbers_in(given: object) -> dict[str, float]:
    """Anyone may publish anything on a topic."""
    pairs = given.items() if isinstance(given, Mapping) else ()
    return {
        name: float(value)
        for name, value in pairs
        if type(value) in (int, float) and math.isfinite(value)
    }
