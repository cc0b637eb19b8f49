"""The question that a loop's config asks of a log."""

from os import PathLike
from string import Template

from pydantic_core import from_json

from alspt_stream import UsageError
from alspt_stream.adapters._config import LoopConfig, ParamConfig, load_config
from alspt_stream.adapters.replay._question import Question
from alspt_stream.adapters.tables._cells import flatten
from alspt_stream.adapters.tables._sensors import LoggedSensor, needs_picking, place_of
from alspt_stream.adapters.tables._words import LoggedChoice

ConfigChoice = str | PathLike[str] | LoopConfig

_MARKER = 918273645  # stands for the setpoint in a payload, to see where it ends up


def question_of(config: ConfigChoice | None, name: str | None) -> Question:
    if config is None:
        if name is not None:
            raise UsageError("--loop picks a loop of a config; give --config too")
        return Question()
    loop = config if isinstance(config, LoopConfig) else load_config(config).only(name)
    optimizer = loop.optimizer()
    start = {name: each.start for name, each in loop.params.items() if each.start is not None}
    sensors = _sensors(loop)
    ranges = {each.name: each.source.valid for each in sensors}
    return Question(
        params=dict(optimizer.params),
        objective=loop.objective.text if loop.objective else "value",
        direction=loop.direction,
        context=optimizer.context_names,
        limits=optimizer.limits,
        rules=optimizer.rules,
        guards=[guard.text for guard in loop.guards],
        enabled=loop.enabled.text if loop.enabled else None,
        settle=loop.settle,
        response_time=loop.response_time,
        start=start or None,
        strategy=loop.strategy,
        valid={name: (ends[0], ends[1]) for name, ends in ranges.items() if ends},
        sensors=sensors,
        choices={n: LoggedChoice(x, loop.params[n].readback) for n, x in loop.choices.items()},
        units=loop.units(),
        labels=_labels(loop, sensors),
        held=[name for name, each in loop.sensors.items() if each.hold],
    )


def _sensors(loop: LoopConfig) -> list[LoggedSensor]:
    read_backs = {name: each.readback for name, each in loop.params.items() if each.readback}
    sources = {n: x for n, x in {**loop.sensors, **read_backs}.items() if n not in loop.choices}
    picked = {place_of(each) for each in sources.values() if needs_picking(each)}
    return [LoggedSensor(name, each, place_of(each) in picked) for name, each in sources.items()]


def _labels(loop: LoopConfig, sensors: list[LoggedSensor]) -> dict[str, list[str]]:
    """Where each name stands in a log of the loop's messages."""
    labels = {each.name: [each.label] for each in sensors}
    for name, each in loop.params.items():
        labels.setdefault(name, [place_of(each.readback)] if each.readback else [])
        if each.topic:
            labels[name] += _written_to(name, each)
        else:
            labels[name].append(f"{loop.topic('ask')}.params.{name}")
    if loop.objective is None:
        labels["value"] = [f"{loop.topic('tell')}.value"]
    return labels


def _written_to(name: str, param: ParamConfig) -> list[str]:
    template = Template(param.payload)
    values = dict.fromkeys(template.get_identifiers(), 0) | {"value": _MARKER, name: _MARKER}
    try:
        payload = from_json(template.substitute(values))
    except ValueError:
        return []
    return [label for label, cell in flatten(param.topic or "", payload) if cell == str(_MARKER)]
