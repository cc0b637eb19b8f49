"""What a user asks of a log: which columns are setpoints, and what counts as good."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from string import Template

from pydantic_core import from_json

from alspt_stream import DataError, Param
from alspt_stream.adapters._config import ParamConfig, SourceConfig, load_config
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._history import Direction
from alspt_stream.adapters.replay._sweep import StrategyChoice
from alspt_stream.adapters.replay._tables._cells import flatten

_MARKER = 918273645  # stands for the setpoint in a payload, to see where it ends up


@dataclass
class Question:
    #: None where the logged range serves as the bounds.
    params: dict[str, Param | None] = field(default_factory=dict)
    objective: str | None = None
    direction: Direction | None = None
    guards: Sequence[str] = ()
    enabled: str | None = None
    settle: float = 0.0
    start: Mapping[str, float] | None = None
    strategy: StrategyChoice | None = None
    #: Labels that a name may stand under, before its own.
    labels: dict[str, list[str]] = field(default_factory=dict)
    held: Sequence[str] = ()


def from_config(path: str | PathLike[str], name: str | None) -> Question:
    loop = load_config(path).only(name)
    start = {name: each.start for name, each in loop.params.items() if each.start is not None}
    labels = {name: [_label(each)] for name, each in loop.sensors.items()}
    for name, each in loop.params.items():
        labels[name] = [_label(each.readback)] if each.readback else []
        if each.topic:
            labels[name] += _written_to(name, each)
        else:
            labels[name].append(f"{loop.topic('ask')}.params.{name}")
    if loop.objective is None:
        labels["value"] = [f"{loop.topic('tell')}.value"]
    return Question(
        params={name: each.param for name, each in loop.params.items()},
        objective=loop.objective.text if loop.objective else "value",
        direction=loop.direction,
        guards=[guard.text for guard in loop.guards],
        enabled=loop.enabled.text if loop.enabled else None,
        settle=loop.settle,
        start=start or None,
        strategy=loop.strategy,
        labels=labels,
        held=[name for name, each in loop.sensors.items() if each.hold],
    )


def objective_readings(text: str) -> list[Expression]:
    """The ways to take an objective: `Power (W)` or `flow-rate` may well be one column's name."""
    whole = [] if "`" in text or not text.strip() else [Expression(f"`{text.strip()}`")]
    try:
        formula = Expression(text)
    except DataError:
        # A sign between spaces shows a formula with a mistake in it.
        if whole and not re.search(r"\s[-+*/^](\s|$)", text):
            return whole
        raise
    return [formula] if formula.names == (text.strip(),) else [formula, *whole]


def _label(source: SourceConfig) -> str:
    return f"{source.topic}.{source.path}" if source.path else source.topic


def _written_to(name: str, param: ParamConfig) -> list[str]:
    template = Template(param.payload)
    values = dict.fromkeys(template.get_identifiers(), 0) | {"value": _MARKER, name: _MARKER}
    try:
        payload = from_json(template.substitute(values))
    except ValueError:
        return []
    return [label for label, cell in flatten(param.topic or "", payload) if cell == str(_MARKER)]
