import json
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
from brokers import needs_mosquitto
from wires import until

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.mqtt import Service
from alspt_stream.adapters.mqtt._plant import Fitting
from alspt_stream.simulators import make_simulator

HOUSE = Path(__file__).parents[3] / "examples" / "mqtt" / "house.py"


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.rates
def test_the_demo_beats_the_heating_curve_and_keeps_the_room_warm(launch, tmp_path, seed):
    options = ["--evaluations", 1000, "--seed", seed, "--json", "--report", "demo.html"]
    out, err = launch("demo", *options).communicate()
    result = json.loads(out)
    assert (result["simulator"], result["transport"]) == ("house", "mqtt"), err
    assert result["true_gain_share"] > 0.03 and result["breach_rate"] <= 0.03
    # The service went by the house's clock: a step takes hours there, and milliseconds here.
    assert result["response_time"] > 3600
    assert "true optimum" not in (tmp_path / "demo.html").read_text().lower()


def test_the_demo_ends_with_its_gain_and_how_warm_the_room_was(launch):
    out, err = launch("demo", "--evaluations", 5).communicate()
    *_, gain, room = out.splitlines()
    assert gain.startswith("The true gain, from a twin that stayed on the heating curve"), err
    assert room.startswith("It kept room at 20 or more for 100.0% of the time.")


def test_the_demo_keeps_its_pace_on_the_port_given(launch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = launch("demo", "--port", port)
        assert f"cannot listen on {port}" in refused.communicate()[1]
        assert refused.returncode == 2
    demo = launch("demo", "--port", port, "--pace", 3000)
    while True:
        with socket.socket() as visitor:
            if visitor.connect_ex(("127.0.0.1", port)) == 0:
                break
        assert demo.poll() is None
        time.sleep(0.1)
    demo.terminate()
    out = demo.communicate(timeout=30)[0]
    assert "took 0 readings" in out and "Jumps" not in out


def test_a_slow_sites_reply_has_its_clock_and_its_usual_setpoint_in_the_loops_bounds():
    def fitting(name, **keys):
        params = {key: {"low": 0, "high": 1, **keys} for key in "ab"}
        loop = parse_config({"loop": {"name": "a", "params": params}}).only()
        return Fitting(make_simulator(name), loop)

    digester = fitting("digester", start=0.5)
    digester.measure({"a": 0.5, "b": 0.5})
    assert digester.clock_and_usual() == {"clock": 7200, "usual": {"a": 4 / 12, "b": 6 / 14}}
    assert fitting("digester").clock_and_usual() == {"clock": 0}
    assert fitting("heat-pump", start=0.5).clock_and_usual() == {}


@needs_mosquitto
async def test_the_tutorials_config_has_the_houses_curve_and_drives_it(broker, probe, tmp_path):
    config = tomllib.loads(HOUSE.with_suffix(".toml").read_text())
    config |= {"mqtt": broker.table, "state_dir": tmp_path}
    site = make_simulator("house")
    curve = parse_config(config).only().usual_at(site.context)
    assert curve["flow"] == pytest.approx(site.usual["flow"], abs=0.05)
    with subprocess.Popen([sys.executable, HOUSE, "--port", str(broker.port)]) as device:
        try:
            await until(lambda: probe.texts("house/state"))
            async with Service(config, evaluations=20) as service:
                await service.wait()
        finally:
            device.kill()
    with JournalReader(tmp_path / "house.db") as journal:
        rooms = [step.outputs["room"] for step in journal.steps()]
    assert len(rooms) == 20 and min(rooms) > 20
    assert probe.texts("house/set/flow")
