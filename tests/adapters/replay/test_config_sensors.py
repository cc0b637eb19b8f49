"""A log is read through a config's sensors as the running loop would read its messages."""

import json

import numpy as np
import pytest

from alspt_stream.adapters.replay import read_history, read_readings, what_if

CONFIG = """
[[loop]]
name = "house"
direction = "minimize"
objective = "power"
unit = "kW"
context = ["air", "mode", "back"]
limits = { room = { low = 20 } }

[loop.params.level]
low = 0
high = 2000
start = 100
topic = "heater/level/set"
readback = { topic = "heater/level", scale = 20 }

[loop.sensors]
power = { topic = "meter/energy", counter = true, scale = 3600 }
room = { topic = "radio", path = "temperature", match = { id = 17 }, valid = [-30, 60] }
air = { topic = "radio", path = "temperature", match = { id = 4 }, offset = -1 }
mode = { topic = "heater/mode", states = { eco = 0, comfort = 1 } }
back = { topic = "bus", split = { on = ";", take = 1 }, decimal_comma = true }
"""
STAYS = range(1, 15)


def kilowatts(stay):
    return 1 + stay / 4


def messages(read_back=True):
    """Each stay lasts 600 s. The meter reports every 200 s, first halfway across the move."""
    total = 50.0
    for stay in STAYS:
        began = 600 * stay
        yield began, "heater/level/set", 100 * stay
        if read_back:
            yield began, "heater/level", 5 * stay
        for offset in (100, 300, 500):
            before = kilowatts(stay - (offset == 100))
            total += (before + kilowatts(stay)) * 100 / 3600
            at = began + offset
            yield at - 3, "radio", {"id": 4, "temperature": stay}
            yield at - 2, "radio", {"id": "17", "temperature": -200 if stay == 5 else 20 + stay}
            yield at - 1, "radio", {"id": 9, "temperature": 55}
            yield at - 1, "heater/mode", "Eco" if stay % 2 else "comfort"
            yield at - 1, "bus", f"ok;{stay},5"
            yield at, "meter/energy", total


@pytest.fixture
def config(tmp_path):
    (tmp_path / "house.toml").write_text(CONFIG)
    return tmp_path / "house.toml"


@pytest.mark.parametrize("read_back", [True, False])
@pytest.mark.parametrize("as_text", [True, False])
def test_messages_are_picked_scaled_and_counted(tmp_path, config, read_back, as_text):
    with (tmp_path / "log").open("w") as file:
        for time, topic, payload in messages(read_back):
            if as_text and not isinstance(payload, str):
                payload = json.dumps(payload)
            print(json.dumps({"tst": 1.7e9 + time, "topic": topic, "payload": payload}), file=file)
    rows = read_readings(tmp_path / "log", config=config)
    # The rate across each move belongs to neither setpoint.
    stays = [stay for stay in STAYS for _ in range(2)]
    assert [row.params["level"] for row in rows] == [100 * stay for stay in stays]
    assert [row.value for row in rows] == pytest.approx([kilowatts(stay) for stay in stays])
    assert [row.context for row in rows] == [
        {"air": stay - 1, "mode": 1 - stay % 2, "back": stay + 0.5} for stay in stays
    ]
    assert [row.outputs for row in rows] == [
        None if stay == 5 else {"room": 20 + stay} for stay in stays
    ]
    assert "radio.temperature" not in read_history(tmp_path / "log", config=config).others


def test_a_column_under_the_sensors_name_is_in_the_loops_units(write_log, config):
    power = [2, 1, 3] * 4
    columns = {"level": range(100, 112), "air": range(12), "mode": [0, 1] * 6, "back": [30] * 12}
    rows = read_readings(write_log(**columns, power=power, room=[21, -200] * 6), config=config)
    assert [(row.params["level"], row.value) for row in rows] == [
        *zip(range(100, 112), power, strict=True)
    ]
    assert [row.outputs for row in rows] == [{"room": 21}, None] * 6
    assert "'air' is taken to be in final units, so it is not scaled" in rows.notes


def test_totals_are_known_under_any_name_and_a_reset_is_no_reading(write_log, config):
    totals = [(minute % 30) / 20 for minute in range(40)]
    flat = {name: [21] * 40 for name in ("level", "air", "mode", "back", "room")}
    rows = read_readings(write_log(**flat, kwh=totals), config=config, columns={"power": "kwh"})
    assert [row.value for row in rows] == pytest.approx([3] * 38)


def test_a_what_if_has_the_configs_context_limits_and_units(write_log, config):
    rng = np.random.default_rng(0)
    level, air, back = rng.uniform(500, 1500, 60), rng.normal(0, 3, 60), rng.normal(30, 1, 60)
    room, power = rng.normal(18 + level / 500, 0.3), rng.normal(level / 400 - air / 9, 0.02)
    path = write_log(level=level, air=air, mode=air < 0, back=back, room=room, power=power)
    result = what_if(read_history(path, config=config), "paper", record=True)
    assert (result.context, result.limits) == (("air", "mode", "back"), {"room": (20, None)})
    assert result.strategies[0].breaches == len(result.run.breaches) > 0
    assert result.run.unit("power") == "kW"
    assert " kW." in result.verdict()
    assert read_history(path, objective="power * air", config=config).unit == ""


METER = """
[[loop]]
name = "heater"
objective = "energy"
params.level = { low = 0, high = 10, start = 1, topic = "level/set" }
sensors.energy = { topic = "%s", counter = true }
"""
TOTALS = [7300 + 2 * 60 * minute for minute in range(60)]


@pytest.mark.parametrize("topic", ["energy", "meter/total"])
@pytest.mark.parametrize(
    "faults",
    [
        dict.fromkeys(range(5, 55, 7), 0),
        {10: 0, 11: 0, 12: 0},
        {0: 0, 1: 0},
        {58: 0, 59: 0},
        {20: 4000, 21: 0},
        {20: 65535, 21: 65535},
        {minute: 2 * 60 * (minute - 30) for minute in range(30, 60)},
    ],
    ids=["dips", "a long dip", "at first", "at last", "in stages", "a spike", "a true reset"],
)
def test_a_total_that_dips_and_returns_gives_no_false_reading(tmp_path, topic, faults):
    (config := tmp_path / "heater.toml").write_text(METER % topic)
    totals = [
        faults.get(minute, total + 10**7 * (0 in faults)) for minute, total in enumerate(TOTALS)
    ]
    lines = [f"{60 * minute},energy,{total}" for minute, total in enumerate(totals)]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,name,value", "0,level,1", *lines]))
    values = [row.value for row in read_readings(log, config=config)]
    assert set(values) == {2}
    assert len(values) >= 59 - 2 * min(len(faults), 8)
