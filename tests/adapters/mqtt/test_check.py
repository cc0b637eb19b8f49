import asyncio
import hashlib
import itertools
import json
import os
from base64 import b64encode
from pathlib import Path
from unittest.mock import patch

import pytest
from brokers import Broker, free_port, needs_mosquitto
from typer.testing import CliRunner
from wires import to_toml, until

from alspt_stream import AlsptError
from alspt_stream.adapters._cli.main import build_app
from alspt_stream.adapters.mqtt import BrokerError, Service


async def check(config, tmp_path, *options):
    file = tmp_path / "alspt.toml"
    file.write_text(to_toml(config))
    words = ["check", str(file), *map(str, options)]
    return await asyncio.to_thread(CliRunner().invoke, build_app(), words, catch_exceptions=False)


async def test_check_shows_each_reading_and_publishes_nothing(pump, probe, tmp_path):
    result = await check(pump.config(objective="power / 2", guards=["temp < 30"]), tmp_path)
    assert result.exit_code == 0
    for line in ("power on pump/power: 600", "power / 2: 300", "temp < 30: false", "as 1500"):
        assert line in result.stdout
    assert {topic for _, topic, _ in probe.log} == {"pump/power", "pump/temp"}
    assert not (tmp_path / "state").exists()


async def test_check_says_why_a_sensor_has_no_reading(pump, probe, tmp_path):
    pump.streams |= {"nested": lambda: {"a": {"b": 1}}, "failed": lambda: "nan"}
    probe.publish("pump/old", 7, retain=True)
    await until(lambda: probe.texts("pump/old"))
    config = pump.config(sensors={"nested": {"path": "a.c"}, "old": {}, "absent": {}})
    result = await check(config, tmp_path, "--wait", 1, "--json")
    sensors = json.loads(result.stdout)["loops"]["pump"]["sensors"]
    assert result.exit_code == 1
    assert sensors["power"] == {"topic": "pump/power", "value": 600, "problem": None}
    causes = {"nested": "a.b", "failed": "no value", "old": "retained (7", "absent": "nothing"}
    for name, cause in causes.items():
        assert all(word in sensors[name]["problem"] for word in cause.split())


async def test_check_notices_a_journal_that_no_longer_fits(broker, rig, tmp_path):
    async with Service(rig(broker)):
        assert (await check(rig(broker), tmp_path)).exit_code == 0
    with pytest.raises(AlsptError, match="other settings: direction"):
        await check(rig(broker, direction="minimize"), tmp_path, "--offline")


async def test_check_does_not_wait_for_a_broker(broker, rig, tmp_path):
    with pytest.raises(BrokerError, match="cannot reach"):
        await check(rig(broker, mqtt={"port": free_port()}), tmp_path)


async def test_check_points_out_a_counter_and_a_read_back_in_another_unit(pump, tmp_path):
    total = itertools.count()
    pump.streams |= {"power": lambda: next(total), "energy": lambda: 7, "percent": lambda: 50}
    config = pump.config(rpm={"readback": {"topic": "pump/percent"}})
    result = await check(config, tmp_path, "--wait", 1, "--json")
    sensors = json.loads(result.stdout)["loops"]["pump"]["sensors"]
    assert [name for name in sensors if "warning" in sensors[name]] == ["power", "energy"]
    assert "set counter = true" in sensors["power"]["warning"]
    assert "50 is outside its bounds, 900 to 3000" in sensors["rpm read-back"]["problem"]
    assert result.exit_code == 1


async def test_check_warns_of_a_read_back_on_the_setpoint_s_own_topic(pump, tmp_path):
    config = pump.config(rpm={"readback": {"topic": "pump/set"}})
    assert "would confirm itself" in (await check(config, tmp_path, "--wait", 0)).stdout


