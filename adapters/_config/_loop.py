"""A `[[loop]]` table, and the rules that span its parts."""

import re
from collections.abc import Iterator
from string import Template
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from alspt_stream import Optimizer
from alspt_stream._errors import suggest
from alspt_stream.adapters._config._device import KeepaliveConfig, ParamConfig, SensorConfig
from alspt_stream.adapters._config._table import (
    Condition,
    Formula,
    KeyMistakeError,
    Period,
    Seconds,
    Table,
    Topic,
)
from alspt_stream.adapters._expressions import Expression

Parking = Literal["safe", "best", "hold"]

# A name is a file name and a topic level, so it gets no slash, wildcard or leading dot.
_NAME = re.compile(r"[^\W_][\w.-]{0,59}")
_STREAM_KEYS = (
    *("sensors", "guards", "enabled", "settle", "samples"),
    *("min_interval", "refresh", "keepalive", "on_stop", "on_pause"),
)
_DEVICE_KEYS = ("topic", "payload", "retain", "readback", "safe")


class LoopConfig(Table):
    name: str
    prefix: Topic | None = None
    direction: Literal["maximize", "minimize"] = "maximize"
    strategy: Any = None
    seed: int | None = Field(default=None, ge=0)
    timeout: Period = 120
    keep_trials: int | None = Field(default=None, ge=1)
    flush_every: Seconds = 30
    params: dict[str, ParamConfig] = Field(min_length=1)

    objective: Formula | None = None
    sensors: dict[str, SensorConfig] = Field(default_factory=dict)
    guards: list[Condition] = Field(default_factory=list)
    enabled: Condition | None = None
    settle: Seconds = 0
    samples: int = Field(default=1, ge=1)
    min_interval: Seconds = 0
    refresh: Period | None = None
    keepalive: KeepaliveConfig | None = None
    on_stop: Parking = "safe"
    on_pause: Parking = "hold"

    def topic(self, leaf: str) -> str:
        """The topic of the loop's `ask`, `status` and so on."""
        prefix = self.prefix.rstrip("/") if self.prefix else f"alspt/{self.name}"
        return f"{prefix}/{leaf}"

    def optimizer(self) -> Optimizer:
        """A new optimizer, as this loop describes it."""
        start = {name: p.start for name, p in self.params.items() if p.start is not None}
        return Optimizer(
            {name: param.param for name, param in self.params.items()},
            direction=self.direction,
            start=start or None,
            seed=self.seed,
            **({} if self.strategy is None else {"strategy": self.strategy}),
        )

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Each expression, with its key."""
        if self.objective:
            yield "objective", self.objective
        if self.enabled:
            yield "enabled", self.enabled
        for guard in self.guards:
            yield "guards", guard

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"{name!r} cannot name a file and a topic; use up to 60 letters, digits, "
                "'-', '_' and '.', starting with a letter or digit"
            )
        return name

    @field_validator("guards", mode="before")
    @classmethod
    def _one_or_many(cls, guards: Any) -> Any:
        return [guards] if isinstance(guards, str) else guards

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.objective is None:
            self._check_request_loop()
        else:
            self._check_names()
            self._check_writes()
            self._check_pace(self.objective)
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
        any_start = any(param.start is not None for param in self.params.values())
        for name, param in self.params.items():
            for key in _DEVICE_KEYS:
                if key in param.model_fields_set:
                    raise KeyMistakeError(f"params.{name}.{key}", cause)
            if any_start and param.start is None:
                cause = "is missing; give a start for every parameter, or for none"
                raise KeyMistakeError(f"params.{name}.start", cause)

    def _check_names(self) -> None:
        for name in self.sensors.keys() & self.params.keys():
            raise KeyMistakeError(f"sensors.{name}", "a parameter has this name; rename one")
        known = [*self.sensors, *self.params]
        for key, expression in self.expressions():
            for name in expression.names:
                if name not in known:
                    cause = f"{name!r} is no sensor or parameter; {suggest(name, known)}"
                    if any(not other.isidentifier() for other in known):
                        cause += " (put a name with a space or a dash between `backticks`)"
                    raise KeyMistakeError(key, cause)
            if not self.sensors.keys() & expression.names:
                cause = f"{expression.text!r} reads no sensor; use one from [loop.sensors]"
                raise KeyMistakeError(key, cause)

    def _check_writes(self) -> None:
        for name, param in self.params.items():
            key = f"params.{name}"
            if param.topic is None:
                raise KeyMistakeError(f"{key}.topic", "is missing; say where setpoints are written")
            if param.start is None:
                raise KeyMistakeError(f"{key}.start", "is missing; say where the plant stands now")
            fields = Template(param.payload).get_identifiers()
            for field in fields:
                if field != "value" and field not in self.params:
                    mend = suggest(field, ["value", *self.params])
                    raise KeyMistakeError(f"{key}.payload", f"${field} is unknown; {mend}")
            if "value" not in fields and name not in fields:
                raise KeyMistakeError(f"{key}.payload", "holds no setpoint; put $value in it")

    def _check_pace(self, objective: Expression) -> None:
        used = [self.sensors[name] for name in objective.names if name in self.sensors]
        if self.settle == 0 and all(sensor.hold for sensor in used):
            cause = "every sensor of the objective holds its value, so give it time to report"
            raise KeyMistakeError("settle", cause)
        if self.refresh is not None and self.refresh <= self.min_interval:
            raise KeyMistakeError("refresh", "must be longer than min_interval")
