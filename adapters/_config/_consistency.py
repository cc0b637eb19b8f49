"""The rules that span the parts of a `[[loop]]` table."""

from __future__ import annotations

from string import Template
from typing import TYPE_CHECKING

from alspt_stream.adapters._config._choices import check_texts
from alspt_stream.adapters._config._table import KeyMistakeError
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import Expression

if TYPE_CHECKING:
    from alspt_stream.adapters._config._loop import LoopConfig

_STREAM_KEYS = (
    *("sensors", "guards", "enabled", "settle", "samples"),
    *("min_interval", "refresh", "keepalive", "on_stop", "on_pause"),
    *("manual_hold", "writes_per_day", "debounce"),
)
_DEVICE_KEYS = ("topic", "modbus", "payload", "retain", "readback", "safe")


def check_consistency(loop: LoopConfig) -> None:
    """Raises `KeyMistakeError` for the first key that does not fit the others."""
    _check_texts(loop)
    if loop.objective is None:
        _check_request_loop(loop)
    else:
        _check_names(loop)
        _check_late_sensors(loop)
        _check_writes(loop)
        _check_pace(loop, loop.objective)
        _check_safe_setpoint(loop)
    _check_usual(loop)


def _check_request_loop(loop: LoopConfig) -> None:
    cause = "only a loop that reads sensors uses this; add objective, or remove the key"
    for key in _STREAM_KEYS:
        if key in loop.model_fields_set:
            raise KeyMistakeError(key, cause)
    if loop.mode == "advise":
        raise KeyMistakeError("mode", "advice needs sensors and read-backs; add objective")
    any_start = any(param.start is not None for param in loop.params.values())
    for name, param in loop.params.items():
        for key in _DEVICE_KEYS:
            if key in param.model_fields_set:
                raise KeyMistakeError(f"params.{name}.{key}", cause)
        if any_start and param.start is None:
            cause = "is missing; give a start for every parameter, or for none"
            raise KeyMistakeError(f"params.{name}.start", cause)


def _check_usual(loop: LoopConfig) -> None:
    kind, known = ("sensor", loop.sensors) if loop.objective else ("context", loop.context)
    for name, formula in loop.usuals.items():
        for unknown in (each for each in formula.names if each not in known):
            mend = suggest(unknown, known) if known else "declare it"
            raise KeyMistakeError(f"params.{name}.usual", f"{unknown!r} is no {kind}; {mend}")
        if loop.params[name].start is None:
            cause = "is missing; it stands in for usual until that is known"
            raise KeyMistakeError(f"params.{name}.start", cause)


def _check_texts(loop: LoopConfig) -> None:
    named = {name: each for name, each in loop.choices.items() if each.are_names}
    key = ""
    try:
        for key, expression in loop.expressions():  # noqa: B007 - the error names it
            check_texts(expression, named)
        for name, formula in loop.usuals.items():
            key = f"params.{name}.usual"
            if name in loop.choices:
                loop.choices[name].check_results(formula)
            check_texts(formula, {}, is_usual=name in named)
    except KeyMistakeError:
        raise
    except ValueError as error:
        raise KeyMistakeError(key, str(error)) from None


def _check_late_sensors(loop: LoopConfig) -> None:
    """Only what is learnt afterwards may rest on them."""
    uses = [("context", tuple(loop.context))]
    uses += [(k, each.names) for k, each in loop.expressions() if k in ("guards", "enabled")]
    uses += [(f"params.{name}.usual", each.names) for name, each in loop.usuals.items()]
    for key, names in uses:
        for name in (name for name in names if name in loop.late_sensors):
            mend = "use it in the objective, or in [loop.limits]"
            raise KeyMistakeError(key, f"{name!r} comes too late to act on; {mend}")
    if loop.mode == "advise" and loop.is_late(loop.objective):
        cause = "a late result is learnt for its trial, and advice has none; use control"
        raise KeyMistakeError("mode", cause)


