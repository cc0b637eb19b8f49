"""One loop at a glance: its account, as the list and the top of its page show it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.report._account import Account, numbers_in
from alspt_stream.adapters.report._axes import Axis
from alspt_stream.adapters.report._phrases import response_in_words, state_in_words
from alspt_stream.adapters.report._saving import (
    THE_READING,
    THE_START,
    THE_USUAL,
    Terms,
    no_saving,
    saving,
)
from alspt_stream.adapters.report._summary import Figure, count_figures, gain_figure
from alspt_stream.adapters.report._thresholds import excesses, rules_in_words
from alspt_stream.adapters.report._words import (
    capital,
    duration,
    number,
    quantities,
    setting,
    with_unit,
)

# A running loop is overdue after this many times the longest gap between its last few readings,
OVERDUE_FACTOR = 3
# and never sooner than this many seconds.
SOONEST_OVERDUE = 10.0

_STAGES = {
    "intended": "The safe setpoint ({}) is about to be sent.",
    "sent": "The safe setpoint ({}) was sent. No read-back has confirmed it.",
    "confirmed": "The device has confirmed the safe setpoint ({}).",
}


class SensorRow(NamedTuple):
    name: str
    value: str
    rules: str
    is_outside: bool


@dataclass(frozen=True, kw_only=True)
class Glance(Account):
    config: LoopConfig
    announced_best: Mapping[str, Any]
    has_broker: bool
    journal_problem: str | None = None

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def advises(self) -> bool:
        """The config may have been edited since the dashboard read it, so it is asked last."""
        return bool((self.status.get("mode") or self.memory["mode"]) == "advise")

    @property
    def follows_usual(self) -> bool:
        return bool(self.config.usuals or (self.latest and self.latest.usual))

    @property
    def why(self) -> str:
        last = self.recorded.last_entry
        if self.is_alive:
            is_running = self.state == "running" and not self.status.get("stopping")
            if is_running and self.status.get("evaluations") == 0 and not self.advises:
                return "Waiting for the reading of its first trial"
            is_visit = last and last.data.get("purpose") == "baseline" and not self.fallback
            if is_running and is_visit:
                place = "usual" if self.follows_usual else "start"
                return f"Asking for the {place} setpoint for a while, to measure the gain"
            return state_in_words(self.status)
        if self.state == "unknown":
            words, recorded = state_in_words(self.status), self.last_state_in_words()
            return f"{words}. Its journal’s last word: {recorded}" if recorded else words
        if last and not (self.recorded.is_closed or self.error):
            fate = "died or lost the broker" if self.has_broker else "died"
            return f"Its service has {fate}, so check where the plant stands"
        return state_in_words({"state": "offline", "error": self.error})

    def remarks(self) -> list[str]:
        """What else there is to know of its state, and is no cause for alarm."""
        remarks = []
        if not self.safe.get("in_doubt") and (words := _STAGES.get(str(self.safe.get("stage")))):
            remarks.append(words.format(self.in_words(self.setpoint_in(self.safe.get("params")))))
        if self.is_alive and (until := numbers_in(self.status).get("held_until")):
            left = duration(max(until - time.time(), 1), resolution=1)
            remarks.append(f"The hold by hand lasts another {left}, or until Resume.")
        return remarks

    @property
    def is_paused_by_operator(self) -> bool:
        """A hold that is more urgent may be the reason that the status gives."""
        is_held = self.state == "holding" and bool(self.memory.get("paused"))
        return is_held or self.status.get("reason") == "operator"

    @property
    def can_resume(self) -> bool:
        return self.is_paused_by_operator or "held_until" in self.status

    @property
    def best(self) -> Mapping[str, Any]:
        announced = (
            self.setpoint_in(self.announced_best.get("params")) if self.is_status_current else {}
        )
        return announced or (self.latest and self.latest.best_params) or {}

    @property
    def expected_gain(self) -> float | None:
        """What following its advice should give, over the setpoint that the plant is at."""
        return numbers_in(self.announced_best).get("expected_gain") if self.advises else None

    @property
    def is_overdue(self) -> bool:
        """Whether it claims to be running, though its readings have stopped coming."""
        recent, since = self.recorded.recent, self.recorded.since
        gaps = [later.told_at - earlier.told_at for earlier, later in pairwise(recent)]
        if self.state != "running" or not gaps:
            return False
        # After a pause the last reading is old, but the entry that ended the pause is not.
        began = since[-1].time if since else recent[-1].told_at
        return time.time() - began > max(OVERDUE_FACTOR * max(gaps), SOONEST_OVERDUE)

    def in_words(self, setpoint: Mapping[str, Any]) -> str:
        return quantities(setpoint, self.units) or "–"

    def setpoint_columns(self) -> dict[str, Mapping[str, Any]]:
        columns = {"applied" if self.is_setpoint_sure else "last known": self.setpoint}
        if self.follows_usual:
            columns["usual"] = self.usual
        return columns | {"advised" if self.advises else "best": self.best}

    def setpoint_rows(self) -> list[tuple[str, list[str]]]:
        rows = []
        for name, param in self.config.params.items():
            axis, unit = Axis.of_param(param.param), self.units.get(name, "")
            values = (column.get(name) for column in self.setpoint_columns().values())
            cells = [_cell(each, None if param.choices else axis, unit) for each in values]
            rows.append((name, cells))
        return rows

    def response(self) -> str | None:
        if self.response_time is None:
            return None
        return f"{response_in_words(self.response_time, timed=self._is_timed)}."

    def sensors_heading(self) -> str:
        if self.sees_plant:
            return "Sensors now"
        if self.recorded.record:
            return f"Sensors when last recorded, {_ago(self.seen_at)}"
        return f"At the last reading, {_ago(self.seen_at)}"

    def sensor_rows(self) -> list[SensorRow]:
        """Those with a limit or a guard come first."""
        known = {name: value for name, value in self.sensors.items() if value is not None}
        outside = {*excesses(self, known), *self.breached}
        rows = []
        for name in self.sensors:
            unit = self.units.get(name, "")
            shown = (
                with_unit(number(known[name]), unit)
                if name in known
                else "no\N{NO-BREAK SPACE}value"
            )
            rows.append(SensorRow(name, shown, rules_in_words(self, name), name in outside))
        return sorted(rows, key=lambda row: not row.rules)

    def age_in_words(self) -> str:
        return _ago(self.latest.told_at if self.latest else None)

    @property
    def _is_timed(self) -> bool:
        """A service gives each reading its time, but an earlier release did not."""
        return self.latest is None or self.latest.time is not None

    @property
    def _terms(self) -> Terms:
        subject = THE_READING if self.objective == "reading" else self.objective
        unit = self.units.get(self.objective, "")
        against = THE_USUAL if self.follows_usual else THE_START
        return Terms(self.config.direction, unit, subject, against, self._is_timed)

    def saving_in_words(self) -> str | None:
        if self.gain:
            return saving(self.gain, self._terms).sentences
        if self.advises or not self.config.baseline:
            return None
        reason = self.status.get("gain_withheld") if self.is_status_current else None
        # Only the service knows why, and a guess would often be wrong.
        return no_saving(self._terms, has_baseline=True, reason=str(reason)) if reason else None

    def saving_in_brief(self) -> str:
        return (
            capital(saving(self.gain, self._terms).brief) if self.gain and not self.advises else ""
        )

    def gain_figure(self) -> Figure:
        """The measured gain; while it only advises, the gain that it expects of its advice."""
        if self.advises:
            expected = math.nan if self.expected_gain is None else self.expected_gain
            shown = with_unit(number(expected, resolution=abs(expected) / 100), self._terms.unit)
            return Figure(shown, "gain expected from the advice", "wide")
        if self.gain:
            return gain_figure(self.gain, self._terms)
        why = "not known yet" if self.config.baseline else "not measured without a baseline"
        return Figure("–", f"gain {why}", "wide")

    def figures(self) -> list[Figure]:
        found = [self.gain_figure()]
        if self.latest:
            value = self.latest.value
            reading = "–" if value is None else with_unit(number(value), self._terms.unit)
            found.append(
                Figure(
                    reading, f"{self.objective} in the last reading, {self.age_in_words()}", "wide"
                )
            )
        if counts := self.recorded.counts:
            noticed, _ = self.changes or (0, 0)
            breaches = counts.breaches + counts.breaches_between
            found += count_figures(counts.readings, noticed, counts.failed, breaches)
        return found


def _cell(value: float | str | None, axis: Axis | None, unit: str) -> str:
    if value is None:
        return "–"
    text = setting(value) if axis is None or isinstance(value, str) else axis.format(value)
    return with_unit(text, unit)


def _ago(then: float | None) -> str:
    if then is None:
        return "–"
    age = time.time() - then
    return "just now" if age < 5 else f"{duration(age, resolution=1)} ago"
