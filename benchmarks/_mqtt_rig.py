"""What the service benchmarks share. They use parts of the tests, and so the `test` extra."""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from brokers import Broker
from wires import ALSPT, Probe, to_toml

__all__ = ["Meter", "Probe", "alspt_run", "own_broker"]

MEGABYTE = 1e6


class Meter:
    """A process's share of a core, and its resident memory, from now on."""

    def __init__(self, process):
        self._process = psutil.Process(process.pid)
        self._began, self._cpu = time.monotonic(), sum(self._process.cpu_times()[:2])

    def seconds(self):
        return time.monotonic() - self._began

    def megabytes(self):
        return round(self._process.memory_info().rss / MEGABYTE, 1)

    def core_share(self):
        return round((sum(self._process.cpu_times()[:2]) - self._cpu) / self.seconds(), 2)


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
