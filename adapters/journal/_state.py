"""What the entries add up to. Recovery, audit and the running journal all go through here."""

import json
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

import alspt_stream
from alspt_stream import DataError, Event, LimitBreached, Optimizer, Purpose, ReadingIgnored, Trial
from alspt_stream.adapters._core import KEPT, STRATEGIES, WAS_WILD, Sensors, Space
from alspt_stream.adapters.journal._counts import Counts, is_breach, tally
from alspt_stream.adapters.journal._edits import Editable, editable, requested
from alspt_stream.adapters.journal._errors import damaged
from alspt_stream.adapters.journal._format import (
    FORMAT_VERSION,
    MICROSECONDS,
    Checkpoint,
    Entry,
    EntryRow,
    Kind,
    SnapshotRow,
    decode_values,
    to_json,
)
from alspt_stream.adapters.journal._store import Store

# Working out the gain and the response time costs several times what the rest of an entry does.
GAIN_TRIALS = 10


class Author(NamedTuple):
    """The code that wrote an entry. Only the same code is bound to do the same again."""

    release: str
    strategy_version: int | None  # None in format 1
    format: int | None  # of the journal; None before 3

    @classmethod
    def current(cls, optimizer: Optimizer) -> Self:
        strategy = STRATEGIES[optimizer.settings.name]
        return cls(alspt_stream.__version__, strategy.version, FORMAT_VERSION)

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> Self:
        return cls(data["release"], data.get("strategy_version"), data.get("format"))


