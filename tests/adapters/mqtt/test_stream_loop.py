import asyncio
import itertools
import json
import time

import pytest
from wires import retained_on, until

from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.mqtt import BrokerError, Service
from alspt_stream.adapters.service._supervisor import departure


def steps(pump):
    with JournalReader(pump.journal) as journal:
        return list(journal.steps())


async def run(config, evaluations):
    async with asyncio.timeout(30), Service(config, evaluations=evaluations) as service:
        await service.wait()
    return service


async def test_writes_keep_to_step_and_max_move_and_are_not_repeated(pump, broker, probe):
    await run(pump.config(on_stop="hold"), 40)
    asked = [rpm for rpm, _ in itertools.groupby(step.params["rpm"] for step in steps(pump))]
    await until(lambda: len(pump.writes) >= len(asked))
    assert probe.texts("pump/set") == [str(rpm) for rpm in asked]
    assert asked[0] == 1500
    assert all(0 < abs(b - a) <= 100 and b % 10 == 0 for a, b in itertools.pairwise(asked))
    assert "pump/set" not in retained_on(broker)


async def test_templates_retain_and_a_message_that_parameters_share(pump, broker, probe):
    config = pump.config(on_stop="hold")
    unit = {"low": 0, "high": 1, "start": 0.3}
    shared = {**unit, "topic": "rpc", "payload": '{"a": $a, "b": ${b}, "price": "$$"}'}
    tiny = {"low": 0, "high": 1e-4, "start": 1e-5, "topic": "tiny", "retain": True}
    config["loop"][0]["params"] = {"a": shared, "b": shared, "c": tiny}
    await run(config, 1)
    assert retained_on(broker)["tiny"] == "0.00001"
    assert await until(lambda: probe.objects("rpc")) == [{"a": 0.3, "b": 0.3, "price": "$"}]


async def test_only_fresh_readings_count(pump, probe):
    pump.streams.clear()
    probe.publish("pump/power", 999, retain=True)
    await until(lambda: probe.texts("pump/power"))
    config = pump.config(sensors={"power": {}}, settle=0.6, samples=3)
    async with Service(config, evaluations=1) as service:
        await until(lambda: pump.writes)
        for _ in range(3):
            probe.publish("pump/power", 777)
        await asyncio.sleep(1)
        for payload in (10, "nan", "garbage", 20, "unavailable", 60):
            probe.publish("pump/power", payload)
        await service.wait()
    assert steps(pump)[0].value == 30


async def test_readings_that_queued_up_during_a_stall_are_not_fresh(pump, probe):
    pump.streams.clear()
    async with Service(pump.config(sensors={"power": {}}, settle=0.2), evaluations=1) as service:
        await until(lambda: pump.writes)
        await asyncio.sleep(0.05)
        for _ in range(50):
            probe.publish("pump/power", 777)
        time.sleep(0.4)  # the event loop stands still until after the settling
        await asyncio.sleep(0.3)
        pump.streams["power"] = lambda: 5
        await service.wait()
    assert steps(pump)[0].value == 5


async def test_a_stall_of_the_service_is_no_silence_of_its_sensors(pump, probe, logs):
    def report(text):
        for _ in range(3):
            time.sleep(0.3)
            probe.publish("pump/power", 1, qos=0)
            probe.publish("pump/temp", 40, qos=0)

    probe.reactions["stall"] = report
    async with Service(pump.config(guards=["temp < 80"], timeout=0.6, rpm={"safe": 900})):
        await until(lambda: len(pump.writes) > 2)
        probe.publish("stall", "")
        time.sleep(1)
        before = len(pump.writes)
        await until(lambda: len(pump.writes) > before + 3)
        assert not [entry for entry in logs if "safe setpoint" in entry["event"]]


async def test_a_retained_reading_never_counts_even_without_settling(pump, probe):
    pump.streams.clear()
    probe.publish("pump/power", 999, retain=True)
    await until(lambda: probe.texts("pump/power"))
    async with Service(pump.config(sensors={"power": {}}, settle=0), evaluations=1) as service:
        await until(lambda: pump.writes)
        probe.publish("pump/power", 5)
        await service.wait()
    assert steps(pump)[0].value == 5


async def test_slow_and_held_sensors(pump, probe):
    ticks = itertools.count()
    pump.streams = {"power": lambda: 100, "flow": lambda: None if next(ticks) % 8 else 4}
    probe.publish("pump/price", 3, retain=True)
    await until(lambda: probe.texts("pump/price"))
    sensors = {"price": {"hold": True, "accept_retained": True}}
    await run(pump.config(objective="price * power / flow + rpm", sensors=sensors, samples=2), 3)
    assert [step.value - step.params["rpm"] for step in steps(pump)] == [75] * 3


async def test_a_division_by_zero_is_a_failed_reading(pump):
    service = await run(pump.config(objective="power / (temp - 40)"), 3)
    assert [step.value for step in steps(pump)] == [None] * 3
    assert service.best("pump") is None


async def test_a_path_that_never_matched_is_reported_with_the_keys(pump, logs):
    pump.streams["power"] = lambda: {"ENERGY": {"Power": 5}}
    async with Service(pump.config(sensors={"power": {"path": "ENERGY.power"}}, timeout=0.3)):
        await until(lambda: pump.status.get("reason") == "silence")
        assert "ENERGY.Power" in pump.status["detail"]
    (warning,) = (entry for entry in logs if entry["event"] == "no reading")
    assert "never matched; keys seen: ENERGY.Power" in warning["cause"]


async def test_the_read_back_becomes_applied(pump):
    pump.streams["state"] = lambda: {"speed": pump.speed - 3}
    await run(pump.config(rpm={"readback": {"topic": "pump/state", "path": "speed"}}), 8)
    assert [step.params["rpm"] - step.applied["rpm"] for step in steps(pump)] == [3] * 8


