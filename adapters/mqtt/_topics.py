"""Turns a sensor loop's messages into samples, and its writes into messages."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from string import Template

import numpy as np

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._source import ChoiceSource, LateSource, Source
from alspt_stream.adapters.service._supervisor import Sample

# Enough for any actuator, and few enough to drop the float error of 0.1 + 0.2.
WRITTEN_DIGITS = 12
_QUOTE = re.compile(r'\\.|(")')


class Topics:
    def __init__(self, config: LoopConfig) -> None:
        self.sources: dict[str, list[Source]] = defaultdict(list)
        for name, source in config.sources.items():
            if source.topic:
                self.sources[source.topic].append(_source_of(config, name))

    def samples(self, topic: str, payload: Payload, time: float | None) -> list[Sample]:
        """`time` is None for a message that the broker had stored."""
        sources = self.sources.get(topic, ())
        return [sample for source in sources if (sample := source.read(payload, time))]


def _source_of(config: LoopConfig, name: str) -> Source:
    if name in config.choices:
        return ChoiceSource(name, config.params[name])
    if name in config.sensors and (taken := config.sensors[name].taken):
        return LateSource(name, config.sensors[name], taken)
    return Source(name, config.sources[name])


def render(config: LoopConfig, name: str, setpoint: Mapping[str, float]) -> str:
    """In JSON, a choice's name is a string, whether or not the template has quotes around it."""
    template = config.params[name].payload
    is_json = template.lstrip().startswith(("{", "[", '"'))

    def fill(found: re.Match[str]) -> str:
        if not (field := found["named"] or found["braced"]):
            return "$"
        field = name if field == "value" else field
        spelling = config.params[field].spelling(setpoint[field])
        if not isinstance(spelling, str | bool):
            return _as_text(spelling)
        if isinstance(spelling, str) and not is_json:
            return spelling
        is_quoted = "".join(_QUOTE.findall(template, 0, found.start())).count('"') % 2
        text = json.dumps(spelling, ensure_ascii=False)
        return text[1:-1] if is_quoted and isinstance(spelling, str) else text

    return Template.pattern.sub(fill, template)


@lru_cache(maxsize=256)
def _as_text(value: float) -> str:
    return np.format_float_positional(value + 0.0, WRITTEN_DIGITS, fractional=False, trim="-")
