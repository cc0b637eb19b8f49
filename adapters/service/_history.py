"""Learns a loop's `history`, once, before its first reading."""

import asyncio
import threading
import time
from typing import TYPE_CHECKING

import structlog

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.journal import Journal

if TYPE_CHECKING:
    from alspt_stream.adapters.replay import Readings

SECONDS_BETWEEN_REPORTS = 2.0


def notes_on(rows: "Readings") -> list[str]:
    """How the table was read. The config's keys stand in for the options of `alspt replay`."""
    notes = (str(each) for each in (*rows.skipped, *rows.notes))
    return [each.replace("--settle", "settle").replace("see --", "see history.") for each in notes]


def read_history(loop: LoopConfig) -> "Readings":
    from alspt_stream.adapters.replay import TableFormat, read_readings  # slow to import

    assert loop.history
    try:
        table = TableFormat(**loop.history.model_dump(exclude={"path", "columns"}))
        columns = loop.history.columns or None
        return read_readings(loop.history.path, config=loop, columns=columns, table=table)
    except (DataError, UsageError, OSError) as error:
        raise DataError(f"loop[{loop.name}].history: {error}") from None


async def learn_history(loop: LoopConfig, journal: Journal, stop: threading.Event) -> None:
    """It is one transaction, so a run that is stopped or killed halfway begins it again."""
    counts, log = journal.counts, structlog.get_logger().bind(loop=loop.name)
    if loop.history is None or counts.history:
        return
    source = str(loop.history.path)
    if counts.trials or counts.observed:
        log.warning("history is learnt only by a new journal; passing over it", history=source)
        return
    reported_at = time.monotonic()

    def learn() -> None:
        rows = read_history(loop)
        for note in notes_on(rows):
            log.info("history", note=note)
        for warning in rows.warnings:
            log.warning("history", note=warning)

        def report(done: int) -> None:
            nonlocal reported_at
            if stop.is_set():
                raise UsageError(f"{loop.name} was stopped before it had learnt its history")
            if not done or time.monotonic() - reported_at >= SECONDS_BETWEEN_REPORTS:
                reported_at = time.monotonic()
                log.info("learning from history", done=done, readings=len(rows))

        report(0)
        learnt = journal.learn_history(rows, source=source, progress=report)
        log.info("learnt from history", history=source, readings=learnt)

    work = asyncio.ensure_future(asyncio.to_thread(learn))
    try:
        await asyncio.shield(work)
    except asyncio.CancelledError:
        # The journal must not be closed under the thread.
        stop.set()
        await asyncio.gather(work, return_exceptions=True)
        raise
