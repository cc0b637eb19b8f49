import asyncio
import itertools
import json
import random
import resource
import signal
import sys

import pytest
from wires import until

from alspt_stream.adapters.journal import JournalReader, verify
from alspt_stream.adapters.mqtt import Service
from alspt_stream.adapters.service._supervisor import departure

SAFE = 900
FAR_SAFE = {"safe": SAFE}


def assert_only_safe_writes_jump(writes):
    assert all(abs(b - a) <= 100 or b == SAFE for a, b in itertools.pairwise(writes)), writes


async def test_a_breach_while_settling_writes_the_safe_setpoint_and_tells_unsafe(pump, probe):
    async with Service(pump.config(guards=["temp < 80"], settle=60, rpm=FAR_SAFE)):
        await until(lambda: pump.writes)
        probe.publish("pump/temp", 95)  # one reading, among good ones
        await until(lambda: pump.status.get("reason") == "guard")
        assert pump.writes == [1500, SAFE]
        assert pump.status["state"] == "holding"
        assert pump.status["detail"] == "temp < 80 is false: temp = 95"
    with JournalReader(pump.journal) as journal:
        (step,) = journal.steps()
    assert (step.unsafe, step.setpoint, step.sensors["temp"]) == (True, {"rpm": 1500}, 95)
    assert "limit_breached" in [event["kind"] for event in probe.objects("alspt/pump/events")]


async def test_after_a_breach_the_loop_walks_on_from_the_safe_setpoint(pump):
    async with Service(pump.config(guards=["temp < 80"], rpm=FAR_SAFE)) as service:
        await until(lambda: len(pump.writes) > 3)
        pump.streams["temp"] = lambda: 95
        await until(lambda: pump.status.get("reason") == "guard")
        parked, count = len(pump.writes), service.status("pump")["evaluations"]
        await asyncio.sleep(0.1)
        assert (pump.writes[parked - 1 :], service.status("pump")["evaluations"]) == ([SAFE], count)
        pump.streams["temp"] = lambda: 40
        await until(lambda: len(pump.writes) > parked + 3)
    assert_only_safe_writes_jump(pump.writes)
    assert verify(pump.journal).ok


async def test_a_restart_during_a_breach_stays_at_the_safe_setpoint(pump):
    config = pump.config(guards=["temp < 80"], settle=60, rpm=FAR_SAFE)
    async with Service(config):
        await until(lambda: pump.writes)
    await until(lambda: pump.status["state"] == "offline")
    del pump.streams["temp"]
    await asyncio.sleep(0.05)
    async with Service(config) as service:
        await until(lambda: len(pump.writes) > 2)
        await asyncio.sleep(0.05)
        pump.streams["temp"] = lambda: 95
        await until(lambda: pump.status.get("reason") == "guard")
    assert set(pump.writes[1:]) == {SAFE}
    assert service.status("pump")["evaluations"] == 0


async def test_guards_stay_on_while_paused(pump, probe):
    async with Service(pump.config(guards=["temp < 80"], rpm=FAR_SAFE)):
        await until(lambda: pump.writes)
        probe.publish("alspt/pump/command", "pause")
        await until(lambda: pump.status.get("state") == "paused")
        pump.streams["temp"] = lambda: 95
        await until(lambda: pump.writes[-1] == SAFE)
        assert pump.status["state"] == "paused"

        # The operator takes over, and breaches it again.
        pump.streams["temp"] = lambda: 40 if pump.speed == SAFE else 95
        await until(lambda: probe.texts("pump/temp")[-20:] == ["40"] * 20)
        pump.speed = 3000
        await until(lambda: pump.speed == SAFE)


@pytest.mark.parametrize("sensor", ["power", "temp"])
async def test_a_silent_sensor_holds_the_loop_until_it_returns(pump, sensor):
    async with Service(pump.config(guards=["temp < 80"], timeout=0.4, rpm=FAR_SAFE)):
        await until(lambda: len(pump.writes) > 3)
        stream = pump.streams.pop(sensor)
        await until(lambda: f"pump/{sensor}" in pump.status.get("detail", ""))
        assert (pump.status["state"], pump.writes[-1]) == ("holding", SAFE)
        parked = len(pump.writes)
        pump.streams[sensor] = stream
        await until(lambda: len(pump.writes) > parked + 3 and pump.status["state"] == "running")
    # A device that was away may have missed the safe setpoint, so it gets that first.
    assert pump.writes[parked] == SAFE
    assert_only_safe_writes_jump(pump.writes)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
async def test_a_signal_writes_the_safe_setpoint_and_then_offline(pump, probe, launch, number):
    default = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
    process = launch("run", pump.config(rpm=FAR_SAFE), preexec_fn=default)
    await until(lambda: len(pump.writes) > 3)
    process.send_signal(number)
    await until(lambda: pump.status.get("state") == "offline")
    out, err = process.communicate()
    assert process.returncode == 0
    assert out.startswith("pump: ")
    assert {"rpm": SAFE} in [json.loads(line).get("setpoint") for line in err.splitlines()]
    *_, write, last = (t for _, t, _ in probe.log if t in ("pump/set", "alspt/pump/status"))
    assert (write, last, pump.writes[-1]) == ("pump/set", "alspt/pump/status", SAFE)


