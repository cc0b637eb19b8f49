"""Without a broker, loops show their state in a file beside their journals."""

import asyncio
import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.service._complaints import Complaints
from alspt_stream.adapters.service._links import LinkError
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._mailbox import Mailbox, address_of

SECONDS_BETWEEN_LOOKS = 0.25
# A living process touches its file this often. One that has not for so long counts as dead.
HEARTBEAT, DEAD_AFTER = 2.0, 10.0
STATUS_FOLDER = "status"


class FolderBoard:
    """One file holds all loops of a process, since a file each would wear a flash card."""

    links = ()

    def __init__(self, state_dir: Path) -> None:
        self.is_up = False
        self._folder, self._mailbox = state_dir / STATUS_FOLDER, Mailbox(state_dir)
        self._loops: list[Loop] = []
        self._shown: dict[str, dict[str, str]] = {}
        self._has_news = False
        self._touched_at = 0.0
        self._closing = asyncio.Event()
        self._complaints = Complaints(structlog.get_logger())

    def attach(self, loop: Loop) -> None:
        self._loops.append(loop)

    def show(self, loop: LoopConfig, leaf: str, payload: str) -> None:
        self._shown.setdefault(loop.name, {})[leaf] = payload
        self._has_news = True

    def announce(self, loop: LoopConfig, event: str) -> None:
        """Nobody listens. The journal and the log have each event."""

    def facts(self, loop: LoopConfig) -> dict[str, Any]:
        return {"will_topic": None}

    def error(self, cause: str) -> LinkError:
        return LinkError(cause)

    async def flush(self) -> bool:
        return True

    async def run(self) -> None:
        recipients = {address_of(each.config.topic("command")): each.obey for each in self._loops}
        self._mailbox.deliver(recipients)
        self.is_up = True
        for loop in self._loops:
            loop.connected()
        while not self._closing.is_set():
            self._store()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), SECONDS_BETWEEN_LOOKS)
            self._mailbox.deliver(recipients)
        self._store()

    async def close(self) -> None:
        self._closing.set()

    def _store(self) -> None:
        if not self._has_news and time.monotonic() < self._touched_at + HEARTBEAT:
            return
        file = self._folder / f"{address_of(' '.join(sorted(self._shown)))}.json"
        try:
            if self._has_news or not file.exists():
                self._folder.mkdir(exist_ok=True)
                file.with_suffix(".new").write_text(self._as_json(), encoding="utf-8")
                file.with_suffix(".new").replace(file)
            else:
                os.utime(file)
        except OSError as error:
            self._complaints.add("cannot write the status for the dashboard", cause=str(error))
        else:
            self._has_news, self._touched_at = False, time.monotonic()

    def _as_json(self) -> str:
        def join(members: dict[str, str]) -> str:
            return "{" + ", ".join(f"{json.dumps(k)}: {v}" for k, v in members.items()) + "}"

        return join({name: join(leaves) for name, leaves in self._shown.items()})
