"""What a protocol must offer: a way to the plant, and a way to its operators."""

import asyncio
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from alspt_stream import AlsptError
from alspt_stream.adapters._config import LoopConfig, RequestConfig
from alspt_stream.adapters.service._supervisor import Sample
from alspt_stream.adapters.service._supervisor.actions import Write

if TYPE_CHECKING:
    from alspt_stream.adapters.service._loop import Loop


class LinkError(AlsptError):
    """A link to the plant is down, or the plant has not taken what it was sent."""


class Listener(Protocol):
    """Takes a binding's news. No call raises."""

    def link_up(self, link: str) -> None: ...

    def link_down(self, link: str) -> None: ...

    def sampled(self, samples: Sequence[Sample]) -> None:
        """Their times are those of the event loop."""


class Binding(Protocol):
    """One loop's signals and setpoints in one protocol."""

    @property
    def links(self) -> Collection[str]: ...

    @property
    def has_ended(self) -> bool:
        """No link of it will come up again."""

    def write(self, write: Write) -> asyncio.Future[bool]:
        """The result says whether the write arrived. It need not have been obeyed."""

    def poll(self, request: RequestConfig) -> None: ...

    def flush(self) -> asyncio.Future[Any]:
        """Done once every sample that is on its way now has been handed over."""

    def hurry(self) -> None:
        """Try at once to bring up a link that is down."""


class Board(Protocol):
    """Where the loops of one process show their state, and get their commands."""

    @property
    def links(self) -> Collection[str]:
        """Those by which commands come."""

    @property
    def is_up(self) -> bool: ...

    def attach(self, loop: "Loop") -> None:
        """Call before `run`. The loop then hears of commands, and of `connected`."""

    def show(self, loop: LoopConfig, leaf: str, payload: str) -> None:
        """Put up the loop's `status` or `best`, until it is replaced."""

    def announce(self, loop: LoopConfig, event: str) -> None: ...

    def facts(self, loop: LoopConfig) -> dict[str, Any]:
        """Its own keys of the loop's `status`."""

    def error(self, cause: str) -> LinkError: ...

    async def flush(self) -> bool:
        """Whether all that was shown has arrived."""

    async def run(self) -> None: ...

    async def close(self) -> None:
        """Say that the process has ended, and make `run` return."""
