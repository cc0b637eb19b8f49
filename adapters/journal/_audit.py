"""Proof that a journal is as it was written, and that its optimizer would do the same again."""

import json
import math
import os
from contextlib import closing
from dataclasses import asdict, dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np

import alspt_stream
from alspt_stream import Optimizer, UsageError
from alspt_stream.adapters.journal._errors import damaged
from alspt_stream.adapters.journal._format import EntryRow, Kind, SnapshotRow
from alspt_stream.adapters.journal._state import State, ask_data, plain
from alspt_stream.adapters.journal._store import ReadOnlyStore, Store

Problem = Literal["altered", "differs"]


@dataclass(frozen=True, kw_only=True)
class Audit:
    """What `verify` found.

    Attributes:
        problem: "altered" if the file was changed after it was written; "differs" if it is
            intact, but a new optimizer does otherwise; else None.
        steps: The readings that were confirmed before any problem.
        trial: The id of the trial at which the problem lies, if it has one.
        digest: Covers every entry that was checked. Note it elsewhere, and a later audit up to
            the same step shows that no one has rewritten the digests along with the entries.
        message: All of this in plain words.
    """

    problem: Problem | None
    steps: int
    trial: int | None
    digest: str
    message: str

    @property
    def ok(self) -> bool:
        return self.problem is None

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}


def verify(path: str | os.PathLike[str], *, until: int | None = None) -> Audit:
    """Check every digest, and feed the recorded calls to a new optimizer, up to reading `until`."""
    with closing(ReadOnlyStore(Path(path))) as store:
        oldest = next(store.snapshots(), None)
        if oldest is None or not oldest.intact:
            message = "The journal was altered: the snapshot that it starts from has been changed."
            return Audit(problem="altered", steps=0, trial=None, digest="", message=message)
        if until is not None:
            _check_step("until", until, oldest)
        auditor = _Auditor(store, oldest)
        audit = auditor.run(math.inf if until is None else until)
        if audit.ok and until is not None and auditor.step < until:
            raise _past_the_end("until", until, auditor.step)
        return audit


def state_at(path: str | os.PathLike[str], step: int) -> Optimizer:
    """A new optimizer, in the state that the journal's had just after reading number `step`."""
    with closing(ReadOnlyStore(Path(path))) as store:
        intact = (snapshot for snapshot in store.snapshots() if snapshot.intact)
        if (start := next(intact, None)) is None:
            raise damaged(store.path, "it has no intact snapshot")
        _check_step("step", step, start)
        for snapshot in intact:
            if snapshot.step >= step:
                break
            start = snapshot
        optimizer = State.recover(store, start, until=step).optimizer
        if optimizer.evaluations < step:
            raise _past_the_end("step", step, optimizer.evaluations)
        return optimizer


