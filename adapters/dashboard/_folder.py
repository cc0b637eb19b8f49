"""Without a broker: what the services show beside the journals, and the way to command them."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from alspt_stream.adapters._config import Config, LoopConfig
from alspt_stream.adapters.service._commands import COMMAND_PATIENCE, SECONDS_BETWEEN_LOOKS, Command
from alspt_stream.adapters.service._folder_board import DEAD_AFTER, STATUS_FOLDER
from alspt_stream.adapters.service._mailbox import Mailbox

# A page asks about each of its loops, and the files are read once for them all.
KEPT_FOR = 0.1


class FolderView:
    problem = None

    def __init__(self, config: Config) -> None:
        self.settled, self._closing = asyncio.Event(), asyncio.Event()
        self._folder, self._mailbox = config.state_dir / STATUS_FOLDER, Mailbox(config.state_dir)
        self.refusal = f"The loop did not take the command. May this user write {config.state_dir}?"
        self._last: tuple[float, dict[str, dict[str, Any]]] = -KEPT_FOR, {}

    def status(self, loop: LoopConfig) -> dict[str, Any]:
        try:
            return dict(self._loops().get(loop.name, {}).get("status", {"state": "offline"}))
        except PermissionError:
            return {"state": "unknown", "detail": f"this user may not read {self._folder}"}

    def best(self, loop: LoopConfig) -> dict[str, Any]:
        with suppress(PermissionError):
            return dict(self._loops().get(loop.name, {}).get("best", {}))
        return {}

    async def send(self, loop: LoopConfig, command: Command) -> bool:
        """Whether the loop took it. If not, it is taken back, lest it act long after the click."""
        deadline = time.monotonic() + COMMAND_PATIENCE
        try:
            letter = self._mailbox.put(loop.topic("command"), command)
        except OSError:
            return False
        try:
            while letter.exists() and time.monotonic() < deadline:
                await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
            return not letter.exists()
        finally:
            letter.unlink(missing_ok=True)

    async def run(self) -> None:
        self.settled.set()
        await self._closing.wait()

    def close(self) -> None:
        self._closing.set()

    def _loops(self) -> dict[str, dict[str, Any]]:
        if time.monotonic() >= self._last[0] + KEPT_FOR:
            self._last = time.monotonic(), self._read()
        return self._last[1]

    def _read(self) -> dict[str, dict[str, Any]]:
        """A loop may have run in several processes, and the one that wrote last has it now."""
        loops: dict[str, dict[str, Any]] = {}
        files = self._folder.iterdir() if self._folder.is_dir() else ()
        stamps = [(file.stat().st_mtime, file) for file in files if file.suffix == ".json"]
        for written_at, file in sorted(stamps):
            is_dead = abs(time.time() - written_at) > DEAD_AFTER
            death = {"state": "offline", "stopping": False} if is_dead else {}
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # a power cut tore it
                for name, shown in json.loads(file.read_bytes(), parse_int=float).items():
                    status = shown["status"] | death
                    if status["state"] != "offline" or name not in loops or not _lives(loops[name]):
                        loops[name] = {"status": status, "best": dict(shown.get("best", {}))}
        return loops


def _lives(shown: dict[str, Any]) -> bool:
    return bool(shown["status"]["state"] != "offline")
