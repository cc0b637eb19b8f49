import pytest
import structlog
from plcs import Plc, TcpServer, float_words

from alspt_stream.adapters.journal import JournalReader


@pytest.fixture(autouse=True)
def logs():
    structlog.reset_defaults()
    with structlog.testing.capture_logs() as entries:
        yield entries


class Pump(Plc):
    """It needs the least power at 2,000 rpm."""

    def __init__(self, folder):
        super().__init__(Pump._measure, holding={10: 1500})
        self.temp, self.power, self.state_dir = 40, None, folder / "state"

    @property
    def speed(self):
        return self.tables["holding"][10]

    @property
    def speeds(self):
        return [words[0] for address, words in self.writes if address == 10]

    def steps(self):
        with JournalReader(self.state_dir / "pump.db") as reader:
            return list(reader.steps(learnt=True))

    def config(self, server, *, device=None, rpm=None, sensors=None, **keys):
        param = {"low": 900, "high": 3000, "start": 1500, "safe": 1000, "step": 10, "max_move": 100}
        power = {"device": "plc", "input": 30, "type": "float32", "word_order": "little"}
        temp = {"device": "plc", "input": 40, "type": "int16", "scale": 0.1}
        loop = {
            "name": "pump",
            "direction": "minimize",
            "strategy": "paper",
            "seed": 1,
            "objective": "power",
            "guards": ["temp < 80"],
            "settle": 0.01,
            "params": {"rpm": {**param, "modbus": {"device": "plc", "holding": 10}, **(rpm or {})}},
            "sensors": {"power": {"modbus": power}, "temp": {"modbus": temp}, **(sensors or {})},
            **keys,
        }
        plc = {**server.table, "interval": 0.02, "timeout": 5, **(device or {})}
        return {"state_dir": self.state_dir, "modbus": {"plc": plc}, "loop": [loop]}

    def _measure(self):
        power = 100 + ((self.speed - 2000) / 100) ** 2 if self.power is None else self.power
        self.put("input", 30, *float_words(power, "little"))
        self.put("input", 40, round(self.temp * 10) % 65536)


@pytest.fixture
def pump(tmp_path):
    return Pump(tmp_path)


@pytest.fixture
async def server(pump):
    async with TcpServer({1: pump}) as server:
        yield server
