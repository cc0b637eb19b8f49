import json
import time
from datetime import UTC, datetime

import pytest
from brokers import needs_mosquitto
from wires import until

from alspt_stream.adapters.journal import JournalReader, verify
from alspt_stream.adapters.service import Service

LAB = {"topic": "lab", "path": "moisture", "taken": "at"}
LIMITS = {"moisture": {"high": 8}}


def steps(path):
    with JournalReader(path) as reader:
        return list(reader.steps())


def counts(path):
    with JournalReader(path) as reader:
        return reader.counts


def events(probe, kind, loop="pump"):
    return [each for each in probe.objects(f"alspt/{loop}/events") if each["kind"] == kind]


def during(step):
    return datetime.fromtimestamp((step.asked_at + step.told_at) / 2, UTC).isoformat()


@pytest.fixture
def config(pump):
    def build(lab=LAB, **keys):
        return pump.config(
            **{"strategy": "live", "sensors": {"moisture": lab}, "limits": LIMITS} | keys
        )

    return build


async def trials(service, count):
    await until(lambda: service.status("pump")["evaluations"] >= count)


async def test_a_result_goes_to_the_trial_of_its_sample(pump, probe, config):
    async with Service(config(objective="power + moisture", timeout=60)) as service:
        await trials(service, 6)
        told = steps(pump.journal)
        for step, moisture in ((told[4], 30), (told[1], 5), (told[4], 30)):
            probe.publish("lab", {"moisture": moisture, "at": during(step)})
        await until(lambda: service.status("pump")["amended"] == 2)
        status = service.status("pump")
        assert (status["breached"], status["sensors"]["moisture"]) == (["moisture"], 30)
        assert status["state"] == "running"
    [breach] = events(probe, "limit_breached")
    assert (breach["trial_id"], breach["params"]) == (told[4].trial, told[4].params)
    known = {x.trial: x.value - x.sensors["power"] for x in steps(pump.journal) if x.value}
    assert known == pytest.approx({told[1].trial: 5, told[4].trial: 30})
    assert (counts(pump.journal).breaches, counts(pump.journal).failed) == (1, 0)
    assert verify(pump.journal).ok


@needs_mosquitto
async def test_a_result_that_comes_after_a_kill_is_not_lost(pump, probe, config, launch):
    process = launch("run", config())
    await until(lambda: pump.status.get("evaluations", 0) > 3, 60)
    process.kill()
    process.communicate()
    sampled = steps(pump.journal)[2]
    probe.publish("lab", {"moisture": 30, "at": during(sampled)})
    await until(lambda: probe.texts("lab"))
    async with Service(config()) as service:
        await until(lambda: service.status("pump")["amended"])
        await until(lambda: events(probe, "limit_breached"))
    assert steps(pump.journal)[2].outputs == {"moisture": 30}


async def test_a_result_for_the_open_trial_waits_for_it_across_a_restart(pump, probe, config):
    pump.streams["speed"] = lambda: pump.speed
    rpm = {"readback": {"topic": "pump/speed"}}
    async with Service(config(rpm=rpm, settle=3600, on_stop="hold")) as service:
        await until(lambda: pump.writes)
        probe.publish("lab", {"moisture": 7, "at": time.time()})
        await until(lambda: service.status("pump")["sensors"]["moisture"])
    async with Service(config(rpm=rpm)) as service:
        await until(lambda: service.status("pump")["amended"])
    assert [step.outputs for step in steps(pump.journal) if step.outputs] == [{"moisture": 7}]


async def test_a_delay_says_how_old_each_result_is(pump, probe, config):
    async with Service(config({"topic": "lab", "delay": 1})) as service:
        await trials(service, 1)
        began = time.time()
        await until(lambda: time.time() > began + 1)
        sent = time.time()
        probe.publish("lab", 7)
        await until(lambda: service.status("pump")["amended"])
        seen = time.time()
    told = steps(pump.journal)
    [place] = [n for n, step in enumerate(told) if step.outputs]
    assert told[place].asked_at < seen - 1
    assert all(later.asked_at > sent - 1 for later in told[place + 1 :])


async def test_a_breach_of_no_trial_is_still_reported_once(pump, probe, config, logs):
    probe.publish("lab", {"moisture": 30, "at": time.time() - 3600}, retain=True)
    await until(lambda: probe.texts("lab"))
    for total in (2, 4):
        async with Service(config()) as service:
            await trials(service, total)
            probe.publish("lab", {"moisture": 5, "at": time.time() + 7200})
            await until(lambda: service.status("pump")["ignored"])
            assert service.status("pump")["breached"] == ["moisture"]
    assert (counts(pump.journal).breaches, counts(pump.journal).breaches_between) == (0, 1)
    assert any("in the future" in entry.get("cause", "") for entry in logs)


async def test_check_does_not_wait_for_a_laboratory(pump, config, launch):
    process = launch("check", config(), "--wait", 20)
    await until(lambda: process.poll() is not None, 60)
    assert "moisture on lab: no result yet" in process.communicate()[0]
    assert process.returncode == 0


async def test_a_plant_amends_its_own_replies(broker, probe, rig, tmp_path, logs):
    ask, amend, journal = "alspt/rig/ask", "alspt/rig/amend", tmp_path / "state/rig.db"
    config = rig(broker, strategy="live", limits=LIMITS)
    probe.reactions[ask] = lambda text: probe.publish(
        "alspt/rig/tell", {"id": json.loads(text)["id"], "later": True}
    )
    async with Service(config, evaluations=3) as service:
        await service.wait()
    del probe.reactions[ask]
    ids = [each["id"] for each in probe.objects(ask)]
    async with Service(config) as service:
        await until(lambda: len(probe.texts(ask)) > len(ids))
        result = {"id": ids[1], "value": 4, "outputs": {"moisture": 30}}
        bad = [result, {**result, "id": ids[0] + "99"}, {"id": "other-1"}, {**result, "value": "x"}]
        for message in (result, *bad):
            probe.publish(amend, message)
        await until(lambda: service.status("rig")["ignored"] == len(bad))
        asked = probe.last(ask)
        probe.publish(amend, {"id": ids[2], "unsafe": True})
        await until(lambda: probe.last(ask) != asked)
    assert [(x.value, x.breached) for x in steps(journal)] == [
        (None, False),
        (4, True),
        (None, True),
    ]
    assert (counts(journal).failed, counts(journal).breaches) == (0, 2)
    assert [each["trial_id"] for each in events(probe, "limit_breached", "rig")] == [2, 3]
    assert any("never issued" in entry.get("cause", "") for entry in logs)
    assert verify(journal).ok
