"""What only a real broker can show of breaks in the link: its sessions, queues and logins."""

import asyncio
import signal

import pytest
from brokers import free_port, needs_mosquitto
from links import Link
from wires import until

from alspt_stream.adapters.mqtt import BrokerError, Service
from alspt_stream.adapters.service._supervisor import departure

COMMAND, SAFE = "alspt/pump/command", 900


@pytest.fixture
async def link(broker):
    async with Link(broker) as link:
        yield link


async def send(probe, command):
    """Returns once the broker has it."""
    before = len(probe.texts(COMMAND))
    probe.publish(COMMAND, command)
    await until(lambda: len(probe.texts(COMMAND)) > before)


@needs_mosquitto
async def test_a_pause_that_was_sent_during_a_break_is_obeyed_before_any_write(pump, probe, link):
    async with Service(pump.config(mqtt=link.table)) as service:
        await until(lambda: len(pump.writes) > 2)
        link.cut()
        await until(lambda: not service.is_connected)
        await send(probe, "pause")
        writes = pump.writes
        link.mend()
        await until(lambda: pump.status["state"] == "paused")
        await asyncio.sleep(0.1)
        assert pump.writes == writes


@needs_mosquitto
async def test_of_commands_sent_before_a_start_only_a_resume_is_refused(pump, probe, logs):
    async with Service(pump.config()):
        await until(lambda: pump.writes)
    await until(lambda: pump.status["state"] == "offline")
    for command in ["pause", *["resume"] * 30]:  # more than the broker hands over at once
        await send(probe, command)
    async with Service(pump.config()) as service:
        await until(lambda: service.is_connected)
        await asyncio.sleep(0.1)
        status = service.status("pump")
        assert (status["state"], status["ignored"]) == ("paused", 30)
        await send(probe, "resume")
        await until(lambda: pump.status["state"] == "running")


async def test_a_held_guard_that_broke_during_a_break_parks_the_plant(pump, probe, link):
    del pump.streams["temp"]
    sensors, rpm = {"temp": {"hold": True}}, {"safe": SAFE}
    async with Service(pump.config(mqtt=link.table, guards="temp < 80", sensors=sensors, rpm=rpm)):
        await until(lambda: pump.writes)
        probe.publish("pump/temp", 50, retain=True)
        await until(lambda: len(pump.writes) > 3)
        link.cut()
        probe.publish("pump/temp", 95, retain=True)
        await until(lambda: "95" in probe.texts("pump/temp"))
        before = len(pump.writes)
        link.mend()
        await until(lambda: pump.status.get("reason") == "guard" and pump.speed == SAFE)
        assert set(pump.writes[before:]) == {SAFE}


async def test_a_login_that_is_closed_does_not_use_up_a_stop(pump, link, logs, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 8)  # less than a login's timeout
    async with Service(pump.config(mqtt=link.table, rpm={"safe": SAFE})) as service:
        await until(lambda: pump.writes)
        link.cut()
        service.stop()
        await until(lambda: any("closed the connection" in str(each) for each in logs), 5)
        link.mend()
    await until(lambda: pump.speed == SAFE)


async def test_a_stop_before_the_first_connection_is_an_error(pump, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.1)
    with pytest.raises(BrokerError, match="never took the last setpoint"):
        async with Service(pump.config(mqtt={"port": free_port()})):
            pass


async def test_a_stop_during_start_up_leaves_the_plant_safe(pump):
    service = Service(pump.config(rpm={"safe": SAFE}))
    service.stop()
    async with asyncio.timeout(30), service:
        await service.wait()
    assert set(await until(lambda: pump.writes)) == {SAFE}


async def test_a_stop_that_the_read_back_does_not_confirm_exits_2(pump, launch):
    pump.streams["state"] = lambda: 1500
    process = launch("run", pump.config(rpm={"safe": SAFE, "readback": {"topic": "pump/state"}}))
    await until(lambda: pump.writes)
    process.send_signal(signal.SIGTERM)
    _, err = await asyncio.to_thread(process.communicate)
    assert process.returncode == 2
    assert "has not confirmed the safe setpoint" in err.splitlines()[-1]
    assert 3 <= pump.writes.count(SAFE) <= 12
