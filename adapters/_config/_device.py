"""The tables that describe a device: its parameters, its sensors and its keepalive."""

from string import Template
from typing import Self

from pydantic import Field, field_validator, model_validator

from alspt_stream import Param
from alspt_stream.adapters._config._table import KeyMistakeError, Period, Seconds, Table, Topic


class SourceConfig(Table):
    """Where a number is published, and how to find it in the payload."""

    topic: Topic
    path: str | None = Field(default=None, min_length=1)
    decimal_comma: bool = False
    states: dict[str, float] = Field(default_factory=dict)
    timeout: Period | None = None

    @field_validator("states")
    @classmethod
    def _ignore_case(cls, states: dict[str, float]) -> dict[str, float]:
        return {state.casefold(): number for state, number in states.items()}


class SensorConfig(SourceConfig):
    hold: bool = False
    accept_retained: bool = False
    cached_for: Seconds = 0

    @model_validator(mode="after")
    def _retained_needs_hold(self) -> Self:
        if self.accept_retained and not self.hold:
            cause = "a retained value may be of any age, so it needs hold = true"
            raise KeyMistakeError("accept_retained", cause)
        return self


class KeepaliveConfig(Table):
    topic: Topic
    payload: str = ""
    interval: Period = 30


class ParamConfig(Table):
    low: float
    high: float
    start: float | None = None
    safe: float | None = None
    step: Period | None = None
    log: bool = False
    max_move: Period | None = None
    topic: Topic | None = None
    payload: str = "$value"
    retain: bool = False
    readback: SourceConfig | None = None

    @property
    def param(self) -> Param:
        return Param(self.low, self.high, step=self.step, log=self.log, max_move=self.max_move)

    @property
    def safe_value(self) -> float | None:
        return self.start if self.safe is None else self.safe

    @field_validator("payload")
    @classmethod
    def _template(cls, payload: str) -> str:
        if not Template(payload).is_valid():
            raise ValueError("a $ must start a name, as in $value; write $$ for a dollar sign")
        return payload

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        self.param  # noqa: B018 - building it checks the bounds and the step
        for key, value in (("start", self.start), ("safe", self.safe)):
            if value is not None and not self.low <= value <= self.high:
                cause = f"{value:g} is out of bounds; give {self.low:g} to {self.high:g}"
                raise KeyMistakeError(key, cause)
        return self
