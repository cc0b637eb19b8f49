"""The stored format: its tables, and the digests that show any later change to them."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from hashlib import blake2b
from typing import Any, NamedTuple

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"ALSP")
MICROSECONDS = 1_000_000

# The entries that a person would want listed. SQLite uses a partial index only for a query that
# repeats its condition word for word.
NOTABLE = (
    "(kind NOT IN ('ask', 'tell', 'context', 'learn', 'history', 'remember')"
    """ OR kind IN ('tell', 'learn') AND instr(data, '"events":['))"""
)

_FORMAT_1 = (
    """CREATE TABLE entries (
        seq INTEGER PRIMARY KEY,
        time_us INTEGER NOT NULL,
        kind TEXT NOT NULL,
        trial INTEGER,
        data TEXT NOT NULL,
        digest BLOB NOT NULL
    )""",
    """CREATE TABLE snapshots (
        seq INTEGER PRIMARY KEY,
        step INTEGER NOT NULL,
        milestone INTEGER NOT NULL,
        digest BLOB NOT NULL,
        data TEXT NOT NULL
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
_FORMAT_2 = (
    f"CREATE INDEX notable ON entries (seq) WHERE {NOTABLE}",
    "CREATE TABLE summary AS SELECT * FROM snapshots LIMIT 0",
)
# Format 3 has the same tables. Its entries hold `time`, `usual` and late results, which an earlier
# release would pass over as it replayed them.
_FORMAT_3 = (
    "CREATE INDEX amendments ON entries (trial) WHERE kind = 'amend'",
    f"CREATE INDEX notable_kinds ON entries (kind) WHERE {NOTABLE}",
)
# Item n takes a file from format n to n + 1; a new file has format 0. None of them may change a
# row, since the digests cover every row.
MIGRATIONS = (_FORMAT_1, _FORMAT_2, _FORMAT_3)

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Kind(StrEnum):
    OPEN = "open"
    CLOSE = "close"
    ASK = "ask"
    TELL = "tell"
    AMEND = "amend"
    CONTEXT = "context"
    LEARN = "learn"
    HISTORY = "history"
    UPDATE = "update"
    IGNORED = "ignored"
    CHANGE = "change"
    SETPOINT = "setpoint"
    REMEMBER = "remember"
    NOTE = "note"
    SENSORS = "sensors"
    RELEARN = "relearn"


@dataclass(frozen=True, slots=True)
class Entry:
    """One recorded call. `time` is in seconds since the epoch; `data` depends on `kind`."""

    seq: int
    time: float
    kind: str
    trial: int | None
    data: dict[str, Any]


class EntryRow(NamedTuple):
    seq: int
    time_us: int
    kind: str
    trial: int | None
    data: str
    digest: bytes

    @classmethod
    def sealed(
        cls, chain: bytes, seq: int, time_us: int, kind: str, trial: int | None, data: str
    ) -> "EntryRow":
        """A row whose digest covers its own fields and, through `chain`, all rows before it."""
        fields = f"{seq}|{time_us}|{kind}|{'' if trial is None else trial}|{data}"
        return cls(seq, time_us, kind, trial, data, _digest(chain + fields.encode()))

    def follows(self, chain: bytes) -> bool:
        return self == self.sealed(chain, *self[:-1])

    def parse(self) -> Entry:
        if not isinstance(data := json.loads(self.data), dict):
            raise TypeError("an entry's data is a JSON object")
        return Entry(self.seq, self.time_us / MICROSECONDS, self.kind, self.trial, data)


class SnapshotRow(NamedTuple):
    """The state after entry `seq`. A milestone is kept; any other goes when a newer one comes."""

    seq: int
    step: int
    milestone: int
    digest: bytes
    data: str

    @classmethod
    def sealed(cls, seq: int, step: int, milestone: int, data: str) -> "SnapshotRow":
        return cls(seq, step, milestone, _digest(f"{seq}|{step}|{data}".encode()), data)

    @property
    def intact(self) -> bool:
        return self == self.sealed(self.seq, self.step, self.milestone, self.data)


class Checkpoint(NamedTuple):
    """A snapshot, and a copy without the optimizer's state, which may take megabytes."""

    snapshot: SnapshotRow
    summary: SnapshotRow


def encode_values(names: Iterable[str], values: Iterable[float]) -> dict[str, float | str]:
    """JSON has no infinity, and an infinite output is a breach: it is stored as "inf" or "-inf"."""
    return {
        name: value if math.isfinite(value) else str(value)
        for name, value in zip(names, values, strict=True)
        if not math.isnan(value)
    }


def decode_values(stored: Mapping[str, Any] | None) -> dict[str, float | None]:
    return {name: float(value) for name, value in (stored or {}).items()}


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=16).digest()
