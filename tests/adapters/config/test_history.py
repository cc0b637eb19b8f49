"""A loop's `history`, read as its config says."""

import pytest

from alspt_stream import DataError
from alspt_stream.adapters._config import load_config
from alspt_stream.adapters.service._history import read_history

CONFIG = """
[[loop]]
name = "pump"
history = {{ path = "log.csv"{where} }}
objective = "power"
[loop.params.rpm]
low = 0
high = 10
start = 5
topic = "rpm/set"
[loop.sensors.power]
topic = "power"
"""


def test_where_chooses_one_of_several_plants(tmp_path):
    rows = [
        f"{1773482400 + 60 * step},{name},{step % 7},{level + step % 7}"
        for step in range(40)
        for name, level in (("east", 100), ("west", 200))
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time,device,rpm,power", *rows]))

    def read(where):
        (tmp_path / "loop.toml").write_text(CONFIG.format(where=where))
        return read_history(load_config(tmp_path / "loop.toml").loop[0])

    with pytest.raises(DataError, match="device"):
        read("")
    assert {row.value - row.params["rpm"] for row in read(', where = { device = "west" }')} == {200}
