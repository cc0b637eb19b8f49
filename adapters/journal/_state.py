"""What the entries add up to. Recovery, audit and the running journal all go through here."""

import json
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

import alspt_stream
from alspt_stream import DataError, Event, Optimizer, Purpose, Trial
from alspt_stream._space import Setpoint, Space
from alspt_stream.adapters.journal._errors import damaged
from alspt_stream.adapters.journal._format import Entry, EntryRow, Kind, SnapshotRow, to_json
from alspt_stream.adapters.journal._store import Store


class State:
    """An optimizer, with what the journal knows besides, after entry `seq`.

    The record, not the strategy, says which trial the plant was given. When a later release would
    have asked for another setpoint, its strategy is told the recorded one as `applied`.
    """

    def __init__(self, optimizer: Optimizer, *, run: str, chosen: list[str]) -> None:
        self.optimizer = optimizer
        self.space = Space(dict(optimizer.params))
        self.run = run
        self.chosen = chosen  # the names of the settings that were not left at their defaults
        self.release = alspt_stream.__version__  # the release that wrote entry `seq`
        self.memory: dict[str, Any] = {}
        self.pending: Trial | None = None
        self.asked_at = 0.0
        self.seq = 0
        self.chain = run.encode()
        self.diverged = False  # whether the strategy has asked otherwise than the record

    @classmethod
    def from_snapshot(cls, store: Store, snapshot: SnapshotRow) -> Self:
        data = json.loads(snapshot.data)
        try:
            optimizer = Optimizer.restore(data["optimizer"])
        except DataError as error:
            raise DataError(f"{store.path}: {error}") from error
        self = cls(optimizer, run=data["run"], chosen=data["chosen"])
        self.release, self.memory = data["release"], data["memory"]
        self.seq, self.chain = snapshot.seq, bytes.fromhex(data["chain"])
        if asked := data["pending"]:
            self._take_ask(asked["trial"], asked["time"], asked)
        return self

    @classmethod
    def recover(cls, store: Store, snapshot: SnapshotRow, *, until: float = math.inf) -> Self:
        """Restore `snapshot`, and replay the entries after it, up to the reading `until`."""
        self = cls.from_snapshot(store, snapshot)
        for row in store.entries(after=snapshot.seq):
            if self.optimizer.evaluations >= until:
                break
            if not row.follows(self.chain):
                raise damaged(store.path, f"entry {row.seq} does not match its digest")
            self.replay(row)
        return self

    def to_snapshot(self, *, milestone: bool) -> SnapshotRow:
        trial = self.pending
        data = {
            "run": self.run,
            "release": self.release,
            "chain": self.chain.hex(),
            "chosen": self.chosen,
            "memory": self.memory,
            "pending": trial and {"trial": trial.id, "time": self.asked_at, **ask_data(trial)},
            "optimizer": self.optimizer.snapshot(),
        }
        step = self.optimizer.evaluations
        return SnapshotRow.sealed(self.seq, step, int(milestone), to_json(data))

    def replay(self, row: EntryRow) -> tuple[Entry, tuple[Event, ...]]:
        """Do again what `row` records. Returns it parsed, and the events that it gives now."""
        entry = row.parse()
        data, events = entry.data, tuple[Event, ...]()
        match entry.kind:
            case Kind.ASK:
                assert entry.trial is not None
                self._take_ask(entry.trial, entry.time, data)
            case Kind.TELL:
                events = self.tell(data["value"], data.get("applied"), data.get("unsafe", False))
            case Kind.CHANGE:
                self.optimizer.notify_change()
            case Kind.SETPOINT:
                self.notify_setpoint(data["params"])
            case Kind.REMEMBER:
                self.memory.update(data)
            case Kind.OPEN:
                self.release = data["release"]
        self.seq, self.chain = row.seq, row.digest
        return entry, events

    def tell(self, value: Any, applied: Setpoint | None, unsafe: bool) -> tuple[Event, ...]:
        """Answer the pending trial."""
        recorded, own = self.pending, self.optimizer.ask()
        assert recorded is not None
        if own is not recorded:
            given = recorded.x if applied is None else applied
            applied = self.space.parse(given, "applied", DataError, default=recorded.x)
        events = self.optimizer.tell(own, value, applied=applied, unsafe=unsafe)
        self.pending = None
        return events

    def notify_setpoint(self, setpoint: Setpoint) -> None:
        self.optimizer.notify_setpoint(setpoint)
        self.pending = None

    def outcome(self, events: tuple[Event, ...]) -> dict[str, Any]:
        """What a reading has led to, as its entry records it."""
        optimizer = self.optimizer
        data: dict[str, Any] = {"step": optimizer.evaluations, "changes": optimizer.changes}
        if (best := optimizer.best) and math.isfinite(best.value):
            data["best"] = {"value": best.value, "params": best.params}
        if events:
            data["events"] = plain([event.to_dict() for event in events])
        return data

    def _take_ask(self, trial_id: int, time: float, data: Mapping[str, Any]) -> None:
        own = self.pending = self.optimizer.ask()
        self.asked_at = time
        if (own.id, own.params, own.purpose) != (trial_id, data["params"], data["purpose"]):
            x = np.array([data["params"][name] for name in self.space.params], dtype=float)
            self.pending = Trial(self.space, x, trial_id, Purpose(data["purpose"]))
            self.diverged = True


def ask_data(trial: Trial) -> dict[str, Any]:
    return {"params": trial.params, "purpose": trial.purpose.value}


def plain(value: object) -> Any:
    """`value` as it will be read back: lists for tuples and arrays, and None for NaN."""
    return json.loads(json.dumps(value, default=_unwrap), parse_constant=lambda _: None)


def _unwrap(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} is not JSON")