async def test_a_write_that_the_device_drops_is_reported(pump, logs):
    pump.streams["state"] = lambda: 1500
    await run(pump.config(rpm={"readback": {"topic": "pump/state", "timeout": 0.3}}), 3)
    assert {step.setpoint["rpm"] for step in steps(pump)} == {1500}
    assert any("did not take" in entry["event"] for entry in logs)


async def test_the_first_move_starts_from_the_read_back(pump, probe):
    pump.speed = 2500
    probe.publish("pump/state", 2500, retain=True)
    await until(lambda: probe.texts("pump/state"))
    readback = {"topic": "pump/state", "accept_retained": True}
    async with Service(pump.config(rpm={"readback": readback}, on_stop="hold")):
        assert await until(lambda: pump.writes) == [2400]


async def test_min_interval_spaces_the_writes(pump):
    started = asyncio.get_running_loop().time()
    async with Service(pump.config(min_interval=0.15, on_stop="hold")):
        await until(lambda: len(pump.writes) >= 4)
    assert asyncio.get_running_loop().time() - started >= 0.45


async def test_refresh_and_keepalive(pump, probe):
    keepalive = {"topic": "R/1/keepalive", "interval": 0.03}
    async with Service(pump.config(settle=60, refresh=0.03, keepalive=keepalive)):
        await until(lambda: len(pump.writes) >= 3 and len(probe.texts("R/1/keepalive")) >= 3)
    assert set(pump.writes) == {1500}


@pytest.mark.parametrize("on_pause", ["hold", "safe"])
async def test_enabled_pauses_the_loop(pump, probe, on_pause):
    sensors = {"on": {"hold": True, "states": {"ON": 1, "OFF": 0}}}
    config = pump.config(enabled="on == 1", sensors=sensors, on_pause=on_pause, rpm={"safe": 900})
    async with Service(config) as service:
        await until(lambda: pump.status.get("reason") == "waiting")
        assert not pump.writes
        probe.publish("pump/on", "ON")
        await until(lambda: len(pump.writes) > 3)
        probe.publish("pump/on", "OFF")
        await until(lambda: pump.status.get("reason") == "disabled")
        await asyncio.sleep(0.1)
        paused_at, count = len(pump.writes), service.status("pump")["evaluations"]
        assert pump.status["state"] == "paused"
        assert (pump.writes[-1] == 900) == (on_pause == "safe")
        await asyncio.sleep(0.1)
        assert (len(pump.writes), service.status("pump")["evaluations"]) == (paused_at, count)
        probe.publish("pump/on", "ON")
        await until(lambda: len(pump.writes) > paused_at)
        assert abs(pump.writes[paused_at] - pump.writes[paused_at - 1]) <= 100


async def test_an_edited_objective_counts_as_a_change(pump):
    await run(pump.config(objective="power+1"), 2)
    assert (await run(pump.config(objective="power + 1"), 3)).status("pump")["changes"] == 0
    assert (await run(pump.config(objective="power * 2"), 4)).status("pump")["changes"] == 1


async def test_home_assistant_discovery(pump, broker, probe):
    from jinja2 import Template

    def shown(entity):
        return Template(entity["value_template"]).render(
            value_json=probe.last(entity["state_topic"])
        )

    async with Service(pump.config()):
        await until(lambda: pump.writes)
    assert not any(topic.startswith("homeassistant/") for _, topic, _ in probe.log)

    async with Service(pump.config(mqtt={"home_assistant": True})) as service:
        await until(lambda: sum(topic.endswith("/config") for _, topic, _ in probe.log) == 3)
        found = {t: json.loads(p) for t, p in retained_on(broker).items() if t.endswith("/config")}
        best, status, switch = (found[topic] for topic in sorted(found))
        await until(lambda: service.best("pump"))
        assert (shown(status), shown(switch)) == ("running", switch["state_off"])
        probe.publish(switch["command_topic"], switch["payload_on"])
        await until(lambda: shown(switch) == switch["state_on"])
        assert float(shown(best)) == service.best("pump").value
    (availability,) = switch["availability"]
    await until(lambda: shown({"state_topic": availability["topic"], **availability}) == "offline")


async def test_a_read_back_that_reports_only_changes_costs_one_trial(pump):
    pump.streams["state"] = lambda: None if set(pump.writes) <= {1500} else pump.speed
    await run(pump.config(rpm={"readback": {"topic": "pump/state", "timeout": 0.3}}), 3)
    assert [step.value is None for step in steps(pump)] == [True, False, False]


async def test_a_read_back_that_never_reports_holds_the_loop(pump, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.1)
    readback = {"topic": "pump/typo", "timeout": 0.02}
    with pytest.raises(BrokerError, match="not confirmed the safe setpoint"):
        async with Service(pump.config(rpm={"readback": readback})):
            await until(lambda: "rpm read-back on pump/typo" in pump.status.get("detail", ""))
    assert [step.value for step in steps(pump)] == [None] * 3


async def test_sensors_that_sleep_while_disabled_are_no_fault(pump, probe):
    config = pump.config(enabled="sun > 0", sensors={"sun": {"hold": True}}, timeout=0.5)
    async with Service(config):
        await until(lambda: pump.status)
        probe.publish("pump/sun", "0")
        power = pump.streams.pop("power")
        await asyncio.sleep(0.6)
        probe.publish("pump/sun", "1")
        await until(lambda: "come back" in pump.status.get("detail", ""))
        pump.streams["power"] = power
        await until(lambda: len(pump.writes) > 2)
        assert "silence" not in [each.get("reason") for each in probe.objects("alspt/pump/status")]
