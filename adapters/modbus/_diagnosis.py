"""For `alspt check`: what a register holds, and why that may be absurd. It only reads."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from alspt_stream.adapters._config import UNLISTED, LoopConfig, ModbusConfig, RegisterConfig
from alspt_stream.adapters._config._modbus import LAST_ADDRESS
from alspt_stream.adapters.modbus._line import Line, NoAnswerError, RefusedError

# With its words swapped or shifted, a float is nearly always far outside these sizes.
SMALLEST_FLOAT, LARGEST_FLOAT = 1e-6, 1e10
# Devices often mark a missing value with the least or the greatest number of its type.
_FAULT_CODES = {0x7FFF, -0x8000, 0xFFFF, 0x7FFF_FFFF, -0x8000_0000, 0xFFFF_FFFF}


async def diagnose(
    devices: Mapping[str, ModbusConfig], loop: LoopConfig, signal: str
) -> dict[str, Any]:
    """The keys that a finding of this signal gains."""
    register = loop.sources[signal].modbus
    assert register
    device = devices[register.device]
    line = Line(device, device.timeout)
    try:
        return await _Diagnosis(line, device.unit, loop, signal).run(register)
    except NoAnswerError:
        return {}
    finally:
        line.close()


class _Diagnosis:
    def __init__(self, line: Line, unit: int, loop: LoopConfig, signal: str) -> None:
        self._line, self._unit = line, unit
        self._source, self._param = loop.sources[signal], loop.params.get(signal)

    async def run(self, register: RegisterConfig) -> dict[str, Any]:
        words, found = await self._read(register, 0), dict[str, Any]()
        if words:
            raw = register.raw(words)
            found = {"words": words, "raw": raw if math.isfinite(raw) else None}
            if self._is_sensible(register, words):
                return found
        mends = []
        if words and len(words) > 1 and self._is_sensible(register, words[::-1]):
            other = "little" if register.word_order == "big" else "big"
            mends.append(f'word_order = "{other}" gives {self._value(register, words[::-1]):g}')
        for shift in (-1, 1):
            with suppress(NoAnswerError):
                if (near := await self._read(register, shift)) and self._is_sensible(
                    register, near
                ):
                    key = f"{register.table} = {register.addresses.start + shift}"
                    mends.append(f"{key} gives {self._value(register, near):g}")
        advice = "; ".join([*mends, "addresses count from 0, and many manuals count from 1"])
        return found | {"warning": f"{'the value looks absurd' if words else 'no value'}: {advice}"}

    async def _read(self, register: RegisterConfig, shift: int) -> list[int] | None:
        addresses = range(register.addresses.start + shift, register.addresses.stop + shift)
        with suppress(RefusedError):
            if addresses[0] >= 0 and addresses[-1] <= LAST_ADDRESS:
                return await self._line.read(self._unit, register.table, addresses)
        return None

    def _value(self, register: RegisterConfig, words: list[int]) -> float:
        return register.decode(words) * self._source.scale + self._source.offset

    def _is_sensible(self, register: RegisterConfig, words: list[int]) -> bool:
        raw, value = register.raw(words), self._value(register, words)
        if param := self._param:
            if param.choices:
                return param.index_shown(register.decode(words)) != UNLISTED
            room = (param.high - param.low) / 1000
            return param.low - room <= value <= param.high + room or value == param.off
        is_counter = getattr(self._source, "counter", False)
        if (valid := self._source.valid) and not is_counter and not valid[0] <= value <= valid[1]:
            return False
        if not register.resolution:
            return raw == 0 or SMALLEST_FLOAT < abs(raw) < LARGEST_FLOAT
        # A small number with its words swapped has a low word of all zeros or all ones.
        is_swapped = abs(raw) > 0xFFFF and int(raw) & 0xFFFF in (0, 0xFFFF)
        return not is_swapped and raw not in _FAULT_CODES
