"""The payloads on a loop's own topics."""

import json
import math
from collections.abc import Collection
from enum import StrEnum
from typing import Any, NamedTuple

from alspt_stream import DataError
from alspt_stream._errors import suggest
from alspt_stream.adapters._payloads import Payload

OFFLINE = '{"state": "offline"}'


class Command(StrEnum):
    PAUSE = "pause"
    RESUME = "resume"
    CHANGED = "changed"


class Reason(StrEnum):
    """Why a loop is not running."""

    OPERATOR = "operator"
    DISABLED = "disabled"
    GUARD = "guard"
    SILENCE = "silence"
    WAITING = "waiting"

    @property
    def state(self) -> str:
        return "paused" if self in (Reason.OPERATOR, Reason.DISABLED) else "holding"


class Ask(NamedTuple):
    id: str
    params: dict[str, float]
    purpose: str


class Tell(NamedTuple):
    id: str
    value: float | None
    applied: dict[str, float] | None
    unsafe: bool


def encode(message: dict[str, Any]) -> str:
    return json.dumps(message)


def parse_ask(payload: Payload, params: Collection[str]) -> Ask:
    message = payload.content
    if not isinstance(message, dict) or not isinstance(message.get("id"), str):
        raise DataError('an ask is a JSON object with an "id" and "params"')
    _check_setpoint("params", message.get("params"), params)
    if len(message["params"]) != len(params):
        raise DataError(f'"params" needs each of {", ".join(params)}')
    return Ask(message["id"], message["params"], str(message.get("purpose")))


def parse_tell(payload: Payload, params: Collection[str]) -> Tell:
    """Keys that it does not know are left alone, so that a plant may echo the whole ask."""
    message = payload.content
    if not isinstance(message, dict) or not isinstance(message.get("id"), str):
        raise DataError('a tell is a JSON object with the ask\'s "id" and a "value"')
    applied, unsafe = message.get("applied"), message.get("unsafe")
    if not isinstance(unsafe, bool | None):
        raise DataError('"unsafe" must be true or false')
    if "value" not in message and not unsafe:
        raise DataError('"value" is missing; send null for a failed reading')
    if applied is not None:
        _check_setpoint("applied", applied, params)
    try:
        value = payload.read("value")
    except DataError:
        raise DataError(f'"value" must be a number or null, not {message["value"]!r:.60}') from None
    reading = float(value) if isinstance(value, float) else None
    return Tell(message["id"], reading, applied, bool(unsafe))


def parse_command(payload: Payload) -> Command:
    word = payload.content
    if isinstance(word, dict):
        word = word.get("command")
    word = str(word).lower()[:60]
    try:
        return Command(word)
    except ValueError:
        known = [command.value for command in Command]
        raise DataError(f"unknown command {word!r}; {suggest(word, known)}") from None


def _check_setpoint(key: str, setpoint: object, params: Collection[str]) -> None:
    if not isinstance(setpoint, dict):
        raise DataError(f'"{key}" must be an object of names and numbers')
    for name, number in setpoint.items():
        if name not in params:
            raise DataError(f'"{key}" has the unknown {name!r:.60}; {suggest(name[:60], params)}')
        if not isinstance(number, float) or not math.isfinite(number):
            raise DataError(f'"{key}" needs a number for {name!r}, not {number!r:.60}')
