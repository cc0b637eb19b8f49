import configparser
import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import pytest
from brokers import needs_mosquitto
from wires import to_toml, until

from alspt_stream.adapters.mqtt import Service

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples" / "mqtt"
MANUAL = ROOT / "docs" / "mqtt.md"
ASK_TELL = files("alspt_stream.adapters._config") / "ask_tell.toml"


@contextmanager
def example(name, *arguments):
    with subprocess.Popen([sys.executable, EXAMPLES / name, *map(str, arguments)]) as process:
        try:
            yield
        finally:
            process.kill()


def on_broker(file, broker, tmp_path, **keys):
    config = tomllib.loads(file.read_text())
    config["loop"][0].update(seed=1, **keys)
    return {**config, "mqtt": broker.table, "state_dir": tmp_path}


def test_a_plant_on_paho_alone_completes_a_run(broker, launch, tmp_path):
    with example("paho_plant.py", broker.port):
        config = on_broker(ASK_TELL, broker, tmp_path, timeout=0.2)
        out, _ = launch("run", config, "--evaluations", 300, "--json").communicate(timeout=60)
    result = json.loads(out)["reactor"]
    assert result["evaluations"] == 300
    assert result["best"]["params"] == pytest.approx({"temperature": 180, "feed": 6}, rel=0.15)


def test_the_manual_shows_that_plant():
    code = (EXAMPLES / "paho_plant.py").read_text().split('"""\n\n', 1)[1]
    assert code in MANUAL.read_text()


@needs_mosquitto
async def test_the_lagging_pump_is_tuned_and_followed_when_its_optimum_moves(
    broker, probe, tmp_path
):
    hurry = 40
    config = on_broker(EXAMPLES / "pump.toml", broker, tmp_path, settle=1 / hurry)

    def is_near(rpm):
        best = service.best("pump")
        return best and abs(best.params["rpm"] - rpm) <= 80

    with example("pump.py", "--port", broker.port, "--hurry", hurry):
        await until(lambda: probe.texts("pump/temp"))
        async with Service(config) as service:
            await until(lambda: service.status("pump")["evaluations"] > 50 and is_near(1900), 60)
            probe.publish("pump/filter", "clogged")
            await until(lambda: is_near(1400), 60)


@needs_mosquitto
async def test_the_boiler_room_gets_its_heat_pump_in_mild_weather(broker, tmp_path):
    config = on_broker(EXAMPLES / "boilers.toml", broker, tmp_path, settle=0.01)
    config["loop"][0]["params"]["source"]["dwell"] = 0.1

    def is_wise():
        best, air = service.best("boilers"), service.status("boilers")["context"]["air"]
        return best and air > 5 and best.params == {"source": "heat pump"}

    with example("boilers.py", "--port", broker.port, "--hurry", 20):
        async with Service(config) as service:
            await until(is_wise, 120)


@needs_mosquitto
async def test_the_dryer_is_turned_down_as_its_laboratory_allows(broker, tmp_path):
    config = on_broker(EXAMPLES / "dryer.toml", broker, tmp_path, settle=0.02)

    def is_lower():
        best = service.best("dryer")
        return service.status("dryer")["amended"] > 20 and best and 88 < best.params["heat"] < 98

    with example("dryer.py", "--port", broker.port, "--hurry", 20):
        async with Service(config) as service:
            await until(is_lower, 120)


def test_the_systemd_unit_is_sound(tmp_path):
    text = (EXAMPLES / "alspt.service").read_text()
    unit = configparser.ConfigParser()
    unit.read_string(text)
    program, command, _ = shlex.split(unit["Service"]["ExecStart"])
    assert (Path(program).name, command) == ("alspt", "run")
    if shutil.which("systemd-analyze") is None:
        pytest.skip("systemd is not installed")
    local = tmp_path / "alspt.service"
    local.write_text(text.replace(program, sys.executable).replace("#Load", "Load"))
    verdict = subprocess.run(["systemd-analyze", "verify", local], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    assert "alspt.service" not in verdict.stderr


def test_a_short_soak_makes_the_trials_of_the_same_run_in_memory():
    command = [sys.executable, ROOT / "benchmarks" / "mqtt_soak.py", "--kills=4", "--restarts=1"]
    soak = subprocess.run(command, capture_output=True, text=True)
    assert soak.returncode == 0, soak.stdout + soak.stderr
    result = json.loads(soak.stdout)
    assert result["same_as_in_memory"]
    assert result["replies"].keys() == {"dropped", "late", "repeated", "sound"}


def test_the_manual_s_program_runs_beside_alspt_plant(
    broker, launch, tmp_path, monkeypatch, capsys
):
    page = MANUAL.with_name("service.md").read_text()
    (program,) = re.findall(r"```py\n(import asyncio.*?)```", page, re.DOTALL)
    config = on_broker(ASK_TELL, broker, tmp_path, timeout=0.1)
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    launch("plant", "alspt.toml")
    monkeypatch.chdir(tmp_path)
    exec(program, {})
    assert "temperature" in capsys.readouterr().out.splitlines()[-1]