class _Auditor:
    """One pass. After a difference it still checks digests, as an alteration matters more."""

    def __init__(self, store: Store, oldest: SnapshotRow) -> None:
        self._store = store
        self._state = State.from_snapshot(store, oldest)
        self._later = (snapshot for snapshot in store.snapshots() if snapshot.seq > oldest.seq)
        self._first_step = self.step = oldest.step
        self._chain = self._state.chain
        self._releases = {self._state.release}
        self._numpy = np.__version__
        self._confirmed = 0
        self._difference: Audit | None = None

    def run(self, until: float) -> Audit:
        seq, snapshot = self._state.seq, next(self._later, None)
        for row in self._store.entries(after=seq):
            if self.step >= until:
                return self._difference or self._confirmation()
            if row.seq != seq + 1:
                return self._altered(f"entry {seq + 1} is missing", None)
            if not row.follows(self._chain):
                what = {"tell": "the reading of trial", "ask": "the setpoint of trial"}
                name = f"{what[row.kind]} {row.trial}" if row.kind in what else "a record"
                return self._altered(
                    f"{name} (entry {row.seq}) is not as it was written", row.trial
                )
            seq, self._chain = row.seq, row.digest
            self.step += row.kind == Kind.TELL
            self._difference = self._difference or self._replay(row)
            if snapshot is not None and snapshot.seq == seq:
                if not snapshot.intact or json.loads(snapshot.data)["chain"] != self._chain.hex():
                    return self._altered(f"the snapshot after entry {seq} does not match", None)
                self._difference = self._difference or self._compare(snapshot)
                snapshot = next(self._later, None)
        if snapshot is not None and self.step < until:
            return self._altered(f"the entries from {seq + 1} on are missing", None)
        return self._difference or self._confirmation()

    def _replay(self, row: EntryRow) -> Audit | None:
        state = self._state
        entry, events = state.replay(row)
        if entry.kind == Kind.OPEN:
            self._releases.add(state.release)
            self._numpy = entry.data["numpy"]
        elif state.diverged:
            own = state.optimizer.ask()
            old, new = _described(entry.data), _described(ask_data(own))
            what = f"Trial {row.trial} differs: the journal has {old}, a new optimizer asks {new}."
            return self._differs(what, row.trial)
        elif entry.kind == Kind.TELL:
            for key, now in state.outcome(events).items() if self._same_release else ():
                if now != (was := entry.data.get(key)):
                    what = f"After trial {row.trial}, {key} differs: the journal has {was}"
                    return self._differs(f"{what}, a new optimizer has {now}.", row.trial)
            self._confirmed += 1
        return None

    def _compare(self, snapshot: SnapshotRow) -> Audit | None:
        stored = json.loads(snapshot.data)["optimizer"]
        if self._same_release and stored != plain(self._state.optimizer.snapshot()):
            what = f"The snapshot at reading {snapshot.step:,} differs from a new optimizer's."
            return self._differs(what, None)
        return None

    @property
    def _same_release(self) -> bool:
        """Only then are more than the trials compared: another release may store other fields."""
        return self._releases == {alspt_stream.__version__}

    def _altered(self, what: str, trial: int | None) -> Audit:
        return self._audit("altered", trial, f"The journal was altered: {what}.")

    def _differs(self, what: str, trial: int | None) -> Audit:
        if not self._same_release:
            why = f"{self._authors()}: its strategy may have changed since."
        elif self._numpy != np.__version__:
            why = f"It was written with numpy {self._numpy}, and this is {np.__version__}."
        else:
            why = "Another processor may round otherwise, or the digests were rewritten."
        return self._audit("differs", trial, f"{what} Every digest matches. {why}")

    def _confirmation(self) -> Audit:
        message = "Every digest matches, and a new optimizer asks for the same trials."
        if self._first_step:
            message += f" The journal begins after reading {self._first_step:,}."
        if not self._same_release:
            message += f" {self._authors()}."
        return self._audit(None, None, message)

    def _authors(self) -> str:
        others = ", ".join(sorted(self._releases - {alspt_stream.__version__}))
        return f"Another release ({others}) wrote it, and this is {alspt_stream.__version__}"

    def _audit(self, problem: Problem | None, trial: int | None, message: str) -> Audit:
        return Audit(
            problem=problem,
            steps=self._confirmed,
            trial=trial,
            digest=self._chain.hex(),
            message=f"{message} Readings confirmed: {self._confirmed:,}.",
        )


def _described(asked: dict[str, Any]) -> str:
    return f"{asked['params']} ({asked['purpose']})"


def _check_step(name: str, step: Any, oldest: SnapshotRow) -> None:
    if not isinstance(step, Integral) or isinstance(step, bool) or int(step) < oldest.step:
        since = ", where the journal's history begins" if oldest.step else ""
        raise UsageError(f"{name}: give a whole number from {oldest.step} up{since}, not {step!r}")


def _past_the_end(name: str, step: int, last: int) -> UsageError:
    return UsageError(f"{name}: the journal ends at reading {last}, before {step}; give less")
