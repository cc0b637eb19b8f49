"""`check`, `init`, `device` and the dashboard, without a broker."""

import asyncio
import json
import os
import subprocess
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from brokers import free_port
from plcs import float_words
from typer.testing import CliRunner
from wires import ALSPT, to_toml, until

from alspt_stream.adapters._cli.main import build_app
from alspt_stream.adapters.dashboard import Dashboard, _folder
from alspt_stream.adapters.service import Service


async def alspt(*words):
    invoke = CliRunner().invoke
    return await asyncio.to_thread(invoke, build_app(), [*map(str, words)], catch_exceptions=False)


async def check(config, tmp_path, *options):
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    return await alspt("check", tmp_path / "alspt.toml", *options)


async def test_check_shows_raw_and_scaled_values_and_writes_nothing(pump, server, tmp_path):
    pump.temp = -2.5
    result = await check(pump.config(server), tmp_path)
    for line in (
        "temp on plc input 40: -2.5 (raw -25, words 0xFFE7)",
        "power on plc input 30: 125 (raw 125, words 0x0000 0x42FA)",
        "rpm read-back on plc holding 10: 1500 (raw 1500, words 0x05DC)",
        "the safe rpm would be written to plc holding 10 as 1000 (words 0x03E8)",
    ):
        assert f"  {line}\n" in result.stdout
    assert "WARNING" not in result.stdout
    assert (result.exit_code, {function for function, *_ in pump.requests}) == (0, {3, 4})
    assert not pump.state_dir.exists()


@pytest.mark.parametrize(
    ("register", "advice"),
    [
        ({"input": 50, "type": "float32"}, 'word_order = "little" gives 21.5'),
        ({"input": 60, "type": "uint32"}, 'word_order = "little" gives 7'),
        ({"input": 51, "type": "float32", "word_order": "little"}, "input = 50 gives 21.5"),
        ({"input": 41, "type": "int16", "scale": 0.1}, "input = 40 gives 40"),
    ],
)
async def test_check_suggests_a_word_order_or_an_address(pump, server, tmp_path, register, advice):
    pump.put("input", 50, *float_words(21.5, "little"))
    pump.put("input", 60, 7, 0)
    config = pump.config(server, sensors={"air": {"modbus": {"device": "plc", **register}}})
    found = json.loads((await check(config, tmp_path, "--json")).stdout)["loops"]["pump"]["sensors"]
    assert advice in found["air"]["warning"]
    assert [name for name in found if "warning" in found[name]] == ["air"]


async def test_check_finds_a_setpoint_one_address_off(pump, server, tmp_path):
    pump.put("holding", 11, 3)
    config = pump.config(server, rpm={"modbus": {"device": "plc", "holding": 11}})
    result = await check(config, tmp_path)
    assert result.exit_code == 1
    assert "3 is outside its bounds" in result.stdout
    assert "holding = 10 gives 1500" in result.stdout


async def test_check_says_why_a_device_does_not_answer(pump, server, tmp_path):
    result = await check(pump.config(server, device={"unit": 5}), tmp_path)
    assert (result.exit_code, "check unit" in result.stdout) == (1, True)
    server.stop()
    result = await check(pump.config(server), tmp_path)
    assert (result.exit_code, "cannot connect to 127.0.0.1:" in result.stdout) == (1, True)


async def test_the_example_tunes_its_simulated_pump(tmp_path):
    file, port = tmp_path / "alspt.toml", free_port()
    assert "alspt device" in (await alspt("init", "--modbus", file)).stdout
    quicker = {"5020": str(port), "interval = 0.5": "interval = 0.01", "= 0.2 ": "= 0.01 "}
    for old, new in {**quicker, "[[loop]]": "[[loop]]\nseed = 1"}.items():
        file.write_text(file.read_text().replace(old, new))
    command = [*ALSPT, "device", "--port", str(port), "--seed", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as device:
        try:
            assert str(port).encode() in device.stdout.readline()
            checked = await alspt("check", file)
            assert (checked.exit_code, "WARNING" in checked.stdout) == (0, False)
            async with Service(file, evaluations=200) as service:
                await service.wait()
        finally:
            device.terminate()
    assert device.returncode == 0
    assert 1750 <= service.best("pump").params["rpm"] <= 2250


async def visit(dashboard, path, method="GET"):
    def send():
        try:
            with build_opener(ProxyHandler({})).open(
                Request(dashboard.url + path, method=method)
            ) as x:
                return x.status, x.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    return await asyncio.to_thread(send)


async def shows(dashboard, state):
    line = f'alspt_state{{loop="pump",state="{state}"}} 1'
    async with asyncio.timeout(30):
        while line not in (await visit(dashboard, "metrics"))[1]:
            await asyncio.sleep(0.02)


async def test_the_dashboard_and_its_buttons_need_no_broker(pump, server):
    config = pump.config(server)
    async with Dashboard(config, port=0) as dashboard:
        await shows(dashboard, "offline")
        assert (await visit(dashboard, "loops/pump/pause", "POST"))[0] == 409
        async with Service(config) as service:
            await until(lambda: service.status("pump")["evaluations"] > 2)
            await shows(dashboard, "running")
            assert (await visit(dashboard, "loops/pump/pause", "POST"))[0] == 202
            assert service.status("pump")["reason"] == "operator"
            await shows(dashboard, "paused")
            assert "Paused by an operator" in (await visit(dashboard, "loops/pump"))[1]
        await shows(dashboard, "offline")
        async with Service(config) as service:
            await shows(dashboard, "paused")
            assert (await visit(dashboard, "loops/pump/resume", "POST"))[0] == 202
            await shows(dashboard, "running")


async def test_a_killed_service_shows_as_offline_and_keeps_no_command(
    pump, server, tmp_path, monkeypatch
):
    monkeypatch.setattr(_folder, "COMMAND_PATIENCE", 0.1)
    monkeypatch.setattr(_folder, "DEAD_AFTER", 600)
    config = pump.config(server)
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    async with Dashboard(config, port=0) as dashboard:
        with subprocess.Popen([*ALSPT, "run", tmp_path / "alspt.toml"]) as process:
            try:
                await until(lambda: pump.writes)
                await shows(dashboard, "running")
            finally:
                process.kill()
        assert (await visit(dashboard, "loops/pump/pause", "POST"))[0] == 503
        assert not list((pump.state_dir / "commands").iterdir())
        (file,) = (pump.state_dir / "status").glob("*.json")
        os.utime(file, (time.time() - 601,) * 2)
        await shows(dashboard, "offline")
        file.write_bytes(file.read_bytes()[:40])
        await asyncio.sleep(0.2)
        await shows(dashboard, "offline")