class JournalState:
    """An optimizer, with what the journal knows besides, after entry `seq`.

    The record, not the strategy, says which trial the plant was given. When a later release would
    have asked for another setpoint, its strategy is told the recorded one as `applied`.
    """

    def __init__(self, optimizer: Optimizer, *, run: str, chosen: list[str]) -> None:
        self.optimizer = optimizer
        self._take_settings()
        self.run = run
        self.chosen = chosen  # the names of the settings that were not left at their defaults
        self.given = requested(optimizer)  # the definition that the journal was last opened with
        self.author = Author.current(optimizer)  # of entry `seq`
        self.counts = Counts(trials=optimizer.evaluations)
        self.gain: list[Any] | None = None  # the fields of a `Gain`
        self.response_time: float | None = None  # as learnt, when the gain was last worked out
        self.follows_usual = optimizer.usual != optimizer.start
        self.memory: dict[str, Any] = {}
        self.breached: list[int] = []  # trials that a late result must not count as a breach again
        self.pending: Trial | None = None
        self.asked_at = 0.0
        self._asked_with: dict[str, Any] = {}  # the latest ask's `usual` and `time`
        self._last_asked: Trial | None = None
        self.seq = 0
        self.chain = run.encode()
        self.diverged = False  # whether the strategy has asked otherwise than the record

    def _take_settings(self) -> None:
        optimizer = self.optimizer
        self.space = Space(dict(optimizer.params))
        self.declared = Sensors(optimizer.context_names, optimizer.limits, optimizer.params)

    @classmethod
    def from_snapshot(cls, path: Path, snapshot: SnapshotRow, counts: Counts) -> Self:
        """A summary will do too, and gives an optimizer that has the settings and nothing else."""
        data = json.loads(snapshot.data)
        try:
            if "optimizer" in data:
                optimizer = Optimizer.restore(data["optimizer"])
            else:
                optimizer = Optimizer(**data["definition"])
        except DataError as error:
            raise DataError(f"{path}: {error}") from error
        self = cls(optimizer, run=data["run"], chosen=data["chosen"])
        self.author, self.memory = Author.of(data), data["memory"]
        self.given, self.gain = data.get("given", self.given), data.get("gain")
        self.response_time = data.get("response_time")
        self.follows_usual = data.get("follows_usual", False)
        self.counts, self.breached = counts, data.get("breached", [])
        self.seq, self.chain = snapshot.seq, bytes.fromhex(data["chain"])
        if asked := data.get("pending"):
            self._take_ask(optimizer.ask(), asked["trial"], asked["time"], asked)
        return self

    @classmethod
    def recover(cls, store: Store, snapshot: SnapshotRow, *, until: float = math.inf) -> Self:
        """Restore `snapshot`, and replay the entries after it, up to the reading `until`."""
        self = cls.from_snapshot(store.path, snapshot, store.counts_at(snapshot))
        for row in store.entries(after=snapshot.seq):
            if self.optimizer.evaluations >= until:
                break
            if not row.follows(self.chain):
                raise damaged(store.path, f"entry {row.seq} does not match its digest")
            self.replay(row)
        return self

    def checkpoint(self, *, milestone: bool) -> Checkpoint:
        """Its keys are part of the stored format, so later releases must go on reading them."""
        trial = self.pending
        data: dict[str, Any] = {
            "run": self.run,
            **self.author._asdict(),
            "chain": self.chain.hex(),
            "chosen": self.chosen,
            "given": self.given,
            "counts": asdict(self.counts),
            "gain": self.gain,
            "response_time": self.response_time,
            "follows_usual": self.follows_usual,
            "memory": self.memory,
        }
        pending = trial and {"trial": trial.id, "time": self.asked_at, **ask_data(trial)}
        whole = data | {"pending": pending, "breached": self.breached}
        whole["optimizer"] = self.optimizer.snapshot()
        summary = data | {"definition": self.optimizer.definition()}
        step = self.optimizer.evaluations
        return Checkpoint(
            SnapshotRow.sealed(self.seq, step, int(milestone), to_json(whole)),
            SnapshotRow.sealed(self.seq, step, 0, to_json(summary)),
        )

    def seal(self, kind: Kind, trial: int | None, data: Mapping[str, Any]) -> EntryRow:
        """The next entry, for a call that has just been made on this state."""
        now = round(time.time() * MICROSECONDS)
        row = EntryRow.sealed(self.chain, self.seq + 1, now, kind.value, trial, to_json(data))
        self._advance(row, data)
        return row

    def replay(self, row: EntryRow) -> tuple[Entry, tuple[Event, ...]]:
        """Do again what `row` records. Returns it parsed, and the events that it gives now."""
        entry = row.parse()
        data, events = entry.data, tuple[Event, ...]()
        match entry.kind:
            case Kind.ASK:
                assert entry.trial is not None
                self._take_ask(self.ask(data), entry.trial, entry.time, data)
            case Kind.CONTEXT:
                self.ask(data)
            case Kind.TELL:
                events = self.tell(data)
            case Kind.AMEND:
                assert entry.trial is not None
                events = self.amend(entry.trial, data)
            case Kind.LEARN | Kind.HISTORY:
                self.learn(data)
            case Kind.UPDATE:
                self.update(data["settings"])
            case Kind.RELEARN:
                self.relearn(data["readings"])
            case Kind.CHANGE:
                self.optimizer.notify_change()
            case Kind.SETPOINT:
                self.notify_setpoint(data)
            case Kind.REMEMBER:
                self.memory.update(data)
            case Kind.OPEN:
                self.author, self.given = Author.of(data), data.get("given", self.given)
        self._advance(row, data)
        return entry, events

    def _advance(self, row: EntryRow, data: Mapping[str, Any]) -> None:
        self.seq, self.chain = row.seq, row.digest
        self.counts = tally(self.counts, row.kind, data)
        if row.trial and (is_breach(data) if row.kind == Kind.TELL else data.get("is_breach")):
            self.breached = [each for each in self.breached if each >= row.trial - KEPT]
            self.breached.append(row.trial)

    def ask(self, data: Mapping[str, Any]) -> Trial:
        """The optimizer's own trial, for the arguments in an entry's `data`."""
        self._asked_with = {key: data[key] for key in ("usual", "time") if key in data}
        self.follows_usual |= "usual" in data
        if self.pending is None:
            self.asked_at = time.time()
        return self.optimizer.ask(data.get("context"), **self._asked_with)

    def is_news(self, data: Mapping[str, Any]) -> bool:
        """Whether asking again for the pending trial, with `data`, may tell the optimizer more."""
        known = self.optimizer.context.items()
        return not data.get("context", {}).items() <= known or any(
            data[key] != self._asked_with.get(key) for key in data.keys() - {"context"}
        )

    def tell(self, data: Mapping[str, Any]) -> tuple[Event, ...]:
        """Answer the pending trial with the reading in an entry's `data`."""
        optimizer, applied = self.optimizer, data.get("applied")
        # An earlier release may have kept a trial through an edit, where this one withdraws it.
        recorded, own = self.pending or self._last_asked, optimizer.ask()
        assert recorded is not None
        if own is not recorded:
            given = recorded.x if applied is None else applied
            applied = self.space.parse(given, "applied", DataError, default=recorded.x)
            optimizer._run.recast(recorded.purpose)
        flags = {key: data.get(key, False) for key in ("unsafe", "later")}
        events = optimizer.tell(own, data["value"], applied=applied, **flags, **_beside(data))
        self.pending = None
        if optimizer.evaluations % GAIN_TRIALS == 0:
            self._take_stock()
        return events

    def amend(self, trial: Trial | int, data: Mapping[str, Any]) -> tuple[Event, ...]:
        outputs, unsafe = decode_values(data.get("outputs")), data.get("unsafe", False)
        events = self.optimizer.amend(trial, data["value"], outputs=outputs, unsafe=unsafe)
        is_only_a_record = "sensors" in data and data["value"] is None and not (outputs or unsafe)
        return () if is_only_a_record else events

    def late_outcome(self, trial_id: int, events: tuple[Event, ...]) -> dict[str, Any]:
        """What a late result has led to, as its entry records it."""
        breached = any(isinstance(each, LimitBreached) for each in events)
        data = {
            "ignored": is_refusal(events),
            "breached": breached,
            "is_breach": breached and trial_id not in self.breached,
            "events": _as_stored(events),
        }
        return {key: value for key, value in data.items() if value}

    def learn(self, data: Mapping[str, Any]) -> None:
        self.optimizer.learn(data["params"], data["value"], **_beside(data))
        self._asked_with = {}

    def relearn(self, readings: Iterable[Mapping[str, Any]]) -> None:
        self.optimizer.forget()
        self.pending = None
        for data in readings:
            self.learn(data)
        self._take_stock()

    def update(self, settings: Editable) -> None:
        recorded, own = self.pending, self.optimizer.pending
        current = editable(self.optimizer)
        self.optimizer.update(**{key: new for key, new in settings.items() if new != current[key]})
        self._take_settings()
        self._take_stock()
        if recorded is not None and recorded is not own:
            # The optimizer cannot say whether a trial of an earlier release is still allowed.
            self.optimizer.notify_setpoint(recorded.x)
        self.pending = self.optimizer.pending

    def notify_setpoint(self, data: Mapping[str, Any]) -> None:
        self.optimizer.notify_setpoint(data["params"], time=data.get("time"))
        self.pending = None

    def _take_stock(self) -> None:
        gain = self.optimizer.gain
        is_known = gain and all(map(math.isfinite, (gain.value, gain.low, gain.high)))
        self.gain = plain(astuple(gain)) if gain and is_known else None
        self.response_time = plain(self.optimizer.response_time)

    def position(self, told: Mapping[str, Any]) -> dict[str, Any]:
        """Where in the run the reading `told` stands, as its entry records it."""
        optimizer = self.optimizer
        data: dict[str, Any] = {"step": optimizer.evaluations, "changes": optimizer.changes}
        if self.declared.declared:
            known = {name: value for name, value in optimizer.context.items() if value is not None}
            if known != told.get("context", {}):
                data["conditions"] = known
            outputs = self.declared.parse_outputs(decode_values(told.get("outputs")))
            if self.declared.breached(outputs):
                data["breached"] = True
        return data

    def outcome(self, told: Mapping[str, Any], events: tuple[Event, ...] = ()) -> dict[str, Any]:
        """The same, with what the reading has led to."""
        data = self.position(told)
        if (best := self.optimizer.best) and math.isfinite(best.value):
            data["best"] = {"value": best.value, "params": best.params}
        if self.gain:
            data["gain"] = self.gain
        if self.response_time is not None:
            data["response_time"] = self.response_time
        if self.follows_usual:
            data["usual"] = self.optimizer.usual
        if fallback := self.optimizer.fallback:
            data["fallback"] = fallback
        if events:
            data["events"] = _as_stored(events)
        return data

    def _take_ask(
        self, own: Trial, trial_id: int, asked_at: float, data: Mapping[str, Any]
    ) -> None:
        self.pending, self.asked_at = own, asked_at
        if (own.id, own.params, own.purpose) != (trial_id, data["params"], data["purpose"]):
            x = self.space.parse(data["params"], "params", DataError)
            self.pending = Trial(self.space, x, trial_id, Purpose(data["purpose"]))
            self.diverged = True
        self._last_asked = self.pending


def is_refusal(events: tuple[Event, ...]) -> bool:
    """Whether the events of an `amend` say that it was repeated, or came too late."""
    return any(isinstance(each, ReadingIgnored) and each.reason != WAS_WILD for each in events)


def _as_stored(events: tuple[Event, ...]) -> Any:
    return plain([event.to_dict() for event in events])


def _beside(data: Mapping[str, Any]) -> dict[str, Any]:
    """An entry's context, outputs and time, as arguments of `tell` and `learn`."""
    measured = {key: decode_values(data[key]) for key in ("context", "outputs") if key in data}
    return {**measured, "time": data.get("time")}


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
