"""Commands that wait as files beside the journals, until their loop takes them."""

import hashlib
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.service._commands import Command


class Mailbox:
    """A loop's address is its `command` topic, so mail can be left for a loop of another config."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "commands"

    def put(self, topic: str, command: Command) -> Path:
        """The file is gone once the loop has recorded the command."""
        # The name says it all, so no reader can find it half written.
        name = f"{time.time_ns():020}{secrets.token_hex(2)}.{address_of(topic)}.{command}"
        self.folder.mkdir(exist_ok=True)
        (letter := self.folder / name).touch()
        return letter

    def deliver(self, recipients: Mapping[str, Callable[[Payload], bool]]) -> None:
        """Each recipient, listed by `address_of`, says whether it has taken the command."""
        with suppress(OSError):  # as when no command was ever left
            for letter in sorted(self.folder.glob("*.*.*")):
                *_, address, command = letter.name.split(".")
                if address in recipients and recipients[address](Payload(command.encode())):
                    letter.unlink(missing_ok=True)


def address_of(topic: str) -> str:
    return hashlib.sha256(topic.encode()).hexdigest()[:16]
