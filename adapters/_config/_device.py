"""The tables that describe a device: its parameters, its sensors and its keepalive."""

import re
from functools import cached_property
from string import Template
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator, model_validator

from alspt_stream import Choice, Param
from alspt_stream.adapters._config._broker import BROKER
from alspt_stream.adapters._config._choices import Choices, as_axis
from alspt_stream.adapters._config._modbus import RegisterConfig
from alspt_stream.adapters._config._table import (
    Amount,
    KeyMistakeError,
    Period,
    Seconds,
    Table,
    Topic,
    Unit,
)
from alspt_stream.adapters._payloads import MAX_DEPTH

Range = Annotated[
    list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=2, max_length=2)
]
_MESSAGE_KEYS = {
    *("topic", "path", "match", "split", "states", "decimal_comma", "poll", "accept_retained"),
    *("payload", "retain", "taken"),
}


def link_to(device: str) -> str:
    """A Modbus device's name among the links of a loop."""
    return f"the Modbus device {device}"


class Endpoint(Table):
    """A topic, or else a register."""

    topic: Topic | None = None
    modbus: RegisterConfig | None = None

    @property
    def place(self) -> str:
        return self.modbus.place if self.modbus else self.topic or ""

    @cached_property
    def link(self) -> str:
        return link_to(self.modbus.device) if self.modbus else BROKER

    @model_validator(mode="after")
    def _one_protocol(self) -> Self:
        for key in sorted(self.model_fields_set & _MESSAGE_KEYS) if self.modbus else ():
            raise KeyMistakeError(key, "is for MQTT, so it cannot stand beside modbus")
        return self


class RequestConfig(Table):
    """A message that is published at intervals, to make a device report."""

    topic: Topic
    payload: str = ""
    interval: Period = 30


class SplitConfig(Table):
    on: str = Field(min_length=1)
    take: int = 0


class SourceConfig(Endpoint):
    """Where a number comes from, and how to find it in a payload."""

    path: str | None = Field(default=None, min_length=1)
    decimal_comma: bool = False
    states: dict[str, float] = Field(default_factory=dict)
    timeout: Period | None = None
    match: dict[str, Any] = Field(default_factory=dict)
    split: SplitConfig | None = None
    scale: float = 1.0
    offset: float = 0.0
    valid: Range | None = None
    poll: RequestConfig | None = None
    unit: Unit | None = None
    accept_retained: bool = False

    @field_validator("states")
    @classmethod
    def _ignore_case(cls, states: dict[str, float]) -> dict[str, float]:
        return {state.casefold(): number for state, number in states.items()}

    @field_validator("match")
    @classmethod
    def _dotted_paths(cls, match: dict[str, Any]) -> dict[str, Any]:
        """TOML reads `{ device.id = 17 }` as nested tables."""
        flat: dict[str, Any] = {}
        entries = list(match.items())
        for key, value in entries:
            if key.count(".") >= MAX_DEPTH:
                raise ValueError(f"a path may have {MAX_DEPTH} parts, as a payload may")
            if isinstance(value, dict) and value:
                entries += [(f"{key}.{inner}", each) for inner, each in value.items()]
            elif isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e308):
                flat[key] = value
            else:
                raise ValueError(f"{key!r:.60} must be a number, text, true or false")
        return flat

    @model_validator(mode="after")
    def _can_give_readings(self) -> Self:
        if not self.place:
            raise KeyMistakeError("topic", "is missing; add it, or modbus")
        if self.scale == 0:
            raise KeyMistakeError("scale", "0 would make every reading the same; leave it out")
        if self.valid and not self.valid[0] < self.valid[1]:
            raise KeyMistakeError("valid", "give the lowest and then the highest, as in [-30, 60]")
        if self.match and self.path is None:
            raise KeyMistakeError("match", "picks among JSON messages, so it needs a path too")
        if self.split and self.split.on == "," and self.decimal_comma:
            raise KeyMistakeError("split", "a comma cannot part both fields and decimals")
        if self.poll and self.poll.topic == self.topic:
            raise KeyMistakeError("poll", "would be read as the answer; give the request's topic")
        return self


class ReadBackConfig(SourceConfig):
    tolerance: Period | None = None


class SensorConfig(SourceConfig):
    hold: bool = False
    cached_for: Seconds = 0
    counter: bool = False
    taken: str | None = Field(default=None, min_length=1)
    delay: Seconds | None = None

    @property
    def is_late(self) -> bool:
        """Its values are those of samples that were taken earlier."""
        return self.taken is not None or self.delay is not None

    @model_validator(mode="after")
    def _one_time_of_sampling(self) -> Self:
        if self.taken and self.delay is not None:
            raise KeyMistakeError("delay", "taken says when the sample was taken; keep one of them")
        if self.taken and self.path is None:
            raise KeyMistakeError("taken", "lies in a JSON message, so the value needs a path too")
        if self.counter and self.is_late:
            raise KeyMistakeError("counter", "a rate needs fresh readings; remove taken or delay")
        return self

    @model_validator(mode="after")
    def _retained_needs_hold(self) -> Self:
        if self.accept_retained and not self.hold:
            cause = "a retained value may be of any age, so it needs hold = true"
            raise KeyMistakeError("accept_retained", cause)
        if self.counter and self.hold:
            raise KeyMistakeError("counter", "a rate needs fresh readings; remove hold")
        return self


