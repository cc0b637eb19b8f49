"""Both kinds of loop pass the time and the usual setpoint on, and show what comes of them."""

import json
import time

import pytest
from wires import until

from alspt_stream import DataError
from alspt_stream.adapters.journal import JournalReader, verify
from alspt_stream.adapters.service import Service

ASK, TELL = "alspt/rig/ask", "alspt/rig/tell"
X = {"low": 0, "high": 10, "start": 2}


def entries(path, kind):
    with JournalReader(path) as reader:
        return [each.data for each in reader.entries() if each.kind == kind]


def reply_with(probe, more):
    def reply(text):
        probe.publish(TELL, {"id": json.loads(text)["id"], "value": 1, **more()})

    probe.reactions[ASK] = reply


async def run(config, evaluations):
    async with Service(config, evaluations=evaluations) as service:
        await service.wait()
    return service.status(service.loops[0])


async def test_a_sensor_loop_passes_its_wall_clock_and_its_usual_setpoint(pump):
    began = time.time()
    config = pump.config(rpm={"usual": "1000 + 20 * temp", "safe": "usual"}, response_time=5)
    await run(config, 3)
    status = await run(config, 6)
    times = [each["time"] for each in entries(pump.journal, "tell")]
    assert times == sorted(times)
    assert len(times) == 6
    assert all(began < each < time.time() for each in times)
    assert (status["usual"], status["fallback"]) == ({"rpm": 1800}, None)
    assert "response_time" in status
    await until(lambda: pump.speed == 1800)
    with JournalReader(pump.journal) as reader:
        assert reader.optimizer().definition()["response_time"] == 5


async def test_a_tell_s_usual_counts_from_the_next_ask(broker, probe, rig, tmp_path):
    began = time.time()
    reply_with(probe, lambda: {"usual": {"x": 7}})
    status = await run(rig(broker, params={"x": X}), 3)
    journal = tmp_path / "state" / "rig.db"
    assert [each.get("usual") for each in entries(journal, "ask")] == [None, {"x": 7}, {"x": 7}]
    assert all(began < each["time"] < time.time() for each in entries(journal, "tell"))
    assert status["usual"] == {"x": 7}
    verify(journal)


async def test_a_request_loop_computes_usual_from_its_context(broker, probe, rig):
    reply_with(probe, lambda: {"context": {"air": -3}})
    config = rig(broker, params={"x": {**X, "usual": "5 - air"}}, context=["air"], strategy="live")
    assert (await run(config, 3))["usual"] == {"x": 8}
    with pytest.raises(DataError, match=r"x\.usual: 'air' is no context"):
        Service(rig(broker, params={"x": {**X, "usual": "5 - air"}}))


async def test_a_plant_s_own_clock_replaces_the_service_s(broker, probe, rig, tmp_path):
    clock = iter(range(900, 9000, 900))
    reply_with(probe, lambda: {"clock": next(clock)})
    await run(rig(broker), 2)
    await run(rig(broker), 4)
    journal = tmp_path / "state" / "rig.db"
    assert [each["time"] for each in entries(journal, "tell")] == [900, 1800, 2700, 3600]
    assert [each.get("time") for each in entries(journal, "ask")][1:] == [None] * 3


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"usual": {"y": 1}}, "\"usual\" has the unknown 'y'"),
        ({"usual": {"x": "warm"}}, "\"usual\" needs a number for 'x'"),
        ({"usual": {"x": 65535}}, "\"usual\" has 65535 for 'x', which is far outside"),
        ({"usual": 3}, '"usual" must be an object'),
        ({"clock": "noon"}, '"clock" must be a number of seconds'),
    ],
)
async def test_a_bad_usual_or_clock_is_named_and_costs_no_reading(
    broker, probe, rig, logs, more, cause
):
    reply_with(probe, lambda: more)
    status = await run(rig(broker, params={"x": X}), 2)
    assert (status["usual"], status["evaluations"], status["ignored"]) == ({"x": 2}, 2, 2)
    assert any(cause in entry.get("cause", "") for entry in logs)
