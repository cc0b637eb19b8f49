"""A `[[loop]]` table, checked by the rules that span its parts."""

import re
from os import PathLike
from string import Template
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from alspt_stream.adapters._config._choices import check_texts
from alspt_stream.adapters._config._loop_keys import LoopKeys
from alspt_stream.adapters._config._table import KeyMistakeError, formulas_of
from alspt_stream.adapters._core import MAX_LIMITS, MAX_RULES, suggest
from alspt_stream.adapters._expressions import Expression

# A name is a file name and a topic level, so it gets no slash, wildcard or leading dot.
_NAME = re.compile(r"[^\W_][\w.-]{0,59}")
MAX_PARAMS = 100
MAX_GUARDS = 1000
_STREAM_KEYS = (
    *("sensors", "guards", "enabled", "settle", "samples"),
    *("min_interval", "refresh", "keepalive", "on_stop", "on_pause"),
    *("manual_hold", "writes_per_day", "debounce"),
)
_DEVICE_KEYS = ("topic", "modbus", "payload", "retain", "readback", "safe")


class LoopConfig(LoopKeys):
    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"{name!r} cannot name a file and a topic; use up to 60 letters, digits, "
                "'-', '_' and '.', starting with a letter or digit"
            )
        return name

    @field_validator("guards", "rules", "context", mode="before")
    @classmethod
    def _one_or_many(cls, texts: Any) -> Any:
        if isinstance(texts, list) and len(texts) > MAX_GUARDS:
            raise ValueError(f"has {len(texts):,} entries, which is too many; leave some out")
        return [texts] if isinstance(texts, str) else texts

    @field_validator("limits")
    @classmethod
    def _within_the_budget(cls, limits: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        formulas_of(info).count(sum(map(len, limits)))
        return limits

    @field_validator("history", mode="before")
    @classmethod
    def _path_or_table(cls, history: Any) -> Any:
        return {"path": history} if isinstance(history, str | PathLike) else history

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if len(self.params) > MAX_PARAMS:
            raise KeyMistakeError("params", f"a loop may have {MAX_PARAMS}; split it")
        for key, most in (("limits", MAX_LIMITS), ("rules", MAX_RULES)):
            if len(getattr(self, key)) > most:
                raise KeyMistakeError(key, f"at most {most} are allowed; leave some out")
        has_start = all(param.start is not None for param in self.params.values())
        formulas_of(info).count_rules(len(self.linear_rules), has_start=has_start)
        self._check_texts()
        if self.objective is None:
            self._check_request_loop()
        else:
            self._check_names()
            self._check_late_sensors()
            self._check_writes()
            self._check_pace(self.objective)
            self._check_safe_setpoint()
        self._check_usual()
        try:
            self.optimizer()
        except ValueError as error:
            key = "strategy" if "strategy" in str(error) else ""
            raise KeyMistakeError(key, str(error)) from None
        return self

    def _check_request_loop(self) -> None:
        cause = "only a loop that reads sensors uses this; add objective, or remove the key"
        for key in _STREAM_KEYS:
            if key in self.model_fields_set:
                raise KeyMistakeError(key, cause)
        if self.mode == "advise":
            raise KeyMistakeError("mode", "advice needs sensors and read-backs; add objective")
        any_start = any(param.start is not None for param in self.params.values())
        for name, param in self.params.items():
            for key in _DEVICE_KEYS:
                if key in param.model_fields_set:
                    raise KeyMistakeError(f"params.{name}.{key}", cause)
            if any_start and param.start is None:
                cause = "is missing; give a start for every parameter, or for none"
                raise KeyMistakeError(f"params.{name}.start", cause)

    def _check_usual(self) -> None:
        kind, known = ("sensor", self.sensors) if self.objective else ("context", self.context)
        for name, formula in self.usuals.items():
            for unknown in (each for each in formula.names if each not in known):
                mend = suggest(unknown, known) if known else "declare it"
                raise KeyMistakeError(f"params.{name}.usual", f"{unknown!r} is no {kind}; {mend}")
            if self.params[name].start is None:
                cause = "is missing; it stands in for usual until that is known"
                raise KeyMistakeError(f"params.{name}.start", cause)

    def _check_texts(self) -> None:
        named = {name: each for name, each in self.choices.items() if each.are_names}
        key = ""
        try:
            for key, expression in self.expressions():  # noqa: B007 - the error names it
                check_texts(expression, named)
            for name, formula in self.usuals.items():
                key = f"params.{name}.usual"
                if name in self.choices:
                    self.choices[name].check_results(formula)
                check_texts(formula, {}, is_usual=name in named)
        except KeyMistakeError:
            raise
        except ValueError as error:
            raise KeyMistakeError(key, str(error)) from None

    def _check_late_sensors(self) -> None:
        """Only what is learnt afterwards may rest on them."""
        uses = [("context", tuple(self.context))]
        uses += [(k, each.names) for k, each in self.expressions() if k in ("guards", "enabled")]
        uses += [(f"params.{name}.usual", each.names) for name, each in self.usuals.items()]
        for key, names in uses:
            for name in (name for name in names if name in self.late_sensors):
                mend = "use it in the objective, or in [loop.limits]"
                raise KeyMistakeError(key, f"{name!r} comes too late to act on; {mend}")
        if self.mode == "advise" and self.is_late(self.objective):
            cause = "a late result is learnt for its trial, and advice has none; use control"
            raise KeyMistakeError("mode", cause)

    def _check_names(self) -> None:
        for name in self.sensors.keys() & self.params.keys():
            raise KeyMistakeError(f"sensors.{name}", "a parameter has this name; rename one")
        for name in self.context:
            if name not in self.sensors:
                mend = suggest(name, self.sensors)
                raise KeyMistakeError("context", f"{name!r:.60} is no sensor; {mend}")
        known = {**self.sensors, **self.params}
        for key, expression in self.expressions():
            for name in expression.names:
                if name not in known:
                    cause = f"{name!r} is no sensor or parameter; {suggest(name, known)}"
                    if any(not other.isidentifier() for other in known):
                        cause += " (put a name with a space or a dash between `backticks`)"
                    raise KeyMistakeError(key, cause)
            if not any(name in self.sensors for name in expression.names):
                cause = f"{expression.text!r} reads no sensor; use one from [loop.sensors]"
                raise KeyMistakeError(key, cause)

    def _check_writes(self) -> None:
        polled = {each.topic for each in self.requests() if each.payload and each != self.keepalive}
        for name, param in self.params.items():
            key = f"params.{name}"
            if self.mode == "advise" and param.source is None:
                cause = "is missing; advice learns from where the plant stands, so add one"
                raise KeyMistakeError(f"{key}.readback", cause)
            if param.topic in polled and param.payload == "$value":
                cause = "a poll is sent there too, and might set it; poll another topic"
                raise KeyMistakeError(f"{key}.topic", cause)
            if not param.place and self.mode == "control":
                cause = "is missing; say where setpoints are written, here or under modbus"
                raise KeyMistakeError(f"{key}.topic", cause)
            table = param.modbus.table if param.modbus and self.mode == "control" else None
            if table in ("input", "discrete"):
                cause = "that table is read-only; write to a holding register or a coil"
                raise KeyMistakeError(f"{key}.modbus.{table}", cause)
            if self.manual_hold and self.sources.keys().isdisjoint(self.params):
                cause = "a change by hand shows only in a read-back; give a parameter one"
                raise KeyMistakeError("manual_hold", cause)
            if param.start is None:
                raise KeyMistakeError(f"{key}.start", "is missing; say where the plant stands now")
            fields = Template(param.payload).get_identifiers()
            for field in fields:
                if field != "value" and field not in self.params:
                    mend = suggest(field, ["value", *self.params])
                    raise KeyMistakeError(f"{key}.payload", f"${field} is unknown; {mend}")
            if "value" not in fields and name not in fields:
                raise KeyMistakeError(f"{key}.payload", "holds no setpoint; put $value in it")

    def _check_safe_setpoint(self) -> None:
        safe = self.operands({name: each.safe_value or 0.0 for name, each in self.params.items()})
        if any(each.safe is not None for each in self.params.values()):
            for rule in self.rules:
                if not rule.evaluate(safe):
                    raise KeyMistakeError("rules", f"the safe setpoint breaks {rule.text!r}")

    def _check_pace(self, objective: Expression) -> None:
        used = [self.sensors[name] for name in objective.names if name in self.sensors]
        if self.is_late(objective):
            read = [name for key, x in self.expressions() if key != "enabled" for name in x.names]
            prompt = [x for name, x in self.sensors.items() if name in read and not x.is_late]
            if self.settle == 0 and all(sensor.hold for sensor in prompt):
                cause = "trials do not wait for a late result, so say how long each is to last"
                raise KeyMistakeError("settle", cause)
        elif self.settle == 0 and all(sensor.hold for sensor in used):
            cause = "every sensor of the objective holds its value, so give it time to report"
            raise KeyMistakeError("settle", cause)
        if self.refresh is not None and self.refresh <= self.min_interval:
            raise KeyMistakeError("refresh", "must be longer than min_interval")
        if self.refresh is not None and self.writes_per_day:
            raise KeyMistakeError("refresh", "would use up writes_per_day; keep one of the two")
