"""States and events, as an operator would say them.

They come as they are published or recorded, perhaps by a later release. One that
is unknown here is still put into words.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from alspt_stream.adapters.report._words import (
    capital,
    count,
    duration,
    listing,
    quantities,
)

_EVENTS = {
    "change_detected": "Noticed a change in the plant",
    "optimum_found": "Found an optimum",
    "reading_failed": "A reading failed",
    "reading_ignored": "Ignored a reading",
    "limit_breached": "A limit was breached",
    "noise_detected": "The readings are noisy, but this strategy takes them as exact",
    "readings_stalled": "The readings no longer respond to the setpoint, so probing rests",
    "readings_resumed": "The readings respond to the setpoint again",
    "limits_unreachable": "No setpoint keeps every limit, so it holds the least bad one",
    "fell_back": "Began to fall back towards the usual setpoint",
    "took_over": "Took over from the usual setpoint again, and tries others near it",
    "sensor_failed": "A sensor failed",
    "session_lost": "The broker lost its session, and with it any command sent in its absence",
}
_FALLBACKS = {
    "breaches": "the limits were breached too often",
    "loss": "it was doing worse than that setpoint",
    "sensor": "a sensor cannot be trusted",
}
_SENSOR_FAULTS = {"frozen": "is frozen", "wild": "gives wild values", "missing": "gives no values"}
_MODES = {
    "advise": "Switched to giving advice: it writes no setpoint",
    "control": "Switched to control: it writes setpoints",
}
_STAGES = {
    "intended": "The safe setpoint ({}) was due{}, but could not be sent",
    "sent": "Sent the safe setpoint ({}){}. No read-back confirmed it then",
    "confirmed": "Put the plant at the safe setpoint ({}){}. The device confirmed it",
}
_CAUSES = {"stopping": "before stopping", "paused": "for the pause"}
_COMMANDS = {
    "pause": "An operator asked for a pause",
    "resume": "An operator asked to resume",
    "changed": "An operator reported a change in the plant",
}
# A page shows these in its charts and counts, and they would drown the rest in a list.
_ROUTINE = {
    *("change_detected", "limit_breached", "optimum_found", "reading_failed", "reading_ignored"),
}
NEWS = {*_EVENTS, "context_follows_setpoint"} - _ROUTINE
_FALSE_CONDITION = re.compile(r"(?P<condition>.+?) is false(?:: (?P<values>.*))?", re.DOTALL)


def state_in_words(status: Mapping[str, Any]) -> str:
    """A loop's `status` as a sentence without its full stop."""
    state, detail = str(status.get("state", "unknown")), str(status.get("detail") or "")
    false = _FALSE_CONDITION.fullmatch(detail)
    match state, status.get("reason"):
        case _ if status.get("stopping"):
            return "Stopping, once the plant is where it is to be left"
        case "running", _:
            return _running(status)
        case "offline", _:
            error = status.get("error")
            return f"Stopped by an error: {error}" if error else "Its service is not running"
        case _, "operator":
            return "Paused by an operator"
        case _, "manual":
            return "Standing back after a change by hand: it writes nothing, and goes on learning"
        case "unknown", _ if detail:
            return capital(detail)
        case _, "disabled" if false:
            return f"Paused until {false['condition']}"
        case _, "guard" if false:
            return f"Holding, because {_broken_guard(false)}"
        case _, "waiting" if not detail.startswith("waiting"):
            return f"Waiting {detail}".strip()
        case "holding", "silence" if detail.startswith("no "):
            return f"Holding, because there was {detail}"
    why = detail or str(status.get("reason") or "").replace("_", " ")
    return f"{capital(state)}: {why}" if why else capital(state)


