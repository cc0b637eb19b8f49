"""The keys of a `[[loop]]` table, and what follows from them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from alspt_stream import Optimizer, Rule
from alspt_stream.adapters._config._choices import UNLISTED, Choices
from alspt_stream.adapters._config._device import (
    Endpoint,
    ParamConfig,
    RequestConfig,
    SensorConfig,
    SourceConfig,
)
from alspt_stream.adapters._config._grid import Grid
from alspt_stream.adapters._config._learning import HistoryConfig, LimitConfig
from alspt_stream.adapters._config._rules import rules_of
from alspt_stream.adapters._config._table import (
    Condition,
    Formula,
    KeyMistakeError,
    Period,
    Seconds,
    Table,
    Topic,
    Unit,
)
from alspt_stream.adapters._expressions import Expression

Place = Literal["safe", "best", "usual", "hold"]

DAY = 86400.0


class LoopKeys(Table):
    name: str
    prefix: Topic | None = None
    direction: Literal["maximize", "minimize"] = "maximize"
    strategy: Any = None
    seed: int | None = Field(default=None, ge=0, lt=2**256)
    timeout: Period = 120
    keep_trials: int | None = Field(default=None, ge=1)
    flush_every: Seconds = 30
    params: dict[str, ParamConfig] = Field(min_length=1)
    unit: Unit | None = None
    context: list[str] = Field(default_factory=list)
    limits: dict[str, LimitConfig] = Field(default_factory=dict)
    rules: list[Condition] = Field(default_factory=list)
    baseline: float = Field(default=0, ge=0, lt=1)
    response_time: Seconds | None = None
    history: HistoryConfig | None = None
    mode: Literal["control", "advise"] = "control"

    objective: Formula | None = None
    sensors: dict[str, SensorConfig] = Field(default_factory=dict)
    guards: list[Condition] = Field(default_factory=list)
    enabled: Condition | None = None
    settle: Seconds = 0
    samples: int = Field(default=1, ge=1)
    min_interval: Seconds = 0
    refresh: Period | None = None
    keepalive: RequestConfig | None = None
    on_stop: Place = "safe"
    on_pause: Place = "hold"
    manual_hold: Seconds = 0
    writes_per_day: int | None = Field(default=None, ge=1, le=10**9)
    debounce: Seconds = 0

    def topic(self, leaf: str) -> str:
        """The topic of the loop's `ask`, `status` and so on."""
        prefix = self.prefix.rstrip("/") if self.prefix else f"alspt/{self.name}"
        return f"{prefix}/{leaf}"

    def optimizer(self) -> Optimizer:
        """A new optimizer, as this loop describes it."""
        start = {name: p.start for name, p in self.params.items() if p.start is not None}
        return Optimizer(
            {name: param.tuned for name, param in self.params.items()},
            direction=self.direction,
            start=self.named(start) or None,
            seed=self.seed,
            context=self.context,
            limits={name: (limit.low, limit.high) for name, limit in self.limits.items()},
            rules=self.linear_rules,
            baseline=self.baseline,
            response_time=self.response_time,
            **({} if self.strategy is None else {"strategy": self.strategy}),
        )

    @cached_property
    def choices(self) -> dict[str, Choices]:
        return {name: each.choices for name, each in self.params.items() if each.choices}

    def named(self, setpoint: Mapping[str, float | None]) -> dict[str, Any]:
        """A setpoint as people and the optimizer know it: each choice by its value."""
        indexes = {name: setpoint.get(name) for name in self.choices}
        values = {n: self.choices[n].value(x) for n, x in indexes.items() if x is not None}
        return {**setpoint, **values}

    def indexed(self, setpoint: Mapping[str, Any]) -> dict[str, float]:
        """The reverse of `named`."""
        indexes = {
            name: UNLISTED if setpoint[name] is None else each.index(setpoint[name])
            for name, each in self.choices.items()
            if name in setpoint
        }
        return {**setpoint, **indexes}

    def operands(self, setpoint: Mapping[str, float]) -> dict[str, float]:
        """A setpoint of indexes as expressions read it."""
        chosen = (name for name in self.choices if name in setpoint)
        return {**setpoint, **{n: self.choices[n].operands[round(setpoint[n])] for n in chosen}}

    @cached_property
    def late_sensors(self) -> dict[str, SensorConfig]:
        return {name: each for name, each in self.sensors.items() if each.is_late}

    def is_late(self, expression: Expression | None) -> bool:
        """Whether it has a value only once a late result has come."""
        return expression is not None and not self.late_sensors.keys().isdisjoint(expression.names)

    @cached_property
    def awaits_results(self) -> bool:
        return any(map(self.is_late, (self.objective, *self.outputs.values())))

    @cached_property
    def linear_rules(self) -> list[Rule]:
        try:
            return [rule for each in self.rules for rule in rules_of(each, self.params)]
        except ValueError as error:
            raise KeyMistakeError("rules", str(error)) from None

    @cached_property
    def outputs(self) -> dict[str, Expression]:
        """What each limit of a sensor loop is a limit of."""
        try:
            return {
                name: Expression(f"`{name}`" if name in self.sensors else name, with_texts=True)
                for name in self.limits
                if self.objective
            }
        except ValueError as error:
            raise KeyMistakeError("limits", str(error)) from None

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.params, self.linear_rules)

    @property
    def pace(self) -> float:
        """The time between two steps of a walk."""
        return max(self.settle, self.min_interval)

    @property
    def write_gap(self) -> float:
        """The time between writes that spreads `writes_per_day` over the day."""
        return DAY / self.writes_per_day if self.writes_per_day else 0.0

    @cached_property
    def sources(self) -> dict[str, SourceConfig]:
        """Each signal that the loop reads: its sensors, and then its parameters' read-backs."""
        shown = {name: each.source for name, each in self.params.items() if each.source}
        return {**self.sensors, **shown}

    @cached_property
    def targets(self) -> dict[str, ParamConfig]:
        """The parameters that the loop writes itself."""
        return self.params if self.objective and self.mode == "control" else {}

    def endpoints(self) -> Iterator[tuple[str, Endpoint]]:
        """Each topic or register of the plant, with the key of its table."""
        for name, param in self.params.items():
            if param.place:
                yield f"params.{name}", param
            if param.readback:
                yield f"params.{name}.readback", param.readback
        for name, sensor in self.sensors.items():
            yield f"sensors.{name}", sensor

    @cached_property
    def usuals(self) -> dict[str, Expression]:
        return {name: each.usual for name, each in self.params.items() if each.usual}

    def usual_at(self, known: Mapping[str, float | None]) -> dict[str, float]:
        """What the site's controller would apply, for each parameter whose inputs are known."""
        usual: dict[str, float] = {}
        for name, formula in self.usuals.items():
            inputs = {
                key: math.nan if (x := known.get(key)) is None else x for key in formula.names
            }
            if math.isnan(value := formula.evaluate(inputs)):
                continue
            if name in self.choices:
                usual[name] = self.choices[name].nearest(value)
            else:
                usual[name] = min(max(value, self.params[name].low), self.params[name].high)
        return usual

    def units(self) -> dict[str, str]:
        """By name. The objective's is under "objective"."""
        tables: list[tuple[str, LimitConfig | ParamConfig | SensorConfig]]
        tables = [*self.limits.items(), *self.params.items(), *self.sensors.items()]
        units = {name: table.unit for name, table in tables if table.unit}
        return units | ({"objective": self.unit} if self.unit else {})

    def requests(self) -> list[RequestConfig]:
        """The keepalive and the polls, each message once, at the shortest interval given."""
        given = filter(None, [self.keepalive, *(each.poll for each in self.sources.values())])
        slowest_first = sorted(given, key=lambda each: -each.interval)
        return list({(each.topic, each.payload): each for each in slowest_first}.values())

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Each expression, with its key."""
        if self.objective:
            yield "objective", self.objective
        if self.enabled:
            yield "enabled", self.enabled
        for guard in self.guards:
            yield "guards", guard
        for output in self.outputs.values():
            yield "limits", output
