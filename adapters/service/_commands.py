"""What an operator can tell a loop."""

from enum import StrEnum

from alspt_stream import DataError
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._payloads import Payload

# Whoever sends a command waits so long for the loop to take it, and looks so often.
COMMAND_PATIENCE, SECONDS_BETWEEN_LOOKS = 5.0, 0.05


class Command(StrEnum):
    PAUSE = "pause"
    RESUME = "resume"
    CHANGED = "changed"


def parse_command(payload: Payload) -> Command:
    word = payload.content
    if isinstance(word, dict):
        word = word.get("command")
    word = str(word).lower()[:60]
    try:
        return Command(word)
    except ValueError:
        known = [command.value for command in Command]
        raise DataError(f"unknown command {word!r}; {suggest(word, known)}") from None