@pytest.mark.parametrize("kind", ["keepalive", "poll"])
async def test_check_sends_a_request_only_when_told_to(pump, probe, tmp_path, kind):
    pump.streams.clear()
    probe.reactions["pump/get"] = lambda _: probe.publish("pump/power", 5)
    request = {kind: {"topic": "pump/get"}}
    keys = request if kind == "keepalive" else {}
    config = pump.config(sensors={"power": request if kind == "poll" else {}}, **keys)
    unasked = await check(config, tmp_path, "--wait", 0.1)
    assert f"the {kind} on pump/get, which check sends only with --poll" in unasked.stdout
    assert (unasked.exit_code, probe.texts("pump/get")) == (1, [])
    assert (await check(config, tmp_path, "--wait", 1, "--poll")).exit_code == 0


async def test_check_shows_context_limits_rules_and_history(pump, tmp_path):
    (tmp_path / "log.csv").write_text("rpm,power,air,temp\n1500,3,4,40\n")
    pump.streams["air"] = lambda: 4
    keys = {"context": ["air"], "limits": {"temp": {"high": 30}}, "rules": ["rpm >= 1000"]}
    out = (await check(pump.config(history="log.csv", **keys), tmp_path)).stdout
    for line in ("context air", "limit temp <= 30: BREACHED, at 40", "rule rpm >= 1000"):
        assert f"  {line}\n" in out
    assert "history holds 1 reading to" in out
    assert "see --" not in out


@needs_mosquitto
async def test_check_takes_a_prescribed_client_id_only_when_told_to(tmp_path, rig, logs):
    plugin = next(Path("/usr").glob("lib*/**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    kinds = ("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe")
    salt = b"twelve bytes"
    hashed = hashlib.pbkdf2_hmac("sha512", b"word", salt, 101)
    secrets = {"password": b64encode(hashed).decode(), "salt": b64encode(salt).decode()}
    user = {"username": "site", "clientid": "site7", "iterations": 101, **secrets}
    rules = {"defaultACLAccess": dict.fromkeys(kinds, True), "clients": [user]}
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    settings = f"plugin {plugin}", f"plugin_opt_config_file {tmp_path / 'rules.json'}"
    login = {"username": "site", "password_env": "TEST_WORD", "client_id": "site7"}
    with Broker(tmp_path, *settings) as broker, patch.dict(os.environ, TEST_WORD="word"):
        config = rig(broker, mqtt=login)
        found = await check(config, tmp_path, "--json", "--client-id", "site7")
        assert (found.exit_code, json.loads(found.stdout)["client_id"]) == (0, "site7")
        async with Service(config) as service:
            await until(lambda: service.is_connected)
            for state_dir in (config["state_dir"], tmp_path / "beside a copy"):
                with pytest.raises(BrokerError, match="stop the service and add --client-id site7"):
                    await check({**config, "state_dir": state_dir}, tmp_path)
            assert not [entry for entry in logs if entry["event"] == "connection lost"]


async def test_check_shows_the_usual_setpoint_and_makes_it_the_safe_one(pump, tmp_path):
    config = pump.config(rpm={"usual": "1000 + 20 * temp", "safe": "usual"}, response_time=600)
    out = (await check(config, tmp_path)).stdout
    for line in ("usual rpm = 1000 + 20 * temp: 1800", "pump/set as 1800", "effect in 600 s"):
        assert line in out


async def test_check_warns_of_a_read_back_that_is_only_retained(pump, probe, tmp_path):
    probe.publish("pump/state", 2500, retain=True)
    await until(lambda: probe.texts("pump/state"))
    config = pump.config(rpm={"readback": {"topic": "pump/state"}})
    result = await check(config, tmp_path, "--wait", 1, "--json")
    found = json.loads(result.stdout)["loops"]["pump"]["sensors"]["rpm read-back"]
    assert found["value"] == 2500
    assert "set accept_retained" in found["warning"]


async def test_check_says_so_when_it_may_not_read_the_journal(broker, rig, tmp_path):
    with patch.object(Path, "stat", autospec=True, side_effect=deny_journals(Path.stat)):
        result = await check(rig(broker), tmp_path, "--offline")
    assert result.exit_code == 0
    assert "run the check as the service's user" in result.stdout


def deny_journals(stat):
    """Root may read anything, so the system's refusal is imitated."""

    def refuse(path, **options):
        if path.suffix == ".db":
            raise PermissionError(13, "Permission denied")
        return stat(path, **options)

    return refuse
