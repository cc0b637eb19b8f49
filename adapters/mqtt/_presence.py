"""How the process shows on the broker: its client id, its last will, and Home Assistant."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import aiomqtt

from alspt_stream import __version__
from alspt_stream.adapters._config import BrokerConfig, Config, LoopConfig, ParamConfig
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._protocol import MISSED_HEARTBEATS, OFFLINE, encode
from alspt_stream.adapters.service._commands import Command
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._supervisor.states import Reason


class Presence:
    """A connection has one last will. A lone loop has it on `status`; several share a topic."""

    def __init__(
        self,
        config: Config,
        connection: Connection,
        loops: Sequence[Loop],
        chosen: Sequence[LoopConfig],
    ) -> None:
        self._broker, self._connection = config.mqtt, connection
        self._loops = [loop.config for loop in loops]
        # Unique, yet the same after a restart: the broker then ends the old session first, and
        # its will cannot arrive later and mark a running loop as offline.
        token = _digest(sorted(loop.journal.run for loop in loops))
        suffix, given_topic = _suffix(config, chosen), config.mqtt.will_topic
        connection.client_id = prescribed_id(config, chosen) or f"alspt{token}"
        connection.keeps_session = config.mqtt.persistent_session
        self._is_shared = len(loops) > 1 or given_topic is not None
        if self._is_shared:
            self._topic = given_topic + suffix if given_topic else f"alspt/_process/{token}"
        else:
            self._topic = self._loops[0].topic("status")
        connection.will = aiomqtt.Will(self._topic, OFFLINE, qos=1, retain=True)

    def connected(self) -> None:
        if self._is_shared:
            running = {"state": "running", "loops": [loop.name for loop in self._loops]}
            self._connection.publish(self._topic, encode(running), retain=True)
        if self._broker.home_assistant:
            for loop in self._loops:
                for path, entity in _entities(loop, self._topic, self._broker.heartbeat):
                    topic = f"{self._broker.discovery_prefix}/{path}/config"
                    self._connection.publish(topic, encode(entity), retain=True)

    def disconnected(self) -> None:
        pass

    async def leave(self) -> None:
        if self._is_shared:
            await self._connection.publish(self._topic, OFFLINE, retain=True)


def prescribed_id(config: Config, chosen: Sequence[LoopConfig]) -> str | None:
    """The client id of a process that runs these loops, if the config gives one."""
    return config.mqtt.client_id and config.mqtt.client_id + _suffix(config, chosen)


def may_have_used(broker: BrokerConfig, client_id: str) -> bool:
    """Whether this config makes such ids. Any other may be in use by another config's service."""
    own = re.escape(broker.client_id or "") + "(-[0-9a-f]{6})?"
    return re.fullmatch(f"alspt[0-9a-f]{{16}}|{own}", client_id) is not None


def _suffix(config: Config, chosen: Sequence[LoopConfig]) -> str:
    """Keeps apart the processes that each run a part of one config."""
    is_part = len(chosen) < len(config.loop)
    return f"-{_digest(sorted(loop.name for loop in chosen))[:6]}" if is_part else ""


def _entities(
    loop: LoopConfig, will_topic: str, heartbeat: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Home Assistant's discovery messages, each with its path below the discovery prefix."""
    status, best = loop.topic("status"), loop.topic("best")
    node = f"alspt_{re.sub('[^a-zA-Z0-9]', '_', loop.name)}_{_digest([status])[:6]}"
    alive = "{{ 'offline' if value_json.state == 'offline' else 'online' }}"
    shared = {
        "device": {"identifiers": [node], "name": f"alspt {loop.name}", "sw_version": __version__},
        "availability": [
            {"topic": topic, "value_template": alive}
            for topic in dict.fromkeys((status, will_topic))
        ],
        "availability_mode": "all",
        "qos": 1,
    }
    paused = f"{{{{ 'ON' if value_json.get('reason') == '{Reason.OPERATOR}' else 'OFF' }}}}"
    entities: dict[tuple[str, str], dict[str, Any]] = {
        ("sensor", "status"): {
            "name": "Status",
            "state_topic": status,
            "value_template": "{{ value_json.state }}",
            "expire_after": math.ceil(MISSED_HEARTBEATS * heartbeat),
        },
        ("sensor", "best"): _measurement("Best value", best, "value_json.value", loop.unit),
        ("switch", "pause"): {
            "name": "Pause",
            "command_topic": loop.topic("command"),
            "payload_on": Command.PAUSE,
            "payload_off": Command.RESUME,
            "state_topic": status,
            "value_template": paused,
            "state_on": "ON",
            "state_off": "OFF",
        },
    }
    if loop.baseline:
        gain = "(value_json.get('gain') or {})"
        entities["sensor", "gain"] = {
            **_measurement("Gain", status, f"{gain}.get('value')", loop.unit),
            "json_attributes_topic": status,
            "json_attributes_template": f"{{{{ {gain} | tojson }}}}",
        }
    if loop.mode == "advise":
        gain = "value_json.get('expected_gain')"
        entities["sensor", "expected_gain"] = _measurement("Expected gain", best, gain, loop.unit)
        for index, (name, param) in enumerate(loop.params.items()):
            advice = _setting(f"Advised {name}", best, "params", index, param)
            entities["sensor", f"advised_{index}"] = advice
    for index, (name, param) in enumerate(loop.params.items()):
        if param.choices:
            entities["sensor", f"choice_{index}"] = _setting(name, status, "setpoint", index, param)
    for (component, key), entity in entities.items():
        yield f"{component}/{node}/{key}", {**entity, **shared, "unique_id": f"{node}_{key}"}


def _setting(name: str, topic: str, key: str, index: int, param: ParamConfig) -> dict[str, Any]:
    # By its place, since a name in a template could be taken for code.
    value = f"(value_json.{key}.values() | list)[{index}] if value_json.{key} else None"
    entity = _measurement(name, topic, value, param.unit)
    if param.choices and param.choices.are_names:
        plain = {key: entity[key] for key in ("name", "state_topic", "value_template")}
        return plain | {"device_class": "enum", "options": list(param.choices.values)}
    return entity


def _measurement(name: str, topic: str, value: str, unit: str | None) -> dict[str, Any]:
    return {
        "name": name,
        "state_topic": topic,
        "value_template": f"{{{{ {value} }}}}",
        "state_class": "measurement",
        **({"unit_of_measurement": unit} if unit else {}),
    }


def _digest(words: Iterable[str]) -> str:
    # With "alspt" before it, this stays within the 23 characters that every broker accepts.
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]
