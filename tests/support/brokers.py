"""Real MQTT brokers on a free loopback port: Mosquitto where it is installed, else amqtt."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

_SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
MOSQUITTO = shutil.which("mosquitto", path=_SEARCH_PATH)
needs_mosquitto = pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")

_AMQTT = """
import asyncio, sys
from alspt_stream.adapters.mqtt._embedded import embedded_broker

async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()

asyncio.run(main())
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """A broker in a process of its own. `settings` are lines of Mosquitto's config."""

    host = "127.0.0.1"

    def __init__(self, folder, *settings, users=None):
        self.folder = Path(folder)
        self.port = free_port()
        self._process = None
        self._settings = [*settings, f"allow_anonymous {'false' if users else 'true'}"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
            self._settings.append(f"password_file {passwords}")

    @property
    def table(self):
        """The `[mqtt]` table that reaches this broker."""
        return {"host": self.host, "port": self.port}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        log = self.folder / "broker.log"
        with log.open("a") as output:
            self._process = subprocess.Popen(self._command(), stdout=output, stderr=output)
        deadline = time.monotonic() + 60
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((self.host, self.port)) == 0:
                    return
            time.sleep(0.01)
        self.stop()
        raise RuntimeError(f"the broker did not start: {log.read_text()}")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    def save(self):
        """Have Mosquitto write its retained messages and sessions to disk."""
        self._process.send_signal(signal.SIGUSR1)

    def freeze(self):
        """Keep the sockets open, and answer nothing."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _command(self):
        if MOSQUITTO is None:
            return [sys.executable, "-c", _AMQTT, str(self.port)]
        config = self.folder / "mosquitto.conf"
        lines = [
            # Started by root, it would switch to a user that cannot read the test's files.
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            f"listener {self.port} {self.host}",
            *self._settings,
        ]
        config.write_text("\n".join(lines) + "\n")
        return [MOSQUITTO, "-c", str(config)]
