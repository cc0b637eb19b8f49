import json

import pytest
from wires import until

from alspt_stream.adapters.journal import JournalReader, verify
from alspt_stream.adapters.service import Service

NAMES = ["007", "=1+1", "<b>", "a/#"]


@pytest.fixture
def config(pump, probe):
    """The pump, with a mode that it shows as it was last set."""
    pump.mode = "007"
    pump.streams["mode"] = lambda: json.dumps({"mode": pump.mode})
    probe.reactions["pump/mode/set"] = lambda text: setattr(pump, "mode", json.loads(text)["mode"])

    def build(mode=None, **keys):
        config = pump.config(strategy="live", **keys)
        [loop] = config["loop"]
        del loop["sensors"]["mode"]
        loop["params"]["mode"] = {
            "choices": NAMES,
            "start": "007",
            "topic": "pump/mode/set",
            "payload": '{"mode": $value}',
            "readback": {"topic": "pump/mode", "path": "mode"},
            **(mode or {}),
        }
        return config

    return build


def events(probe, kind):
    return [each for each in probe.objects("alspt/pump/events") if each["kind"] == kind]


async def test_a_sensor_loop_finds_the_better_mode_and_leaves_the_safe_one(pump, probe, config):
    pump.streams["power"] = lambda: 100 + abs(pump.speed - 2000) / 100 - 30 * (pump.mode == "<b>")
    table = config({"choices": ["007", "<b>", "a/#"], "safe": "a/#"}, mqtt={"home_assistant": True})
    async with Service(table) as service:
        await until(lambda: (best := service.best("pump")) and best.params["mode"] == "<b>", 120)
    await until(lambda: pump.status.get("safe"))
    assert pump.mode == pump.status["safe"]["params"]["mode"] == "a/#"
    assert events(probe, "safe_setpoint")[-1]["params"] == {"rpm": 1500, "mode": "a/#"}
    with JournalReader(pump.journal) as reader:
        assert all((x.value < 90) == (x.setpoint["mode"] == "<b>") for x in reader.steps())
        assert reader.memory["left_at"]["mode"] == "a/#"
    assert verify(pump.journal).ok
    [entity] = [json.loads(text) for _, topic, text in probe.log if "/choice_1/" in topic]
    assert entity["options"] == ["007", "<b>", "a/#"]
    assert "state_class" not in entity


@pytest.mark.parametrize(("shown", "reported"), [("=1+1", "=1+1"), ("off", None)])
async def test_a_choice_changed_by_hand_is_left_alone(pump, probe, config, shown, reported):
    async with Service(config({"dwell": 3600}, manual_hold=3600)) as service:
        await until(lambda: service.status("pump")["evaluations"] > 3)
        pump.mode = shown
        [event] = await until(lambda: events(probe, "changed_by_hand"))
        assert event["params"] == {"mode": reported}
        await until(lambda: service.status("pump").get("reason") == "manual")
        await until(lambda: not reported or service.status("pump")["learnt"])
    async with Service(config({"dwell": 3600}, manual_hold=3600)) as service:
        await until(lambda: service.status("pump").get("reason") == "manual")
    assert pump.mode == shown


async def test_a_guard_parks_the_plant_at_the_usual_choice(pump, probe, config):
    mode = {"usual": "'<b>' if temp > 60 else '007'", "safe": "usual"}
    async with Service(config(mode, guards=["temp < 80 or mode == 'a/#'"])) as service:
        await until(lambda: service.status("pump")["evaluations"] > 2)
        pump.streams["temp"] = lambda: 90
        await until(lambda: events(probe, "safe_setpoint_sent") and pump.mode == "<b>")
        assert events(probe, "safe_setpoint")[0]["cause"].endswith("temp = 90, mode = 007")


async def test_check_shows_a_choice_by_its_name(pump, config, launch):
    process = launch("check", config({"dwell": 60, "usual": "<b>"}), "--wait", 20)
    await until(lambda: process.poll() is not None, 60)
    out, _ = process.communicate()
    assert "mode is one of '007', '=1+1', '<b>', 'a/#', each for at least 60 s" in out
    assert "mode read-back on pump/mode: '007'" in out
    assert 'would be written to pump/mode/set as {"mode": "007"}' in out


async def test_ask_and_tell_carry_a_choice_by_its_value(broker, probe, rig, tmp_path, logs):
    params = {"x": {"choices": NAMES, "start": "007"}, "pumps": {"choices": [1, 2, 5], "start": 5}}
    replies = iter([{"applied": {"x": "a/#"}, "usual": {"x": "oil", "pumps": 2}}, {}])
    probe.reactions["alspt/rig/ask"] = lambda text: probe.publish(
        "alspt/rig/tell", {"id": json.loads(text)["id"], "value": 1, **next(replies, {})}
    )
    async with Service(rig(broker, params=params, strategy="live"), evaluations=2) as service:
        await service.wait()
    assert '"params": {"x": "007", "pumps": 5}' in probe.texts("alspt/rig/ask")[0]
    assert service.status("rig")["usual"] == {"x": "007", "pumps": 2}
    assert any("no choice 'oil'" in entry.get("cause", "") for entry in logs)
    with JournalReader(tmp_path / "state/rig.db") as reader:
        assert next(reader.steps()).setpoint == {"x": "a/#", "pumps": 5}