def event_in_words(event: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """An event, as `Event.to_dict` or the `events` topic gives it, without a full stop."""
    units = units or {}
    match event:
        case {"kind": "state_changed", "state": "running"}:
            return "Running again"
        case {"kind": "state_changed"}:
            return state_in_words(event)
        case {"kind": "command", "command": str(command)} if command in _COMMANDS:
            return _COMMANDS[command]
        case {"kind": "safe_setpoint", "params": dict(params)}:
            words = _STAGES.get(str(event.get("stage")), "Wrote the safe setpoint ({}){}")
            return words.format(quantities(params, units), _cause(event))
        case {"kind": "safe_setpoint_sent", "params": dict(params)}:
            return f"Sent the safe setpoint ({quantities(params, units)})"
        case {"kind": "safe_setpoint_confirmed", "params": dict(params)}:
            return f"The device confirmed the safe setpoint ({quantities(params, units)})"
        case {"kind": "changed_by_hand", "params": dict(params)}:
            moved = {name: "none of its choices" if x is None else x for name, x in params.items()}
            return f"Someone or something else set {quantities(moved, units)}, as by hand"
        case {"kind": "second_service", "service": service}:
            return f"A second service runs this loop too ({service}), so stop one of them"
        case {"kind": "commands_withheld"}:
            return "The broker withholds its commands, so a pause would go unheard. Check the ACL"
        case {"kind": "failed", "error": error}:
            return f"Stopped by an error: {error}"
        case {"kind": "setpoint_not_taken", "written": dict(written)}:
            given = event.get("shown")
            shown = quantities(given, units) if isinstance(given, dict) else ""
            words = f"The device did not take the setpoint {quantities(written, units)}"
            return f"{words}. It shows {shown}" if shown else words
        case {"kind": "mode", "mode": str(mode)} if mode in _MODES:
            return _MODES[mode]
        case {"kind": "relearnt", "edits": list(edits), "readings": int(readings)}:
            kept = f"It learnt {count(readings, 'earlier reading')} again in the new terms"
            return f"{capital('; '.join(edits))}. {kept}, and the gain began afresh"
        case {"kind": "objective", "objective": objective, "was": was}:
            return f"The objective was edited: it is {objective}, and was {was}"
        case {"kind": "history", "readings": int(readings)}:
            name = PurePath(str(event.get("source") or "")).name
            return f"Learnt from {count(readings, 'reading')} of history{name and f' in {name}'}"
        case {"kind": "objective failed" | "context failed" as kind, "error": error}:
            return f"The {kind.split()[0]} could not be measured: {error}"
        case {"kind": "usual failed", "error": error}:
            return f"The usual setpoint could not be read: {error}"
        case {"kind": "late failed", "error": error}:
            return f"A late result could not be taken: {error}"
        case {"kind": "fell_back", "reason": str(reason)}:
            return f"{_EVENTS['fell_back']}, because {fallback_in_words(reason)}"
        case {"kind": "sensor_failed", "name": str(name), "reason": str(reason)}:
            fault = _SENSOR_FAULTS.get(reason, f"has failed ({reason})")
            return f"The sensor of {name} {fault}, so its limit cannot be watched"
        case {"kind": "limit_breached", "outputs": outputs} if outputs:
            return f"The limit on {listing(outputs)} was breached"
        case {"kind": "reading_ignored", "reason": str(reason)}:
            return f"Ignored a reading ({reason})"
        case {"kind": "context_follows_setpoint", "name": str(name)}:
            return f"The condition {name} follows the setpoint, so it may be an output instead"
        case {"kind": str(kind)} if kind in _EVENTS:
            return _EVENTS[kind]
    what = str(event.get("kind", "event"))
    details = ", ".join(
        str(value) if key == what else f"{key.replace('_', ' ')} {value}"
        for key, value in event.items()
        if key not in ("kind", "time", "trial_id") and value not in (None, "")
    )
    return capital(what.replace("_", " ")) + (details and f": {details}")


def fallback_in_words(reason: str) -> str:
    """The reason of a fallback, to follow "because"."""
    return _FALLBACKS.get(reason, f"of {reason}")


def news_in_words(events: Iterable[Mapping[str, Any]]) -> list[str]:
    """Those of a reading's events that deserve a line of their own."""
    return [event_in_words(event) for event in events if event["kind"] not in _ROUTINE]


def response_in_words(response_time: float, *, timed: bool) -> str:
    """The learnt response, which is in seconds if the loop is `timed`, and else in readings."""
    if not response_time:
        return "The plant answers a step at once"
    readings = count(max(round(response_time), 1), "reading")
    span = duration(response_time) if timed else readings
    return f"A step takes about {span} to show 95% of its effect"


def _broken_guard(false: re.Match[str]) -> str:
    values = f" ({false['values']})" if false["values"] else ""
    return f"the guard {false['condition']} was broken{values}"


def _cause(event: Mapping[str, Any]) -> str:
    cause = str(event.get("cause") or "")
    if false := _FALSE_CONDITION.fullmatch(cause):
        return f", because {_broken_guard(false)}"
    return f" {_CAUSES[cause]}" if cause in _CAUSES else cause and f" ({cause})"


def _running(status: Mapping[str, Any]) -> str:
    if status.get("mode") == "advise":
        words, link = (
            "Advising: it learns from the plant, and writes no setpoint",
            ". Its advice is",
        )
    elif fallback := status.get("fallback"):
        # It may never arrive: breaches draw it back by degrees, and `max_move` slows it.
        reason = fallback_in_words(str(fallback))
        return f"Falling back towards the usual setpoint, because {reason}"
    else:
        words, link = "Tracking the best setpoint", ","
    if held := names_in(status.get("held_back_by")):
        causes = ("an earlier breach" if key == "breach" else f"the limit on {key}" for key in held)
        words += f"{link} held back by {listing(causes)}"
    return words


def names_in(given: object) -> list[str]:
    return list(map(str, given)) if isinstance(given, list | tuple) else []