class ParamConfig(Endpoint):
    """With `choices`, its bounds, `start` and `safe` are indexes among those."""

    choices: InstanceOf[Choices] | None = None
    dwell: Seconds = 0
    low: float
    high: float
    start: float | None = None
    usual: Amount | None = None
    safe: float | Literal["usual"] | None = None
    step: Period | None = None
    log: bool = False
    max_move: Period | None = None
    max_probe: Period | None = None
    unit: Unit | None = None
    payload: str = "$value"
    retain: bool = False
    readback: ReadBackConfig | None = None

    @cached_property
    def param(self) -> Param:
        return Param(
            self.low,
            self.high,
            step=self.step or self._register_step(),
            log=self.log,
            max_move=self.max_move,
            max_probe=self.max_probe,
        )

    @property
    def tuned(self) -> Param | Choice:
        """As the optimizer takes it."""
        return Choice(self.choices.values, dwell=self.dwell) if self.choices else self.param

    def spelling(self, value: float) -> str | float | bool:
        """What is written for a setpoint."""
        return self.choices.spellings[round(value)] if self.choices else value

    def index_shown(self, number: float) -> int:
        """The choice that a number from its read-back stands for."""
        assert self.choices
        assert self.source
        return self.choices.index_of_number(number * self.source.scale + self.source.offset)

    @cached_property
    def source(self) -> ReadBackConfig | None:
        """Where its setting shows. A register shows its own."""
        return self.readback or (ReadBackConfig(modbus=self.modbus) if self.modbus else None)

    @property
    def safe_value(self) -> float | None:
        """For `"usual"`, what stands in until that is known."""
        return self.start if self.safe is None or self.safe == "usual" else self.safe

    @property
    def off(self) -> float | None:
        """A safe setpoint that lies outside the bounds."""
        safe = self.safe_value
        return None if safe is None or self.low <= safe <= self.high else safe

    def message(self, name: str) -> tuple[str, str]:
        """Its place and its template. Parameters that agree in both are set by one write."""
        own = re.compile(r"(\$\$)|\$(?:value\b|\{value\})")
        return self.place, own.sub(lambda found: found[1] or f"${{{name}}}", self.payload)

    def _register_step(self) -> float | None:
        """Trials keep to what the register can hold, so that no rounding passes `max_move`."""
        register = self.modbus
        return (
            register.resolution or None if register and register.holds_exactly(self.low) else None
        )

    @model_validator(mode="before")
    @classmethod
    def _read_back_in_place(cls, table: Any) -> Any:
        """A register's `readback` may give only such keys as `timeout`."""
        match table:
            case {"modbus": register, "readback": dict(keys)} if not {"topic", "modbus"} & {*keys}:
                return {**table, "readback": {**keys, "modbus": register}}
        return table

    @model_validator(mode="before")
    @classmethod
    def _choices_as_indexes(cls, table: Any) -> Any:
        return as_axis(table) if isinstance(table, dict) and "choices" in table else table

    @field_validator("payload")
    @classmethod
    def _template(cls, payload: str) -> str:
        if not Template(payload).is_valid():
            raise ValueError("a $ must start a name, as in $value; write $$ for a dollar sign")
        return payload

    @field_validator("safe", mode="before")
    @classmethod
    def _number_or_usual(cls, safe: Any) -> Any:
        if safe not in ("usual", None) and not (type(safe) in (int, float) and abs(safe) < 1e308):
            raise ValueError('must be a number, without quotes, or "usual"')
        return safe

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if self.choices:
            self._check_choices(self.choices)
        elif "dwell" in self.model_fields_set:
            raise KeyMistakeError(
                "dwell", "only a choice has one; add choices, or use min_interval"
            )
        elif self.modbus:
            self._check_register(self.modbus)
        self.param  # noqa: B018 - building it checks the bounds and the step
        if self.start is not None and not self.low <= self.start <= self.high:
            cause = f"{self.start:g} is out of bounds; give {self.low:g} to {self.high:g}"
            raise KeyMistakeError("start", cause)
        if self.safe == "usual" and self.usual is None:
            raise KeyMistakeError("safe", 'needs a usual setpoint; add usual = "..."')
        return self

    def _check_choices(self, choices: Choices) -> None:
        for key in ("tolerance", "valid") if self.readback else ():
            if getattr(self.readback, key):
                raise KeyMistakeError(f"readback.{key}", "a choice is shown exactly; leave it out")
        for register in filter(
            None, (self.modbus, self.readback.modbus if self.readback else None)
        ):
            for each in choices.spellings:
                if isinstance(each, str):
                    example = f'{{ "{choices.values[0]}" = 0, "{choices.values[1]}" = 1 }}'
                    cause = f"a register cannot hold {each!r}; give its number, as in {example}"
                    raise KeyMistakeError("choices", cause)
                try:
                    held = register.decode(register.encode(each))
                    if register is self.modbus and choices.index_of_number(held) < 0:
                        raise ValueError(f"{each:g} would be {held:g} in the register")
                except ValueError as error:
                    raise KeyMistakeError("choices", f"{error}; check its type and scale") from None

    def _check_register(self, register: RegisterConfig) -> None:
        mend = "check its type, scale and offset"
        for key, value in (("low", self.low), ("high", self.high), ("safe", self.off)):
            try:
                if value is not None:
                    register.encode(value)
            except ValueError as error:
                raise KeyMistakeError(key, f"{error}; {mend}") from None
        lengths = {key: getattr(self, key) for key in ("step", "max_move", "max_probe")}
        for key, length in (lengths | {"high": abs(self.high - self.low)}).items():
            if length and length < register.resolution * (1 - 1e-9):
                cause = f"the register moves by {register.resolution:g}, and not by {length:g}"
                raise KeyMistakeError(key, f"{cause}; {mend}")
