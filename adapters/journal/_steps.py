"""A reading as a reader gives it, put together from its entries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from alspt_stream import Gain, LimitBreached
from alspt_stream.adapters.journal._counts import is_breach
from alspt_stream.adapters.journal._format import Entry, Kind, decode_values

LEARNT_PURPOSES: Mapping[str, str] = {Kind.LEARN: "observed", Kind.HISTORY: "history"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """A reading, with its setpoint and what it led to. Results that came late are filled in.

    Attributes:
        number: The trials told so far, this one included.
        trial: The trial's id, or None for a reading that was not asked for.
        purpose: The trial's purpose; "observed" from `learn`; or "history" from `learn_history`.
        asked_at: When the trial was asked for, in seconds since the epoch.
        told_at: When the reading was told. For history, the row's own time if it had one.
        params: The setpoint that was asked for, or observed.
        applied: The setpoint that was really used, if that was told.
        value: The reading, or None if it failed or has not come yet.
        unsafe: Whether it was told as unsafe.
        best_value: The value of `best` just after this reading. History has none.
        best_params: The setpoint of `best` just after this reading.
        changes: The changes so far.
        sensors: The other values that were recorded with it.
        events: Its events, as `Event.to_dict` gives them.
        context: The conditions in force. A gap is filled with the value before it.
        outputs: The outputs that were measured. One may be infinite.
        breached: Whether it was unsafe, or an output was past its limit.
        gain: The measured gain, which is worked out anew every ten trials.
        seq: The number of its entry.
        time: The `time` that the reading was given, or else its ask, in the caller's seconds.
        usual: The usual setpoint in force, if the loop has ever been given one.
        fallback: Why the plant was given back to the usual setpoint, or None.
        response_time: As learnt. Like the gain, it is worked out anew every ten trials.
        later: Whether it was told with results still to come.
    """

    number: int
    trial: int | None
    purpose: str
    asked_at: float
    told_at: float
    params: dict[str, Any]
    applied: dict[str, Any] | None
    value: float | None
    unsafe: bool
    best_value: float | None
    best_params: dict[str, Any] | None
    changes: int
    sensors: dict[str, float | None]
    events: list[dict[str, Any]]
    context: dict[str, float | None] = field(default_factory=dict)
    outputs: dict[str, float | None] = field(default_factory=dict)
    breached: bool = False
    gain: Gain | None = None
    seq: int = 0
    time: float | None = None
    usual: dict[str, Any] | None = None
    fallback: str | None = None
    response_time: float | None = None
    later: bool = False

    @property
    def setpoint(self) -> dict[str, Any]:
        """Where the plant really was: `applied` if that was told, else `params`."""
        return self.applied or self.params


def asked_by(ask: Entry) -> dict[str, Any]:
    """An ask, in the form that a snapshot has for its pending trial."""
    return {"trial": ask.trial, **ask.data, "time": ask.time, "given": ask.data.get("time")}


def step_of(entry: Entry, asked: Any) -> Step:
    """Raises KeyError, TypeError or ValueError if the entries are incomplete."""
    data = entry.data
    time = data.get("time", entry.time) if entry.kind == Kind.HISTORY else entry.time
    if purpose := LEARNT_PURPOSES.get(entry.kind):
        asked = {"purpose": purpose, "time": time, "params": data["params"]}
    elif asked["trial"] != entry.trial:
        raise KeyError("ask")
    best, gain = data.get("best"), data.get("gain")
    return Step(
        number=data["step"],
        trial=entry.trial,
        purpose=asked["purpose"],
        asked_at=asked["time"],
        told_at=time,
        params=asked["params"],
        applied=data.get("applied"),
        value=None if data["value"] is None else float(data["value"]),
        unsafe=data.get("unsafe", False),
        best_value=best and best["value"],
        best_params=best and best["params"],
        changes=data["changes"],
        sensors=data.get("sensors", {}),
        events=data.get("events", []),
        context=data.get("conditions") or data.get("context", {}),
        outputs=decode_values(data.get("outputs")),
        breached=is_breach(data),
        gain=gain and Gain(*gain),
        seq=entry.seq,
        time=data.get("time", asked.get("given")),
        usual=data.get("usual"),
        fallback=data.get("fallback"),
        response_time=data.get("response_time"),
        later=data.get("later", False),
    )


def amended(step: Step, amendment: Entry) -> Step:
    """As for the optimizer, a late result fills a gap and replaces nothing."""
    data = amendment.data
    step = replace(step, sensors=_filled(step.sensors, data.get("sensors", {})))
    if data.get("ignored"):
        return step
    breaches = [each for each in data.get("events", ()) if each["kind"] == LimitBreached.kind]
    return replace(
        step,
        value=data["value"] if step.value is None else step.value,
        outputs=_filled(step.outputs, decode_values(data.get("outputs"))),
        unsafe=step.unsafe or "unsafe" in data,
        breached=step.breached or bool(breaches),
        events=[*step.events, *breaches],
    )


def _filled(
    known: Mapping[str, float | None], late: Mapping[str, float | None]
) -> dict[str, float | None]:
    return {**known, **{name: value for name, value in late.items() if known.get(name) is None}}
