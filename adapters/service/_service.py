"""The loops of one config, on the links that they share.

A protocol is imported only when a config uses it.
"""

import asyncio
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import structlog

from alspt_stream import AlsptError, Estimate, Event, UsageError
from alspt_stream.adapters._config import LoopConfig, load_config, parse_config
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.service._folder_board import FolderBoard
from alspt_stream.adapters.service._history import learn_history
from alspt_stream.adapters.service._links import Board
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._sensor_loop import SensorLoop

if TYPE_CHECKING:
    from alspt_stream.adapters.modbus._bus import Bus
    from alspt_stream.adapters.mqtt._board import BrokerBoard

log = structlog.get_logger()


class Service:
    """Runs a config's loops in the background, for as long as its `async with` block lasts.

        async with Service("alspt.toml") as service:
            await service.wait()

    Leaving the block, by an exception or a cancellation too, stops each loop as its `on_stop`
    says. A loop that fails stops alone; its error is raised once every loop has ended.

    Args:
        config: The path of a config file, or its contents as a mapping.
        loops: The names of the loops to run. All of them by default.
        evaluations: Stop each loop once it has this many readings, earlier runs included.
            Readings from history do not count.
        on_event: Called with a loop's name and each event of its optimizer. It must not block.
    """

    def __init__(
        self,
        config: str | PathLike[str] | Mapping[str, Any],
        *,
        loops: Iterable[str] | None = None,
        evaluations: int | None = None,
        on_event: Callable[[str, Event], object] | None = None,
    ) -> None:
        self._config = parse_config(config) if isinstance(config, Mapping) else load_config(config)
        self._chosen = self._config.select(loops)
        self._evaluations, self._on_event = evaluations, on_event
        self._loops: dict[str, Loop] = {}
        self._errors: list[BaseException] = []
        self._task: asyncio.Task[None] | None = None
        self._broker: BrokerBoard | None = None
        self._bus: Bus | None = None
        self._stop = threading.Event()  # history is learnt in a thread

    async def __aenter__(self) -> Self:
        if self._task is not None:
            raise UsageError("a Service runs once; make a new one")
        if sys.platform == "win32" and isinstance(
            asyncio.get_running_loop(), asyncio.ProactorEventLoop
        ):
            raise UsageError("a Service needs asyncio.SelectorEventLoop; run your program on one")
        board = self._prepare_links()
        with ExitStack() as on_failure:
            for config in self._chosen:
                try:
                    loop = self._loops[config.name] = await self._open(config, board)
                    on_failure.enter_context(loop.journal)
                except (AlsptError, OSError) as error:
                    self._errors.append(error)
                    if len(self._chosen) > 1:
                        log.error("the loop cannot start", loop=config.name, cause=str(error))
            on_failure.pop_all()
        if not self._loops:
            raise self._errors[0]
        self._task = asyncio.create_task(self._run(board))
        if self._stop.is_set():
            self.stop()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await self.wait()

    def stop(self) -> None:
        """Begin to stop every loop. Call it in the event loop's thread."""
        self._stop.set()
        for loop in self._loops.values() if self._task else ():
            loop.stop()

    async def wait(self) -> None:
        """Wait until every loop has ended. Cancelling this wait leaves them running."""
        if self._task is None:
            raise UsageError("the Service has not started; use it in `async with`")
        await asyncio.shield(self._task)
        if self._errors:
            first, self._errors = self._errors[0], []
            raise first

    @property
    def loops(self) -> tuple[str, ...]:
        """The names of the loops that have started."""
        return tuple(self._loops)

    @property
    def is_connected(self) -> bool:
        """Whether it has its broker, or without one, whether each Modbus device answers."""
        links = self._broker or self._bus
        return links is not None and links.is_up

    def best(self, loop: str) -> Estimate | None:
        """What the loop would apply now, or None until it has a reading."""
        return self._loop(loop).journal.best

    def advice(self, loop: str) -> dict[str, Any]:
        """As on the loop's `best` topic, but up to the moment."""
        return self._loop(loop).announcer.best()

    def status(self, loop: str) -> dict[str, Any]:
        """As on the loop's `status` topic, but up to the moment."""
        return self._loop(loop).announcer.status()

    def _loop(self, name: str) -> Loop:
        if name not in self._loops:
            mend = suggest(name, self._loops) if self._loops else "use `async with` first"
            raise UsageError(f"no loop {name!r} has started; {mend}")
        return self._loops[name]

    def _prepare_links(self) -> Board:
        config = self._config
        if any(each.modbus for loop in self._chosen for _, each in loop.endpoints()):
            from alspt_stream.adapters.modbus._bus import Bus

            self._bus = Bus(config.modbus)
        if not config.uses_broker:
            return FolderBoard(config.state_dir)
        from alspt_stream.adapters.mqtt._board import BrokerBoard

        self._broker = BrokerBoard(config, self._chosen)
        return self._broker

    def _make_loop(self, config: LoopConfig, journal: Journal, board: Board) -> Loop:
        options = {"evaluations": self._evaluations, "on_event": self._on_event}
        if config.objective:
            binders = [each.bind for each in (self._broker, self._bus) if each]
            return SensorLoop(config, journal, board, binders, **options)
        from alspt_stream.adapters.mqtt._request_loop import RequestLoop

        assert self._broker
        return RequestLoop(config, journal, self._broker, **options)

    async def _open(self, config: LoopConfig, board: Board) -> Loop:
        path = self._config.journal_path(config)
        with ExitStack() as on_failure:
            journal = Journal(
                path, config.optimizer(), keep=config.keep_trials, flush_every=config.flush_every
            )
            on_failure.enter_context(journal)
            for edit in journal.edits:
                log.info(
                    "the config was edited; what was learnt stays", loop=config.name, edit=edit
                )
            await learn_history(config, journal, self._stop)
            loop = self._make_loop(config, journal, board)
            board.attach(loop)
            what = "resumed" if journal.resumed else "started"
            log.info(what, loop=config.name, journal=str(path), evaluations=journal.evaluations)
            on_failure.pop_all()
        return loop

    async def _run(self, board: Board) -> None:
        loops = list(self._loops.values())
        # The board comes first, so that a pause which waits there is obeyed before any write.
        links = [asyncio.create_task(each.run()) for each in (board, self._bus) if each]
        for link in links:
            link.add_done_callback(lambda _: self.stop())
        try:
            await asyncio.gather(*(loop.run() for loop in loops))
        finally:
            if self._bus:
                self._bus.close()
            await board.close()
            outcomes = await asyncio.gather(*links, return_exceptions=True)
        self._errors += [error for error in (*outcomes, *(loop.error for loop in loops)) if error]
