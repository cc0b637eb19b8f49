import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

import pytest
from typer.testing import CliRunner
from wires import until

from alspt_stream import AlsptError, UsageError
from alspt_stream.adapters._cli.main import build_app
from alspt_stream.adapters._config import load_config, parse_config
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.mqtt import Service
from alspt_stream.adapters.mqtt._plant import Fitting
from alspt_stream.simulators import Tape, make_simulator


def alspt(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("options", [[], ["--ask-tell"]])
def test_init_writes_a_valid_config_whose_commented_keys_are_valid_too(tmp_path, options):
    file = tmp_path / "alspt.toml"
    assert "costs about 5% of the gain" in alspt("init", file, *options).stdout
    assert load_config(file).only().baseline == 0.05
    assert "is valid" in alspt("check", file, "--offline").stdout
    with pytest.raises(UsageError, match="exists already"):
        alspt("init", file)
    lines = file.read_text().splitlines()
    live = [line[2:] if line.startswith("# ") and " = " in line else line for line in lines]
    file.write_text("\n".join(live))
    assert load_config(file).mqtt.username == "alspt"


def test_a_bad_config_exits_2_with_one_line(broker, rig, launch):
    process = launch("run", rig(broker, timeuot=3))
    out, err = process.communicate()
    assert (process.returncode, out) == (2, "")
    assert err.endswith("config0.toml: loop[rig].timeuot: unknown key; did you mean 'timeout'?\n")
    assert err.count("\n") == 1


async def test_plant_serves_a_simulator_and_records_its_tape(broker, probe, rig, launch, tmp_path):
    world = make_simulator("reactor", seed=3)
    params = {name: {"low": low, "high": high} for name, (low, high) in world.bounds.items()}
    plant = launch("plant", "--port", broker.port, "--seed", 3, "--record", "run.tape", "--json")
    async with Service(rig(broker, "reactor", params=params, timeout=0.05), evaluations=40) as s:
        await until(lambda: s.status("reactor")["state"] == "offline")
    replies = len(probe.texts("alspt/reactor/tell"))
    for payload in ("junk", {"id": "1", "params": {"feed": 1}}, probe.last("alspt/reactor/ask")):
        probe.publish("alspt/reactor/ask", payload)
    await until(lambda: len(probe.texts("alspt/reactor/tell")) > replies)
    plant.terminate()
    assert json.loads(plant.communicate()[0])["steps"] == 40

    replayed = Tape.load(tmp_path / "run.tape").simulator()
    with JournalReader(tmp_path / "state/reactor.db") as journal:
        for step in journal.steps():
            assert step.value == world.read(step.params) == replayed.read(step.params)


def test_a_simulator_is_stretched_over_a_loop():
    def loop(*names):
        params = {name: {"low": 0, "high": 1} for name in names}
        return parse_config(
            {"loop": {"name": "a", "direction": "minimize", "params": params}}
        ).only()

    world = make_simulator("reactor", noise=0)
    expected = -world.value({"temperature": 170, "feed": 9})
    assert Fitting(world, loop("a", "b")).measure({"a": 0.5, "b": 1}).value == expected
    with pytest.raises(AlsptError, match="has 1 parameter, but the simulator has 2"):
        Fitting(world, loop("a"))


def test_a_simulator_reports_the_context_and_outputs_that_the_loop_names():
    def loop(**keys):
        params = {name: {"low": 0, "high": 1} for name in "ab"}
        return parse_config({"loop": {"name": "a", "params": params, **keys}}).only()

    world = make_simulator("heat-pump")
    fitting = Fitting(world, loop(context=["air"], limits={"room": {"low": 20}}))
    reading = fitting.measure({"a": 0.5, "b": 0.5})
    assert (list(reading.context), list(reading.outputs)) == (["air"], ["room"])
    with pytest.raises(UsageError, match="has no 'ari'; did you mean 'air'"):
        Fitting(world, loop(context=["ari"]))


def test_the_demo_tracks_over_mqtt_and_the_same_without_its_extra(launch, tmp_path):
    options = ["demo", "--simulator", "heat-pump", "--evaluations", "300", "--json"]
    out, err = launch(*options, "--report", "demo.html").communicate()
    result = json.loads(out)
    assert (result["transport"], result["evaluations"]) == ("mqtt", 300), err
    assert result["loss"] < result["loss_at_start"]
    assert "true optimum" in (tmp_path / "demo.html").read_text().lower()

    without = "import sys; sys.modules['amqtt'] = None; import alspt_stream.adapters.__main__ as m"
    command = [sys.executable, "-c", f"{without}; m.main()", *options]
    plain = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert json.loads(plain.stdout) == {**result, "transport": "in-process"}
    assert "without a broker" in plain.stderr
    assert ".[demo]" in plain.stderr


def test_a_piped_demo_speaks_in_sentences(launch):
    out, err = launch("-v", "demo", "--evaluations", 1).communicate()
    assert "took 1 reading of" in out
    assert "connected" in err
    assert not [line for line in (out + err).splitlines() if line.startswith("{")]


@pytest.mark.parametrize("at_once", [False, True])
def test_the_demo_serves_its_dashboard_until_it_is_stopped(launch, at_once):
    demo = launch("demo", "--dashboard")
    (url,) = re.findall(r"http://127\.0\.0\.1:\d+/", demo.stderr.readline())
    while not at_once and b"running" not in urllib.request.urlopen(url, timeout=30).read().lower():
        assert demo.poll() is None
        time.sleep(0.1)
    demo.terminate()
    assert "of the simulated house" in demo.communicate(timeout=30)[0]
    assert demo.returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
async def test_run_keeps_a_status_line_on_a_terminal_and_ends_with_the_gain(pump, launch):
    screen, terminal = os.openpty()
    os.set_blocking(screen, False)
    config, shown = pump.config(baseline=0.3, unit="W", rpm={"max_move": 2000}), bytearray()
    process = launch("run", config, stderr=terminal, env={**os.environ, "TERM": "xterm"})

    def shows_a_gain():
        with suppress(BlockingIOError):
            shown.extend(os.read(screen, 65536))
        return re.search(rb"pump: running \| \d+ readings \| gain ", shown)

    await until(shows_a_gain)
    process.terminate()
    await until(lambda: shows_a_gain() and process.poll() is not None)
    os.close(screen)
    os.close(terminal)
    first, second = process.communicate()[0].splitlines()
    assert re.fullmatch(r"pump: \d+ readings, \d+ changes?; best .* at rpm = \d+", first)
    assert re.search(r"holding the start.*W.*90% interval", second)
