"""The service against Modbus servers on loopback and on a pseudo-terminal."""

import asyncio
import itertools
import math
import subprocess
import sys

import pytest
from brokers import Broker
from plcs import Plc, SerialServer, float_words
from wires import Probe, until

from alspt_stream.adapters._config import ModbusConfig
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.modbus._station import Station
from alspt_stream.adapters.service import LinkError, Service
from alspt_stream.adapters.service._supervisor import departure

SAFE = 1000
needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="it has no pseudo-terminals")


def at(table, address, **keys):
    return {"modbus": {"device": "plc", table: address, **keys}}


async def readings(service, more):
    goal = service.status("pump")["evaluations"] + more
    await until(lambda: service.status("pump")["evaluations"] >= goal, 120)


async def reaches(service, reason):
    await until(lambda: service.status("pump").get("reason") == reason)
    return service.status("pump")["detail"]


def assert_no_jump(speeds):
    assert all(
        to == SAFE or abs(to - was) <= 100 for was, to in itertools.pairwise([1500, *speeds])
    )


async def test_a_plant_is_tuned_through_a_dropped_link_and_a_breach_and_left_safe(pump, server):
    async with Service(pump.config(server, strategy="live")) as service:
        await readings(service, 10)
        server.stop()
        assert await reaches(service, "waiting") == "for the Modbus device plc"
        assert not service.is_connected
        await server.start()
        await readings(service, 10)
        await until(lambda: abs(service.best("pump").params["rpm"] - 2000) <= 100, 120)
        pump.temp = 95
        await until(lambda: pump.speed == SAFE)
        assert "temp = 95" in await reaches(service, "guard")
        pump.temp = -5
        await readings(service, 5)
    assert pump.speed == SAFE
    assert_no_jump(pump.speeds)
    steps = [step for step in pump.steps() if step.value is not None]
    for step in steps:
        assert step.value == pytest.approx(100 + ((step.setpoint["rpm"] - 2000) / 100) ** 2)
    assert steps[-1].sensors["temp"] == -5


@needs_terminals
async def test_two_units_share_a_serial_line(pump):
    meter = Plc(input={7: 215})
    async with SerialServer({1: pump, 9: meter}) as line:
        config = pump.config(line, sensors={"air": at("input", 7, scale=0.1, device="meter")})
        config["modbus"]["meter"] = {**line.table, "unit": 9, "interval": 0.02}
        async with Service(config) as service:
            await readings(service, 10)
    assert (pump.speed, pump.steps()[-1].sensors["air"]) == (SAFE, 21.5)
    assert len(set(pump.speeds)) > 3
    assert_no_jump(pump.speeds)


@needs_terminals
async def test_a_late_answer_on_a_serial_line_is_not_taken_for_the_next(pump):
    pump.put("input", 38, 7777)
    async with SerialServer({1: pump}) as line:
        config = pump.config(line, device={"timeout": 0.5}, sensors={"hours": at("input", 38)})
        async with Service(config) as service:
            await readings(service, 2)
            line.delays[38] = 0.7
            await until(lambda: not line.delays)
            await readings(service, 5)
    assert pump.speeds.count(SAFE) == 1
    assert {step.sensors["temp"] for step in pump.steps()} == {40}


async def test_reads_are_batched_but_never_across_a_gap(pump, server):
    pump.put("input", 100, *range(130))
    pump.put("coil", 3, 1, 0, 1)
    sensors = {f"n{n}": at("input", 100 + n) for n in range(130)}
    sensors |= {f"c{n}": at("coil", 3 + n) for n in range(3)}
    async with Service(pump.config(server, sensors=sensors)) as service:
        await readings(service, 2)
    reads = {each for each in pump.requests if each[0] <= 4}
    assert reads == {(1, 3, 3), (3, 10, 1), (4, 30, 2), (4, 40, 1), (4, 100, 125), (4, 225, 5)}
    seen = pump.steps()[-1].sensors
    assert [seen[name] for name in sensors] == [*range(130), 1, 0, 1]
    assert server.connections == 1


async def test_one_wrong_address_does_not_cost_its_neighbour_its_readings(pump, server, logs):
    async with Service(pump.config(server, sensors={"typo": at("input", 41)})) as service:
        await readings(service, 3)
    assert "typo" not in pump.steps()[-1].sensors
    assert any("no such address" in entry.get("cause", "") for entry in logs)


