"""One TCP connection or serial port. Its caller sends one request at a time."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from alspt_stream.adapters._config import ModbusConfig
from alspt_stream.adapters._config._modbus import TableName
from alspt_stream.adapters._extras import needs_extra

with needs_extra("modbus"):
    from pymodbus import ModbusException
    from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient

# Its complaints repeat those below, and would break a stream of JSON log lines.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "it does not offer that table",
    ILLEGAL_ADDRESS: "it has no such address",
    ILLEGAL_VALUE: "it does not accept that value or length",
    4: "it reports a failure",
    6: "it is busy",
}
# With these, a gateway says that the device behind it has not answered.
_GATEWAY_EXCEPTIONS = (10, 11)
# Frames on a serial line lie 3.5 characters of 11 bits apart, and at least 1.75 ms.
_BITS_BETWEEN_FRAMES, _LEAST_FRAME_GAP = 38.5, 0.00175
# So that a device which drops each connection at once is not flooded with new ones.
_REST_AFTER_FAILURE = 0.1


class NoAnswerError(Exception):
    """A write that ends in this may or may not have been taken."""


class RefusedError(Exception):
    def __init__(self, code: int) -> None:
        words = _EXCEPTIONS.get(code, "it refuses the request")
        super().__init__(f"{words} (exception {code})")
        self.code = code


class Line:
    def __init__(self, config: ModbusConfig, timeout: float) -> None:
        self._config, self._timeout = config, timeout
        self._client: ModbusBaseClient | None = None
        self._wants_write_multiple: set[int] = set()

    async def read(self, unit: int, table: TableName, addresses: range) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[Any]:
            function = {
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
            }[table]
            return function(addresses[0], count=len(addresses), device_id=unit)

        reply, count = await self._exchange(request), len(addresses)
        is_bits = table in ("coil", "discrete")
        values = reply.bits if is_bits else reply.registers
        if len(values) != (count + -count % 8 if is_bits else count):
            raise await self._give_up(f"it sent {len(values)} values, and not {count}")
        return list(map(int, values[:count]))

    async def write(self, unit: int, table: TableName, address: int, words: Sequence[int]) -> None:
        if table == "coil":
            await self._exchange(lambda to: to.write_coil(address, bool(words[0]), device_id=unit))
        elif len(words) > 1 or unit in self._wants_write_multiple:
            await self._exchange(lambda to: to.write_registers(address, [*words], device_id=unit))
        else:
            try:
                await self._exchange(
                    lambda to: to.write_register(address, words[0], device_id=unit)
                )
            except RefusedError as refusal:
                if refusal.code != ILLEGAL_FUNCTION:
                    raise
                # Some devices offer only function 16, even for one register.
                await self._exchange(
                    lambda to: to.write_registers(address, [*words], device_id=unit)
                )
                self._wants_write_multiple.add(unit)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _exchange(self, request: Callable[[ModbusBaseClient], Awaitable[Any]]) -> Any:
        client = self._client if self._client and self._client.connected else await self._connect()
        if self._config.serial:
            await asyncio.sleep(max(_BITS_BETWEEN_FRAMES / self._config.baud, _LEAST_FRAME_GAP))
        try:
            reply = await request(client)
        except (ModbusException, OSError):
            raise await self._give_up(f"no answer in {self._timeout:g} s") from None
        if not reply.isError():
            return reply
        if reply.exception_code in _GATEWAY_EXCEPTIONS:
            await asyncio.sleep(_REST_AFTER_FAILURE)
            raise NoAnswerError("its gateway gets no answer from it; check unit")
        raise RefusedError(reply.exception_code)

    async def _give_up(self, cause: str) -> NoAnswerError:
        """A late answer must not pass for that of the next request."""
        if self._config.serial:
            await asyncio.sleep(self._timeout)  # its frames name no request
        else:
            self.close()
            await asyncio.sleep(_REST_AFTER_FAILURE)
        return NoAnswerError(cause)

    async def _connect(self) -> ModbusBaseClient:
        self.close()
        config = self._config
        # Left to itself, the library would send a write again, and reconnect unseen.
        options: dict[str, Any] = {"timeout": self._timeout, "retries": 0, "reconnect_delay": 0}
        client: ModbusBaseClient
        if config.serial:
            baud, parity, stop_bits = config.framing
            client = AsyncModbusSerialClient(
                config.serial, baudrate=baud, parity=parity, stopbits=stop_bits, **options
            )
        else:
            client = AsyncModbusTcpClient(str(config.host), port=config.port, **options)
        self._client = client
        try:
            cause = None if await client.connect() else self._why_not_connected()
        except Exception as error:  # a port's driver may refuse its settings with any error
            cause = f"cannot open {config.line}: {error}"
        if cause:
            await asyncio.sleep(_REST_AFTER_FAILURE)
            raise NoAnswerError(cause)
        return client

    def _why_not_connected(self) -> str:
        port = self._config.serial
        if port is None:
            return f"cannot connect to {self._config.line}; check host and port"
        if os.name == "posix" and not os.access(port, os.R_OK | os.W_OK):
            return f"cannot open {port}; check that it exists, and that this user may use it"
        return f"cannot open {port}; is another program using it?"
