"""What the MQTT benchmarks share. They use the tests' broker, so they need the `test` extra."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from brokers import Broker
from wires import ALSPT, Probe, to_toml

__all__ = ["Probe", "alspt_run", "own_broker"]


@contextmanager
def own_broker():
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        yield broker


@contextmanager
def alspt_run(broker, loops, *options):
    """`alspt run` on these loops, killed at the end of the block. It logs beside the broker."""
    config = broker.folder / "alspt.toml"
    config.write_text(to_toml({"mqtt": broker.table, "loop": loops}))
    with (broker.folder / "alspt.log").open("a") as log:
        # In a session of its own, as a service is: Linux then schedules it apart from its load.
        command = [*ALSPT, "run", config, *options]
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
