"""Warnings about a stream of bad messages, which must not become a stream of log lines."""

import time
from collections import Counter
from typing import Any

from structlog.typing import FilteringBoundLogger

QUIET_SECONDS = 60.0


class Complaints:
    """Counts every complaint, and logs each kind at once and then at most once a minute."""

    def __init__(self, log: FilteringBoundLogger) -> None:
        self._log = log
        self._counts: Counter[tuple[str, str]] = Counter()
        self._quiet_until: dict[tuple[str, str], float] = {}

    def add(self, what: str, kind: str = "", /, **details: Any) -> None:
        """`what` and `kind` must come from a fixed set, never from a message."""
        key, now = (what, kind), time.monotonic()
        self._counts[key] += 1
        if now >= self._quiet_until.get(key, 0):
            self._quiet_until[key] = now + QUIET_SECONDS
            self._log.warning(what, **details, count=self._counts[key])
