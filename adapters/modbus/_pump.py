"""A simulated pump behind Modbus TCP, with the registers that `alspt init --modbus` names."""

import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from alspt_stream import UsageError
from alspt_stream.adapters._config import RegisterConfig
from alspt_stream.adapters._extras import needs_extra

with needs_extra("modbus"):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

LOOPBACK = "127.0.0.1"
SPEED = RegisterConfig(device="pump", holding=10)
POWER = RegisterConfig(device="pump", input=30, type="float32")
FLOW = RegisterConfig(device="pump", input=32, scale=0.01)
TEMP = RegisterConfig(device="pump", input=33, type="int16", scale=0.1)
START = 1500


class Pump:
    """It moves a litre for the least energy at about 2,000 rpm."""

    def __init__(self, seed: int | None = None) -> None:
        self._noise = random.Random(seed)

    def readings(self, rpm: int) -> dict[RegisterConfig, float]:
        power = (400 + 25 * (rpm / 1000) ** 3) * self._noise.gauss(1, 0.002)
        return {POWER: power, FLOW: rpm / 100, TEMP: min(30 + power / 20, 200)}

    async def answer(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        """The server calls this before each request, with its registers from `first` on."""
        for register, value in self.readings(registers[SPEED.addresses.start - first]).items():
            span = slice(register.addresses.start - first, register.addresses.stop - first)
            registers[span] = register.encode(value)


@asynccontextmanager
async def served_pump(port: int, seed: int | None = None) -> AsyncIterator[None]:
    """Only this machine can connect."""
    kind = DataType.REGISTERS
    speed = SimData(SPEED.addresses.start, values=START, datatype=kind)
    sensors = SimData(POWER.addresses.start, count=4, datatype=kind, readonly=True)
    device = SimDevice(1, [speed, sensors], action=Pump(seed).answer)
    server = ModbusTcpServer(device, address=(LOOPBACK, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise UsageError(f"cannot listen on port {port}; choose another with --port") from None
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