FAULTS = {
    "exception": (lambda reply: bytes([0x84, 4]), "reports a failure (exception 4)"),
    "timeout": (lambda reply: None, "no answer in"),
    "nan": (lambda reply: reply[:2] + bytes([0, 0, 0x7F, 0xC0]), "it holds nan"),
    "short": (lambda reply: bytes([4, 2, 0, 0]), "sent 1 values, and not 2"),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_bad_answer_is_no_reading_and_in_time_parks_the_plant(pump, server, fault):
    spoil, cause = FAULTS[fault]
    async with Service(pump.config(server, device={"timeout": 0.3}, timeout=2)) as service:
        await readings(service, 2)
        pump.meddle = lambda _, address, reply: spoil(reply) if address == 30 else reply
        await until(lambda: cause in service.status("pump").get("detail", ""))
        await until(lambda: pump.speed == SAFE)
        assert "power on plc input 30" in await reaches(service, "silence")
        pump.meddle = lambda *request: request[-1]
        await readings(service, 2)
    assert all(100 <= step.value < 300 for step in pump.steps())


async def test_a_lost_frame_or_a_closed_connection_is_no_outage(pump, server, logs):
    async with Service(pump.config(server, device={"timeout": 1})) as service:
        await readings(service, 2)
        drops = [True]
        pump.meddle = lambda function, _, x: None if function == 4 and drops and drops.pop() else x
        await readings(service, 3)
        assert not drops
    assert server.connections > 1
    assert not [entry for entry in logs if "not connected" in entry["event"]]


async def test_a_write_whose_answer_is_lost_leads_to_no_jump(pump, server):
    answers = itertools.cycle([True, True, False])
    pump.meddle = lambda function, _, reply: reply if function != 6 or next(answers) else None
    async with Service(pump.config(server, device={"timeout": 0.2})) as service:
        await readings(service, 10)
    assert_no_jump(pump.speeds)


async def test_a_device_without_function_6_gets_function_16(pump, server):
    pump.functions.remove(6)
    async with Service(pump.config(server)) as service:
        await readings(service, 4)
    assert pump.speed == SAFE
    assert [function for function, *_ in pump.requests].count(6) == 1


async def test_a_refused_write_is_reported_and_fails_a_stop(pump, server, logs, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.5)
    pump.functions -= {6, 16}
    with pytest.raises(LinkError, match="has not confirmed the safe setpoint"):
        async with Service(pump.config(server, rpm={"readback": {"timeout": 0.2}})) as service:
            await until(lambda: service.status("pump")["not_taken"] == ["rpm"])
    assert any(entry["event"] == "a write was refused" for entry in logs)


async def test_a_stop_without_the_device_names_it(pump, server, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.3)
    server.stop()
    with pytest.raises(LinkError, match="the Modbus device plc never took the last setpoint"):
        async with Service(pump.config(server)):
            pass


async def test_a_float_register_and_a_coil_are_written(pump, server):
    pump.put("holding", 20, *float_words(20.0))
    pump.put("coil", 5, 0)
    config = pump.config(server, strategy="search")
    warmth = {"low": 18, "high": 24, "start": 20, "safe": 20.3, "step": 0.1, "max_move": 0.1}
    config["loop"][0]["params"] |= {
        "warmth": {**warmth, **at("holding", 20, type="float32")},
        "boost": {"low": 0, "high": 1, "start": 0, "safe": 1, **at("coil", 5)},
    }
    async with Service(config) as service:
        await readings(service, 20)
    assert [pump.tables["holding"][n] for n in (20, 21)] == float_words(20.3)
    assert pump.tables["coil"][5] == 1
    assert all(step.applied == step.params for step in pump.steps())


async def test_a_mixed_loop_parks_over_modbus_while_its_broker_is_away(pump, server, tmp_path):
    with Broker(tmp_path) as broker, Probe(broker) as probe:
        air = {"topic": "air", "hold": True, "accept_retained": True}
        config = pump.config(server, sensors={"air": air}, context=["air"])
        probe.publish("air", 4, retain=True)
        await until(lambda: probe.texts("air"))
        async with Service({**config, "mqtt": broker.table}) as service:
            await until(lambda: probe.last("alspt/pump/status").get("context") == {"air": 4})
            broker.stop()
            assert await reaches(service, "waiting") == "for the broker"
            assert pump.speed != SAFE
            pump.temp = 95
            await until(lambda: pump.speed == SAFE)


async def test_a_change_by_hand_is_learnt_from_and_respected_through_a_restart(pump, server):
    config = pump.config(server, manual_hold=3600)
    async with Service(config) as service:
        await readings(service, 3)
        # Between two trials, so that no write is on its way.
        await until(lambda: service.status("pump")["setpoint"] == {"rpm": pump.speed})
        pump.meddle = lambda function, _, reply: (function == 3 and set_by_hand(pump)) or reply
        await reaches(service, "manual")
        await until(lambda: service.status("pump")["learnt"])
        written = len(pump.writes)
    async with Service(config) as service:
        await reaches(service, "manual")
        await asyncio.sleep(0.2)
        assert (len(pump.writes), pump.speed) == (written, 2700)
        pump.meddle, pump.temp = lambda *request: request[-1], 95
        await until(lambda: pump.speed == SAFE)
    with JournalReader(pump.state_dir / "pump.db") as reader:
        notes = [each.data for each in reader.entries() if each.kind == "note"]
    assert {"what": "changed_by_hand", "details": {"params": {"rpm": 2700}}} in notes
    assert any(step.setpoint == {"rpm": 2700} and step.value == 149 for step in pump.steps())


def set_by_hand(pump):
    pump.put("holding", 10, 2700)


async def test_the_cap_on_writes_survives_a_restart_and_lets_the_safe_setpoint_by(pump, server):
    config = pump.config(server, writes_per_day=24)
    async with Service(config) as service:
        await readings(service, 2)
    async with Service(config) as service:
        await until(lambda: service.status("pump")["state"] == "running")
        await asyncio.sleep(2.5)  # longer than it doubts a device that has just come back
        due = service.status("pump")["next_write"]
    assert [speed for speed in pump.speeds if speed != SAFE] == pump.speeds[:1]
    assert pump.speed == SAFE
    assert math.isclose(due - pump.steps()[-1].told_at, 7200, abs_tol=300)


def test_importing_the_service_loads_no_client_library():
    script = (
        "import sys, alspt_stream.adapters.service._supervisor;"
        "print(*{'aiomqtt', 'paho', 'pymodbus'} & set(sys.modules))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert loaded.stdout.strip() == b""


async def test_a_history_is_learnt_and_the_plant_is_led_to_its_best(pump, server, tmp_path):
    speeds = [900 + 130 * (7 * row % 17) for row in range(60)]
    rows = (
        f"2025-01-01 00:{row:02}:00,{rpm},{100 + ((rpm - 2000) / 100) ** 2},40"
        for row, rpm in enumerate(speeds)
    )
    (tmp_path / "log.csv").write_text("\n".join(["time,rpm,Drive W,temp", *rows]))
    history = {"path": tmp_path / "log.csv", "columns": {"power": "Drive W"}}
    async with Service(pump.config(server, strategy="live", history=history)) as service:
        assert service.status("pump")["history"] == 60
        assert service.best("pump").params["rpm"] == pytest.approx(2000, abs=60)
        await until(lambda: pump.speed >= 1900)
    assert_no_jump(pump.speeds)


async def test_a_registers_scale_is_not_applied_to_a_historys_values(pump, server, tmp_path):
    rows = (f"2025-01-01 00:{row:02}:00,{1000 + 50 * row},{100 + row},40.5" for row in range(20))
    (tmp_path / "log.csv").write_text("\n".join(["time,rpm,power,temp", *rows]))
    config = pump.config(server, history=tmp_path / "log.csv", limits={"temp": {"high": 70}})
    async with Service(config, evaluations=1) as service:
        await service.wait()
    assert [step.outputs["temp"] for step in pump.steps()] == [40.5] * 20 + [40]


async def test_a_device_that_falls_silent_is_blamed_before_its_poll_has_timed_out(pump, server):
    config = pump.config(server, device={"timeout": 2}, timeout=0.5)
    async with Service(config) as service:
        await readings(service, 3)
        pump.meddle = lambda *_: None
        await until(lambda: "no " in (service.status("pump").get("detail") or ""))
        assert "no connection to the Modbus device plc" in service.status("pump")["detail"]
        pump.meddle = lambda function, address, reply: reply


@pytest.mark.parametrize(("delay", "hasty"), [(0.0, 0), (1.0, 4), (60.0, 16)])
async def test_delayed_polls_are_made_up_a_little_at_a_time(delay, hasty):
    station = Station("plc", ModbusConfig(host="127.0.0.1", interval=1), line=None)
    station.due, times = 0.0, [delay]
    for _ in range(20):
        station._schedule(times[-1])
        times.append(station.due)
    assert [b - a for a, b in itertools.pairwise(times)] == [0.75] * hasty + [1] * (20 - hasty)