async def test_cancelling_the_program_is_a_safe_stop_and_a_restart_walks_on(pump):
    async def program():
        async with Service(pump.config(rpm=FAR_SAFE)) as service:
            await service.wait()

    for _ in range(2):
        before = len(pump.writes)
        task = asyncio.create_task(program())
        await until(lambda: len(pump.writes) > before + 5)  # noqa: B023
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        await until(lambda: pump.status["state"] == "offline")
        assert pump.writes[-1] == SAFE
    assert_only_safe_writes_jump(pump.writes)


async def test_on_stop_best_walks_there_within_max_move(pump):
    pump.streams["power"] = lambda: abs(pump.speed - 1500)
    async with Service(pump.config(on_stop="best", rpm=FAR_SAFE)) as service:
        await until(lambda: abs(pump.speed - 1500) > 300)
    await until(lambda: pump.status["state"] == "offline")
    assert pump.writes[-1] == service.best("pump").params["rpm"] != SAFE
    assert all(abs(b - a) <= 100 for a, b in itertools.pairwise(pump.writes))


async def test_on_stop_best_falls_back_to_safe_when_the_walk_is_too_long(pump, monkeypatch):
    monkeypatch.setattr(departure, "LONGEST_WALK", 0)
    pump.streams["power"] = lambda: abs(pump.speed - 1500)
    async with Service(pump.config(on_stop="best", rpm=FAR_SAFE)):
        await until(lambda: abs(pump.speed - 1500) > 300)
    await until(lambda: pump.writes[-1] == SAFE)


async def test_an_internal_error_is_a_safe_stop(pump):
    def on_event(loop, event):
        raise RuntimeError("a bug")

    config = pump.config(objective="power / 0", on_stop="best", rpm=FAR_SAFE)
    with pytest.raises(RuntimeError, match="a bug"):
        async with Service(config, on_event=on_event) as service:
            await service.wait()
    await until(lambda: pump.status.get("error") == "a bug")
    assert (pump.status["state"], pump.writes) == ("offline", [1500, SAFE])


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
async def test_a_disk_that_fills_is_a_clear_error_and_a_safe_stop(pump, launch):
    process = launch("run", pump.config(rpm=FAR_SAFE))
    await until(lambda: len(pump.writes) > 3)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1, 1))
    await until(lambda: pump.status.get("state") == "offline")
    _, err = process.communicate()
    assert process.returncode == 2
    assert "Traceback" not in err
    assert "full" in err.splitlines()[-1]
    assert "full" in pump.status["error"]
    assert pump.writes[-1] == SAFE

    # The journal could not record that write, yet the next run must start from it.
    stopped = len(pump.writes)
    async with Service(pump.config(rpm=FAR_SAFE)):
        await until(lambda: len(pump.writes) > stopped + 3)
    assert_only_safe_writes_jump(pump.writes)


@pytest.mark.parametrize("is_read_back", [True, False])
async def test_a_killed_loop_shows_offline_and_finds_the_plant_again(pump, launch, is_read_back):
    pump.streams["state"] = lambda: pump.speed
    readback = {"readback": {"topic": "pump/state", "timeout": 0.5}} if is_read_back else {}
    config = pump.config(rpm=FAR_SAFE | readback, settle=60, on_stop="hold")
    process = launch("run", config)
    await until(lambda: pump.writes and pump.status.get("state") == "running")
    process.kill()
    process.communicate()
    await until(lambda: pump.status == {"state": "offline"})
    pump.speed, before = 2500, len(pump.writes)  # it falls back by itself
    async with Service(config):
        await until(lambda: set(pump.writes[before:]) - {SAFE})
    assert pump.writes[before] == (2400 if is_read_back else SAFE)
    assert pump.writes[-1] == (2400 if is_read_back else SAFE + 100)


async def test_only_safe_writes_jump_through_any_mix_of_troubles(pump, probe):
    dice, streams = random.Random(1), dict(pump.streams)
    troubles = [
        lambda: probe.publish("alspt/pump/command", dice.choice(["pause", "changed"])),
        lambda: probe.publish("alspt/pump/command", "resume"),
        lambda: probe.publish("pump/temp", 95),
        lambda: pump.streams.pop("power", None),
        *[lambda: pump.streams.update(streams)] * 3,
    ]
    for on_stop, on_pause in itertools.permutations(["safe", "best", "hold"], 2):
        keys = {"on_stop": on_stop, "on_pause": on_pause, "timeout": 0.06, "strategy": "live"}
        async with Service(pump.config(guards=["temp < 80"], rpm=FAR_SAFE, **keys)) as service:
            await until(lambda: pump.status.get("state", "offline") != "offline")
            for _ in range(10):
                dice.choice(troubles)()
                await asyncio.sleep(dice.uniform(0, 0.05))
            pump.streams.update(streams)
            probe.publish("alspt/pump/command", "resume")
            count = service.status("pump")["evaluations"]
            await until(lambda: service.status("pump")["evaluations"] > count + 3)  # noqa: B023
        await until(lambda: pump.status["state"] == "offline")
    assert_only_safe_writes_jump(pump.writes)
    assert verify(pump.journal).ok
