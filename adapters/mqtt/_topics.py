"""Turns a sensor loop's messages into samples, and its writes into messages."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from string import Template

import numpy as np

from alspt_stream.adapters._config import LoopConfig, ParamConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._source import Source
from alspt_stream.adapters.service._supervisor import Sample

# Enough for any actuator, and few enough to drop the float error of 0.1 + 0.2.
WRITTEN_DIGITS = 12


class Topics:
    def __init__(self, config: LoopConfig) -> None:
        self.sources: dict[str, list[Source]] = defaultdict(list)
        for name, source in config.sources.items():
            if source.topic:
                self.sources[source.topic].append(Source(name, source))

    def samples(self, topic: str, payload: Payload, time: float | None) -> list[Sample]:
        """`time` is None for a message that the broker had stored."""
        found = [source.read(payload, time) for source in self.sources.get(topic, ())]
        return [sample for sample in found if sample]


def render(param: ParamConfig, name: str, setpoint: Mapping[str, float]) -> str:
    if param.payload == "$value":
        return _as_text(setpoint[name])
    texts = {each: _as_text(value) for each, value in setpoint.items()}
    return Template(param.payload).substitute(texts, value=texts[name])


@lru_cache(maxsize=256)
def _as_text(value: float) -> str:
    return np.format_float_positional(value + 0.0, WRITTEN_DIGITS, fractional=False, trim="-")
