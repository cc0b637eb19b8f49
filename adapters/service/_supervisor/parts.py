"""The parts of one supervisor that hold its facts, and that all of its steps act through."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.device import Device
from alspt_stream.adapters.service._supervisor.hands import Hands
from alspt_stream.adapters.service._supervisor.keeper import Keeper
from alspt_stream.adapters.service._supervisor.watch import Watch


class Parts(NamedTuple):
    config: LoopConfig
    agenda: Agenda
    watch: Watch
    device: Device
    keeper: Keeper
    hands: Hands

    @classmethod
    def of(cls, config: LoopConfig, memory: Mapping[str, Any]) -> Self:
        agenda = Agenda()
        watch = Watch(config, agenda)
        device = Device(config, agenda, memory, watch.last_usual)
        hands = Hands(config, agenda, device, memory.get("changed_by_hand_at"))
        return cls(config, agenda, watch, device, Keeper(config, agenda, device), hands)