def _check_names(loop: LoopConfig) -> None:
    for name in loop.sensors.keys() & loop.params.keys():
        raise KeyMistakeError(f"sensors.{name}", "a parameter has this name; rename one")
    for name in loop.context:
        if name not in loop.sensors:
            mend = suggest(name, loop.sensors)
            raise KeyMistakeError("context", f"{name!r:.60} is no sensor; {mend}")
    known = {**loop.sensors, **loop.params}
    for key, expression in loop.expressions():
        for name in expression.names:
            if name not in known:
                cause = f"{name!r} is no sensor or parameter; {suggest(name, known)}"
                if any(not other.isidentifier() for other in known):
                    cause += " (put a name with a space or a dash between `backticks`)"
                raise KeyMistakeError(key, cause)
        if not any(name in loop.sensors for name in expression.names):
            cause = f"{expression.text!r} reads no sensor; use one from [loop.sensors]"
            raise KeyMistakeError(key, cause)


def _check_writes(loop: LoopConfig) -> None:
    polled = {each.topic for each in loop.requests() if each.payload and each != loop.keepalive}
    for name, param in loop.params.items():
        key = f"params.{name}"
        if loop.mode == "advise" and param.source is None:
            cause = "is missing; advice learns from where the plant stands, so add one"
            raise KeyMistakeError(f"{key}.readback", cause)
        if param.topic in polled and param.payload == "$value":
            cause = "a poll is sent there too, and might set it; poll another topic"
            raise KeyMistakeError(f"{key}.topic", cause)
        if not param.place and loop.mode == "control":
            cause = "is missing; say where setpoints are written, here or under modbus"
            raise KeyMistakeError(f"{key}.topic", cause)
        table = param.modbus.table if param.modbus and loop.mode == "control" else None
        if table in ("input", "discrete"):
            cause = "that table is read-only; write to a holding register or a coil"
            raise KeyMistakeError(f"{key}.modbus.{table}", cause)
        if loop.manual_hold and loop.sources.keys().isdisjoint(loop.params):
            cause = "a change by hand shows only in a read-back; give a parameter one"
            raise KeyMistakeError("manual_hold", cause)
        if param.start is None:
            raise KeyMistakeError(f"{key}.start", "is missing; say where the plant stands now")
        fields = Template(param.payload).get_identifiers()
        for field in fields:
            if field != "value" and field not in loop.params:
                mend = suggest(field, ["value", *loop.params])
                raise KeyMistakeError(f"{key}.payload", f"${field} is unknown; {mend}")
        if "value" not in fields and name not in fields:
            raise KeyMistakeError(f"{key}.payload", "holds no setpoint; put $value in it")


def _check_safe_setpoint(loop: LoopConfig) -> None:
    safe = loop.operands({name: each.safe_value or 0.0 for name, each in loop.params.items()})
    if any(each.safe is not None for each in loop.params.values()):
        for rule in loop.rules:
            if not rule.evaluate(safe):
                raise KeyMistakeError("rules", f"the safe setpoint breaks {rule.text!r}")


def _check_pace(loop: LoopConfig, objective: Expression) -> None:
    used = [loop.sensors[name] for name in objective.names if name in loop.sensors]
    if loop.is_late(objective):
        read = [name for key, x in loop.expressions() if key != "enabled" for name in x.names]
        prompt = [x for name, x in loop.sensors.items() if name in read and not x.is_late]
        if loop.settle == 0 and all(sensor.hold for sensor in prompt):
            cause = "trials do not wait for a late result, so say how long each is to last"
            raise KeyMistakeError("settle", cause)
    elif loop.settle == 0 and all(sensor.hold for sensor in used):
        cause = "every sensor of the objective holds its value, so give it time to report"
        raise KeyMistakeError("settle", cause)
    if loop.refresh is not None and loop.refresh <= loop.min_interval:
        raise KeyMistakeError("refresh", "must be longer than min_interval")
    if loop.refresh is not None and loop.writes_per_day:
        raise KeyMistakeError("refresh", "would use up writes_per_day; keep one of the two")
