"""Takes docs/images/dashboard.png and report.png, of `live` on the simulated house.

    python benchmarks/page_pictures.py [FOLDER]

Three weeks of quarter hours are journalled in seconds, by a clock that is set for the purpose.
The script stands in for the service, and publishes the status that the run ends in.
"""

import sys
import time
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch

from _mqtt_rig import Probe, own_broker
from _page_rig import alspt_dashboard, chromium

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report import Run, write_report
from alspt_stream.simulators import make_simulator

SEED, READINGS, INTERVAL = 1, 2016, 900
UNITS = {"objective": "kW", "flow": "°C", "air": "°C", "sun": "W/m²", "room": "°C"}
PLANT = make_simulator("house", seed=SEED)
LOOP = {
    "name": "house",
    "direction": "minimize",
    "seed": SEED,
    "context": ["air", "sun"],
    "limits": {"room": {"low": 20}},
    "baseline": 0.1,
    "params": {
        name: {"low": low, "high": high, "start": PLANT.usual[name]}
        for name, (low, high) in PLANT.bounds.items()
    },
}


def run_the_plant(table):
    """Returns the journal still open, as that of a running loop is."""
    config, plant = parse_config(table), PLANT
    now = time.time() - READINGS * INTERVAL - 180
    with patch("time.time", lambda: now), patch("time.time_ns", lambda: int(now * 1e9)):
        journal = Journal(config.journal_path(config.only()), config.only().optimizer())
        journal.remember(objective="power", units=UNITS)
        for _ in range(READINGS):
            trial = journal.ask(context=plant.context, usual=plant.usual, time=now)
            now += INTERVAL
            read = plant.measure(trial.x)
            journal.tell(trial, read.value, context=read.context, outputs=read.outputs, time=now)
    return journal


def photograph(tab, last_section, path):
    box, width = tab.locator(last_section).bounding_box(), tab.viewport_size["width"]
    clip = {"x": 0, "y": 0, "width": width, "height": box["y"] + box["height"] + 12}
    tab.screenshot(path=path, clip=clip, full_page=True)


def main(folder):
    with own_broker() as broker, Probe(broker) as probe, chromium() as browser:
        table = {"state_dir": broker.folder, "loop": [LOOP]}
        with run_the_plant(table) as journal, alspt_dashboard(broker, table) as (url, _):
            status = {"state": "running", "held_back_by": journal.held_back_by}
            status["gain"] = asdict(journal.gain)
            probe.publish("alspt/house/status", status, retain=True)
            tab = browser.new_page(viewport={"width": 1360, "height": 1130})
            tab.goto(f"{url}loops/house")
            tab.wait_for_selector(".state.running")
            tab.wait_for_selector("#schedule")
            photograph(tab, "#sensors", folder / "dashboard.png")
            write_report(Run.from_journal(journal.path), broker.folder / "report.html")
            tab.set_viewport_size({"width": 1120, "height": 1130})
            tab.goto((broker.folder / "report.html").as_uri())
            photograph(tab, "#paths", folder / "report.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images"))
