"""What the dashboard serves, from real journals and a real broker."""

import asyncio
import html
import json
import re
import shutil
import signal
import subprocess
import threading
import time
from itertools import cycle
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families
from wires import ALSPT, PATIENCE, to_toml, until

from alspt_stream import UsageError
from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.dashboard import Dashboard, _glance, _history, _lookout
from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.mqtt import Service
from alspt_stream.adapters.report import Run
from alspt_stream.adapters.report._summary import headline


def words(response):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


@pytest.fixture
def shows(fetch):
    async def wait_for(dashboard, text, path="/"):
        deadline = time.monotonic() + PATIENCE
        while text not in (shown := words(await fetch(dashboard, path))):
            assert time.monotonic() < deadline, shown
            await asyncio.sleep(0.03)

    return wait_for


async def test_the_metrics_are_those_of_the_journal_and_the_broker(config, fill, probe, fetch):
    path = fill(200)
    probe.publish("alspt/house/status", {"state": "paused", "reason": "operator"}, retain=True)
    await until(lambda: probe.texts("alspt/house/status"))
    before = path.read_bytes()
    async with Dashboard(config, port=0) as dashboard:
        text = (await fetch(dashboard, "/metrics")).text
        listed = words(await fetch(dashboard))
    assert path.read_bytes() == before
    found = {
        (sample.name.removeprefix("alspt_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    with JournalReader(path) as reader:
        (last,) = reader.recent(1)
    expected = {
        ("broker_connected",): 1,
        ("up", "house"): 1,
        ("up", "shed"): 0,
        ("state", "house", "paused"): 1,
        ("state", "house", "running"): 0,
        ("readings_total", "house"): 200,
        ("reading", "house"): last.value,
        ("gain", "house"): last.gain.value,
        ("setpoint", "house", "x"): last.params["x"],
        ("best_setpoint", "house", "x"): last.best_params["x"],
        ("sensor", "house", "room"): last.outputs["room"],
        ("sensor", "house", "air"): 199 % 7,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert ("reading", "shed") not in found
    assert re.search(r"house paused Paused by an operator x = [\d.]+ [\d.]+ 90% interval", listed)


async def test_a_long_journal_is_sampled_and_unchanged_charts_are_not_sent_again(
    config, fill, fetch, monkeypatch
):
    monkeypatch.setattr(_history, "MOST_READINGS", 20)
    monkeypatch.setattr(_history, "SCHEDULE_PATIENCE", PATIENCE)
    fill(60)
    async with Dashboard(config, port=0) as dashboard:
        for span in ("day", "week", "month", "all"):
            page = await fetch(dashboard, f"/loops/house?span={span}")
            assert "A sample of 20 readings" in words(page)
            assert "readings 60" in words(page)
        version = re.search('data-version="(.*?)"', page.text)[1].replace(" ", "+")
        assert "<svg" not in (await fetch(dashboard, f"/loops/house?have={version}")).text
        fill(1)
        assert "<svg" in (await fetch(dashboard, f"/loops/house?have={version}")).text
        table = await fetch(dashboard, "/loops/house/schedule.csv")
        assert table.text.startswith("varied,air,x,expected_reading\nair,")


@pytest.mark.parametrize("first_run", ["none", "without times", "with a later clock"])
def test_a_span_goes_by_the_loops_own_clock(config, fill, monkeypatch, first_run):
    """A simulated plant lives through ten days in a moment."""
    with monkeypatch.context() as patch:
        long_ago = time.time() - 40 * 86_400
        patch.setattr(time, "time", lambda: long_ago)
        path = fill(5 if first_run == "without times" else 0)
    hours = [*range(1000, 1005)] * (first_run == "with a later clock") + [*range(0, 240, 6)]
    with Journal(path, parse_config(config).loop[0].optimizer()) as journal:
        for hour in hours:
            journal.tell(journal.ask(), 1.0, time=3600 * hour)
    with JournalReader(path) as reader:
        for span, first_hour in {"day": 210, "week": 66, "month": 0}.items():
            shown = [step.time / 3600 for step in _history._steps(reader, span)]
            assert shown == [*range(first_hour, 240, 6)]


async def test_a_journal_is_read_again_only_when_it_has_changed(config, fill, fetch, monkeypatch):
    opened = []
    monkeypatch.setattr(_lookout, "COARSEST_FILE_TIME", -1)
    monkeypatch.setattr(
        _lookout, "JournalReader", lambda path: opened.append(path) or JournalReader(path)
    )
    async with Dashboard(config, port=0) as dashboard:
        with Journal(fill(3), parse_config(config).loop[0].optimizer()) as journal:
            for readings in (3, 4):
                for _ in range(2):
                    text = (await fetch(dashboard, "/metrics")).text
                    assert f'alspt_readings_total{{loop="house"}} {readings}.0' in text
                journal.tell(journal.ask(), 1.0)
    assert len(opened) == 2


async def test_a_bad_journal_status_or_address_spoils_nothing_else(
    config, fill, probe, fetch, shows
):
    fill(5).with_name("shed.db").write_text("not a database")
    odd = {"state": ["?"], "will_topic": "#", "gain": "much", "held_back_by": 1, "setpoint": 3}
    async with Dashboard(config, port=0) as dashboard:
        for status in ("{", "[1]", odd, {"state": "running"}):
            probe.publish("alspt/shed/best", {"params": {"x": "far"}, "expected_gain": "much"})
            probe.publish("alspt/shed/status", status)
            await shows(dashboard, "shed unknown" if status is odd else "shed")
        await shows(dashboard, "shed running")
        assert "shed" not in words(await fetch(dashboard, "/?state=offline"))
        await shows(dashboard, "Its journal cannot be read", "/loops/shed")
        await shows(dashboard, "readings 5", "/loops/house")
        for method, path, status in [
            ("GET", "/loops/barn", 404),
            ("GET", "/loops/house?span=year", 400),
            ("GET", "/loops/shed/schedule.csv", 404),
            ("GET", "/static/loop.html", 404),
            ("POST", "/loops/shed/halt", 404),
            ("POST", "/loops/house/pause", 409),
        ]:
            assert (await fetch(dashboard, path, method)).status == status, path
        for zone, shown in (("Asia%2FTokyo", "JST"), ("..%2Fx", time.strftime("%Z"))):
            page = await fetch(dashboard, "/loops/house", Cookie=f"alspt_zone={zone}")
            assert shown in words(page)
        form = await fetch(dashboard, "/loops/shed/pause", "POST", Accept="text/html")
        assert (form.status, form.getheader("Location")) == (303, "../shed")


async def test_a_lost_broker_makes_states_unknown_and_takes_no_command(
    config, broker, probe, fetch, shows
):
    probe.publish("alspt/house/status", {"state": "running"}, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, "house running")
        broker.stop()
        await shows(dashboard, "house unknown")
        assert (await fetch(dashboard, "/loops/house/pause", "POST")).status == 503
        assert "alspt_broker_connected 0" in (await fetch(dashboard, "/metrics")).text
        broker.start()
        await shows(dashboard, "house offline Its service is not running")


async def test_a_running_loop_whose_readings_have_stopped_is_overdue(
    config, fill, probe, fetch, shows, monkeypatch
):
    fill(10)
    with JournalReader(fill(0)) as reader:
        (last,) = reader.recent(1)
    clock = SimpleNamespace(time=lambda: last.told_at + 1)
    monkeypatch.setattr(_glance, "time", clock)
    probe.publish("alspt/house/status", {"state": "running"}, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, "house running")
        assert "overdue" not in words(await fetch(dashboard))
        clock.time = lambda: last.told_at + 7200
        await shows(dashboard, "2 hours ago, overdue")


async def test_a_loop_that_has_just_been_resumed_is_not_overdue(
    config, fill, probe, fetch, shows, monkeypatch
):
    yesterday = int(time.time()) - 86_400
    with monkeypatch.context() as patch:
        patch.setattr("time.time_ns", lambda: yesterday * 10**9)
        patch.setattr("time.time", lambda: yesterday)
        fill(10)
    fill(0, paused=False)
    probe.publish("alspt/house/status", {"state": "running"}, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, "house running")
        assert re.search("24 hours ago(?!, overdue)", words(await fetch(dashboard)))


async def test_a_pause_that_a_hold_hides_can_still_be_ended(config, fill, probe, fetch, shows):
    fill(1, paused=True)
    status = {"state": "holding", "reason": "unconfirmed", "detail": "x does not show it"}
    probe.publish("alspt/house/status", status, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, "house holding")
        page = (await fetch(dashboard, "/loops/house")).text
    assert re.findall(r'/(pause|resume)"( disabled)?', page) == [
        ("pause", " disabled"),
        ("resume", ""),
    ]


async def test_a_baseline_trial_is_explained(config, fill, probe, shows):
    probe.publish("alspt/house/status", {"state": "running"}, retain=True)
    with Journal(fill(0), parse_config(config).loop[0].optimizer()) as journal:
        while (trial := journal.ask()).purpose != "baseline":
            journal.tell(trial, -((trial.x[0] - 3) ** 2))
        async with Dashboard(config, port=0) as dashboard:
            await shows(dashboard, "house running Asking for the start setpoint")


async def test_a_journal_of_the_first_release_is_shown_and_left_as_it_is(config, fill, fetch):
    released = Path(__file__).parents[2] / "fixtures/journal-v1-live.db"
    path = shutil.copyfile(released, fill(0))
    async with Dashboard(config, port=0) as dashboard:
        for span in ("latest", "all"):
            assert (
                '<path class="dots"' in (await fetch(dashboard, f"/loops/house?span={span}")).text
            )
    assert path.read_bytes() == released.read_bytes()


async def test_a_slow_schedule_comes_with_a_later_update(config, fill, fetch, shows, monkeypatch):
    may_finish, schedule_in = threading.Event(), _history._schedule_in
    monkeypatch.setattr(_history, "SCHEDULE_PATIENCE", 0)
    monkeypatch.setattr(
        _history, "_schedule_in", lambda reader: may_finish.wait(PATIENCE) and schedule_in(reader)
    )
    fill(60)
    async with Dashboard(config, port=0) as dashboard:
        page = await fetch(dashboard, "/loops/house")
        assert ("Readings" in words(page), "Learnt schedule" in words(page)) == (True, False)
        may_finish.set()
        version = re.search('data-version="(.*?)"', page.text)[1].replace(" ", "+")
        await shows(dashboard, "Learnt schedule", f"/loops/house?have={version}")


async def test_it_follows_a_service_from_advice_to_control(config, probe, fetch, shows):
    """The dashboard is not restarted when the config's mode is edited."""
    x = {"low": 0, "high": 10, "start": 8, "topic": "set", "readback": {"topic": "x"}}
    sensors = {"cost": {"topic": "cost"}, "room": {"topic": "room", "unit": "°C"}}
    loop = {"name": "house", "objective": "cost", "direction": "minimize", "unit": "kW"}
    loop |= {"params": {"x": x}, "sensors": sensors, "limits": {"room": {"low": 20}}, "settle": 0}
    advise, control = (
        {**config, "loop": [{**loop, "mode": mode}]} for mode in ("advise", "control")
    )

    async def operate():
        for x in cycle([8, 6, 4, 2, 7, 5, 3]):
            for _ in range(3):
                for topic, value in (("x", x), ("cost", (x - 3) ** 2), ("room", 21.5)):
                    probe.publish(topic, str(value))
                await asyncio.sleep(0.01)

    async with Dashboard(advise, port=0) as dashboard:
        async with Service(advise):
            operating = asyncio.create_task(operate())
            await until(lambda: (probe.last("alspt/house/best") or {}).get("expected_gain"))
            operating.cancel()
            await shows(dashboard, "house running Advising: it learns from the plant")
            await shows(dashboard, "kW expected from the advice")
            await shows(dashboard, "room limit: at least 20 °C 21.5 °C", "/loops/house")
            await shows(dashboard, "applied advised", "/loops/house")
            assert "\nalspt_expected_gain{" in (await fetch(dashboard, "/metrics")).text
        control["loop"][0]["on_stop"] = "hold"
        async with Service(control):
            await shows(dashboard, "not measured without a baseline")
            await shows(dashboard, "applied best", "/loops/house")


async def test_the_command_serves_until_it_is_stopped(config, fetch, tmp_path):
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    command = [*ALSPT, "dashboard", tmp_path / "alspt.toml", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url, port = re.search(r"(http://127.0.0.1:(\d+)/)", process.stdout.readline()).groups()
            assert (
                "There is no journal" in (await fetch(SimpleNamespace(url=url), "/loops/shed")).text
            )
            with pytest.raises(UsageError, match=f"port {port}: .*in use"):
                await Dashboard(config, port=int(port)).__aenter__()
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


async def test_a_fallback_the_response_and_the_services_own_faults_are_shown(
    config, probe, fetch, shows
):
    status = {
        "state": "running",
        "fallback": "loss",
        "response_time": 9000,
        "hears_commands": False,
    }
    probe.publish("alspt/house/status", status | {"second_service": "pi:7"}, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        await shows(
            dashboard, "Falling back towards the usual setpoint, because it was doing worse"
        )
        await shows(dashboard, "A second service runs this loop too (pi:7)")
        await shows(dashboard, "The broker withholds its commands")
        await shows(dashboard, "A step takes about 2.5 hours", "/loops/house")
        text = (await fetch(dashboard, "/metrics")).text
    assert 'alspt_fallback{loop="house",reason="loss"} 1' in text
    assert 'alspt_alarms{loop="house"} 2' in text


async def test_command_line_status_page_and_report_give_one_saving(config, probe, shows, tmp_path):
    def reply(text):
        ask = json.loads(text)
        hour, x = int(ask["id"].rpartition("-")[2]), ask["params"]["x"]
        told = {"value": 500 + 20 * (x - 3) ** 2, "clock": 3600 * hour, "usual": {"x": 7}}
        probe.publish("alspt/house/tell", {"id": ask["id"], **told})

    probe.reactions["alspt/house/ask"] = reply
    loop = {"direction": "minimize", "unit": "W", "strategy": "paper", "context": [], "limits": {}}
    config["loop"] = [config["loop"][0] | loop]
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    command = [*ALSPT, "run", tmp_path / "alspt.toml", "--evaluations", "403"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    await until(lambda: probe.last("alspt/house/status")["state"] == "offline")
    status = probe.last("alspt/house/status")
    said = " ".join(status["saving"].split())
    found = re.fullmatch(
        r"Against the usual .* W lower .*is (\d+)% lower, and (\d+) kWh less in all.", said
    )
    assert int(found[1]) == round(100 * status["gain"]["share"])
    assert int(found[2]) == pytest.approx(status["gain"]["value"] * 403 / 1000, abs=2)
    assert status["saving"] in printed
    assert headline(Run.from_journal(tmp_path / "state/house.db")) == status["saving"]
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, said, "/loops/house")
        await shows(
            dashboard, f"{found[1]}% lower, and {found[2]} kWh less in all, against the usual"
        )
