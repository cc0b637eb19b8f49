"""The payloads on a loop's own topics."""

import json
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from alspt_stream import DataError
from alspt_stream.adapters._config import LoopConfig, ParamConfig
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._payloads import MAX_BYTES, Payload

OFFLINE = '{"state": "offline"}'
# A loop whose status has not come for so many of its heartbeats counts as dead.
MISSED_HEARTBEATS = 5
# The key "unsafe", with anything but a way of saying no.
_UNSAFE = re.compile(
    r"""\bunsafe["']?\s*+:\s*+["']?+(?!(false|no|none|null|off|0(\.0++)?)(?![\w.])|["',}]|$)""",
    re.IGNORECASE,
)
_ID = re.compile(r"""["']id["']\s*+:\s*+["']([^"']*+)["']""")


class AskMessage(NamedTuple):
    id: str
    params: dict[str, Any]
    purpose: str


class TellMessage(NamedTuple):
    id: str | None
    value: float | None
    applied: dict[str, Any] | None = None
    unsafe: bool = False
    context: dict[str, float] | None = None
    outputs: dict[str, float] | None = None
    faults: tuple[str, ...] = ()
    usual: dict[str, Any] | None = None
    clock: float | None = None
    later: bool = False


def encode(message: object) -> str:
    return json.dumps(message)


def parse_ask(payload: Payload, params: Mapping[str, ParamConfig]) -> AskMessage:
    message = payload.content
    if not isinstance(message, dict) or not isinstance(message.get("id"), str):
        raise DataError('an ask is a JSON object with an "id" and "params"')
    _check_setpoint("params", message.get("params"), params)
    if len(message["params"]) != len(params):
        raise DataError(f'"params" needs each of {", ".join(params)}')
    return AskMessage(message["id"], message["params"], str(message.get("purpose")))


def parse_tell(payload: Payload, loop: LoopConfig, *, is_amend: bool = False) -> TellMessage:
    """Keys that it does not know are left alone, so that a plant may echo the whole ask.

    A report of `unsafe` is never refused: what else is wrong with it is listed in `faults`.
    """
    try:
        return _parse_sound_tell(payload, loop, is_amend)
    except DataError as error:
        # The text is searched, as even the JSON may be broken.
        text = payload.raw[:MAX_BYTES].decode("latin-1")
        if not _UNSAFE.search(text):
            raise
        tell = TellMessage(found[1] if (found := _ID.search(text)) else None, None, unsafe=True)
        with suppress(DataError):
            if isinstance(payload.content, dict):
                _check_setpoint("applied", applied := payload.content.get("applied"), loop.params)
                tell = tell if _absurd(applied, loop) else tell._replace(applied=applied)
        return tell._replace(faults=(str(error),))


def _parse_sound_tell(payload: Payload, loop: LoopConfig, is_amend: bool) -> TellMessage:
    message = payload.content
    if not isinstance(message, dict) or not isinstance(message.get("id"), str):
        what = "an amend" if is_amend else "a tell"
        raise DataError(f'{what} is a JSON object with the ask\'s "id" and a "value"')
    applied, unsafe, later = map(message.get, ("applied", "unsafe", "later"))
    for key, flag in (("unsafe", unsafe), ("later", later)):
        if not isinstance(flag, bool | None):
            raise DataError(f'"{key}" must be true or false')
    if "value" not in message and not (unsafe or later or is_amend):
        raise DataError('"value" is missing; send null for a failed reading')
    if applied is not None:
        _check_setpoint("applied", applied, loop.params)
    try:
        value = payload.read("value")
    except DataError:
        raise DataError(f'"value" must be a number or null, not {message["value"]!r:.60}') from None
    faults: list[str] = []
    context = _measured("context", message, loop.context, faults)
    outputs = _measured("outputs", message, loop.limits, faults)
    usual = _usual(message, loop, faults)
    if fault := _absurd(usual, loop, "usual"):
        usual, faults = None, [*faults, fault]
    clock = message.get("clock")
    if clock is not None and not (isinstance(clock, float) and math.isfinite(clock)):
        clock, faults = None, [*faults, f'"clock" must be a number of seconds, not {clock!r:.60}']
    if usual and any(param.start is None for param in loop.params.values()):
        usual, faults = None, [*faults, '"usual" needs a start for each parameter in the config']
    reading = float(value) if isinstance(value, float) else None
    if fault := _absurd(applied, loop):
        reading, applied, later, faults = None, None, False, [fault, *faults]
    rest = context, outputs, tuple(faults), usual, clock, bool(later)
    return TellMessage(message["id"], reading, applied, bool(unsafe), *rest)


def _absurd(setpoint: Any, loop: LoopConfig, key: str = "applied") -> str | None:
    """Believed, a fault code such as 65535 would make the next trial jump to a bound."""
    for name, number in (setpoint or {}).items():
        low, high = loop.params[name].low, loop.params[name].high
        if name not in loop.choices and not 2 * low - high <= number <= 2 * high - low:
            return f'"{key}" has {number:g} for {name!r}, which is far outside its bounds'
    return None


def _usual(message: dict[str, Any], loop: LoopConfig, faults: list[str]) -> dict[str, Any] | None:
    given, chosen = message.get("usual"), {}
    if isinstance(given, dict):
        for name in loop.choices.keys() & {name for name in given if given[name] is not None}:
            try:
                _check_setpoint("usual", {name: given[name]}, loop.params)
                chosen[name] = given[name]
            except DataError as error:
                faults.append(str(error))
        given = {name: value for name, value in given.items() if name not in loop.choices}
    return (_measured("usual", {"usual": given}, loop.params, faults) or {}) | chosen or None


def _measured(
    key: str, message: dict[str, Any], names: Collection[str], faults: list[str]
) -> dict[str, float] | None:
    """One bad value must not cost the others, since an output among them may be a breach."""
    given = message.get(key)
    if given is None or not names:
        return None
    if not isinstance(given, dict):
        faults.append(f'"{key}" must be an object of names and numbers')
        return None
    measured = {}
    for name, value in given.items():
        if name not in names:
            if faults:
                continue  # a suggestion for each of thousands of names would take long
            faults.append(f'"{key}" has the unknown {name!r:.60}; {suggest(name[:60], names)}')
            continue
        try:
            number = value if isinstance(value, float) else Payload(encode(value).encode()).read()
        except DataError:
            faults.append(f'"{key}" needs a number for {name!r}, not {value!r:.60}')
            continue
        if isinstance(number, float) and not math.isnan(number):
            measured[name] = float(number)
    return measured


def _check_setpoint(key: str, setpoint: object, params: Mapping[str, ParamConfig]) -> None:
    if not isinstance(setpoint, dict):
        raise DataError(f'"{key}" must be an object of names and numbers')
    for name, number in setpoint.items():
        if name not in params:
            raise DataError(f'"{key}" has the unknown {name!r:.60}; {suggest(name[:60], params)}')
        if choices := params[name].choices:
            try:
                choices.index(number)
            except ValueError as error:
                raise DataError(f'"{key}" of {name!r}: {error}') from None
        elif not isinstance(number, float) or not math.isfinite(number):
            raise DataError(f'"{key}" needs a number for {name!r}, not {number!r:.60}')
