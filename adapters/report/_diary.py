"""Puts what happened between a journal's readings into words, and times the spells of rest."""

from collections.abc import Mapping
from typing import Any

from alspt_stream.adapters.journal import Entry, Step
from alspt_stream.adapters.report._account import LIVING_STATES, Account, numbers_in
from alspt_stream.adapters.report._phrases import event_in_words, names_in, news_in_words
from alspt_stream.adapters.report._thresholds import breaches_in_words, late_breach_in_words
from alspt_stream.adapters.report._words import quantities

# Each start and each return from a hold waits a moment for its sensors, which is no news. Nor is
# each stage of a safe setpoint that arrives as quickly.
BRIEF_WAIT = 10.0
REPORTED_CHANGE = "A change in the plant was reported"

Moment = tuple[int, str, float | None]


class Diary:
    def __init__(self, account: Account) -> None:
        self.moments: list[Moment] = []
        self.breaches = 0
        """Those between the readings."""
        self._account, self._units = account, account.units
        self._rests: list[tuple[str, float, float]] = []
        self._state: str | None = None
        self._since = self._latest = 0.0
        self._told: list[tuple[int, Entry]] = []  # each with its place among the moments
        self._parking: tuple[int, dict[str, Any]] = 0, {}  # the last one's place, and its event
        self._folds_until = 0.0  # that parking's stages join its line until then
        self._known_setpoint: object = None  # a line has named it already
        self._observed: object = None  # where others had the plant at the last reading

    def add_step(self, row: int, step: Step) -> None:
        if self._state is None:
            self._enter("running", step.told_at)
        self._latest, self._known_setpoint = step.told_at, self._parking[1].get("params")
        self._observed = step.setpoint if step.purpose == "observed" else None
        if step.events:
            self.moments += [(row, phrase, step.told_at) for phrase in news_in_words(step.events)]

    def add_entry(self, row: int, entry: Entry) -> None:
        if not self._completes_parking(entry) and (phrase := self._phrase(entry)):
            self._revise_before(entry)
            if _what(entry) == "safe_setpoint":
                self._parking = len(self.moments), self._parking_event(entry)
                self._folds_until = entry.time + BRIEF_WAIT
                phrase = event_in_words(self._parking[1], self._units)
            if _what(entry) != "running" or self._follows_a_rest():
                self._told.append((len(self.moments), entry))
                self.moments.append((row, phrase, entry.time))
        match _what(entry):
            case "open":
                # After a crash, the last entry is the last sign of life.
                if self._state:
                    self._enter("stopped", self._latest)
                self._enter("running", entry.time)
            case "close":
                self._enter("stopped", entry.time)
            case state if state in LIVING_STATES:
                self._enter(state, entry.time)
            case "safe_setpoint" | "changed_by_hand":
                self._known_setpoint = _details(entry).get("params")
            case "setpoint_not_taken" | "session_lost":
                # A success that follows a setback must be listed after it.
                self._folds_until = 0.0
            case "breach_between_readings":
                self.breaches += 1
        self._latest = entry.time

    def rests(self) -> list[tuple[str, float, float]]:
        self._enter("running", self._latest)
        return self._rests

    def _parking_event(self, entry: Entry) -> dict[str, Any]:
        """An earlier release noted no stage, but it cannot have written during an outage."""
        was_cut_off = _details(self._last_state()).get("detail") == "for the broker"
        stage = {"stage": "intended"} if was_cut_off else {}
        return {**stage, **_details(entry), "kind": "safe_setpoint"}

    def _completes_parking(self, entry: Entry) -> bool:
        what = _what(entry)
        is_stage = what in ("safe_setpoint_sent", "safe_setpoint_confirmed")
        if not (is_stage and entry.time < self._folds_until):
            return False
        self._retell_parking(stage=what.removeprefix("safe_setpoint_"))
        return True

    def _retell_parking(self, **facts: object) -> None:
        place, event = self._parking
        event.update(facts)
        row, _, time = self.moments[place]
        self.moments[place] = row, event_in_words(event, self._units), time

    def _revise_before(self, entry: Entry) -> None:
        """Take back what the last line said, where this entry says it better."""
        if (before := self._last_told()) is None:
            return
        details = _details(before)
        is_walk = before.kind == entry.kind == "setpoint"
        was_brief = details.get("reason") == "waiting" and entry.time - before.time < BRIEF_WAIT
        cause = _what(before) == "safe_setpoint" and details.get("cause")
        if is_walk or (was_brief and _what(entry) in LIVING_STATES):
            del self.moments[-1], self._told[-1]
        elif cause and cause == _details(entry).get("detail"):
            self._retell_parking(cause=None)

    def _last_told(self) -> Entry | None:
        """The entry of the last line, unless that came from a reading."""
        is_last = self._told and self._told[-1][0] == len(self.moments) - 1
        return self._told[-1][1] if is_last else None

    def _last_state(self) -> Entry | None:
        entries = (entry for _, entry in reversed(self._told))
        return next((each for each in entries if _what(each) in (*LIVING_STATES, "open")), None)

    def _follows_a_rest(self) -> bool:
        last = self._last_state()
        return last is not None and _what(last) in ("holding", "paused")

    def _enter(self, state: str, time: float) -> None:
        if state != self._state:
            if self._state and self._state != "running" and time > self._since:
                self._rests.append((self._state, self._since, time))
            self._state, self._since = state, time

    def _phrase(self, entry: Entry) -> str | None:
        match entry.kind, entry.data:
            case "open", _ if entry.seq > 1:
                crashed = self._state not in (None, "stopped")
                return "Started again after a crash" if crashed else "Started again"
            case "close", _:
                return "Stopped"
            case "update", {"edits": edits}:
                return f"The settings were edited: {'; '.join(edits)}"
            case "relearn", {"edits": edits, "readings": readings}:
                known = sum(each["value"] is not None for each in readings)
                return event_in_words({"kind": "relearnt", "edits": edits, "readings": known})
            case "amend", {"events": events}:
                breaches = (each for each in events if each["kind"] == "limit_breached")
                words = [late_breach_in_words(self._account, each) for each in breaches]
                return ". ".join([*words, *news_in_words(events)])
            case "change", _:
                before = self._last_told()
                is_told = before and _what(before) in ("command", "objective")
                return None if is_told else REPORTED_CHANGE
            case "setpoint", {"params": params} if params not in (
                self._known_setpoint,
                self._observed,
            ):
                # A service notes each step of a walk before it has written it.
                is_intent = "has_run" in self._account.memory
                verb = "Its aim became" if is_intent else "The plant was set to"
                return f"{verb} {quantities(params, self._units)}"
            case "note", {"what": "breach_between_readings", "details": details}:
                values, breached = numbers_in(details["sensors"]), names_in(details["breached"])
                causes = breaches_in_words(self._account, values, known=breached)
                return f"A breach between the readings: {'; '.join(causes)}"
            case "note", {"what": what, "details": details} if what in LIVING_STATES:
                return event_in_words({**details, "kind": "state_changed", "state": what})
            case "note", {"what": what, "details": details}:
                return event_in_words({**details, "kind": what}, self._units)
        return None


def _what(entry: Entry) -> str:
    return str(entry.data.get("what")) if entry.kind == "note" else entry.kind


def _details(entry: Entry | None) -> Mapping[str, Any]:
    return (entry and entry.data.get("details")) or {}
