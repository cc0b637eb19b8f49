"""Proof that a journal is as it was written, and that its optimizer would do the same again."""

import json
import math
import os
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from alspt_stream import Optimizer, UsageError
from alspt_stream.adapters._core import is_whole
from alspt_stream.adapters.journal._errors import damaged
from alspt_stream.adapters.journal._format import EntryRow, Kind, SnapshotRow
from alspt_stream.adapters.journal._state import Author, JournalState, ask_data, plain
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
        optimizer = JournalState.recover(store, start, until=step).optimizer
        if optimizer.evaluations < step:
            raise _past_the_end("step", step, optimizer.evaluations)
        return optimizer


class _Auditor:
    """One pass. After a difference it still checks digests, as an alteration matters more.

    What an earlier release wrote cannot always be done again. If this release has carried such a
    journal on, the replay begins anew at the snapshot that it took on first opening it.
    """

    def __init__(self, store: Store, oldest: SnapshotRow) -> None:
        self._store = store
        self._begin(oldest)
        self._later = (snapshot for snapshot in store.snapshots() if snapshot.seq > oldest.seq)
        self._first_step = self.step = oldest.step
        self._chain = self._state.chain
        self._numpy = np.__version__
        self._confirmed = 0
        self._difference: Audit | None = None
        self._replayed_from = 0  # if above 0, only digests were checked up to this reading

    def _begin(self, snapshot: SnapshotRow) -> None:
        store = self._store
        self._state = JournalState.from_snapshot(store.path, snapshot, store.counts_at(snapshot))
        self._state.diverged = False  # Its pending trial may be an earlier release's.
        self._author = Author.current(self._state.optimizer)
        self._authors = {self._state.author}

    def run(self, until: float) -> Audit:
        seq, snapshot = self._state.seq, next(self._later, None)
        for row in self._store.entries(after=seq):
            if self.step >= until:
                return self._difference or self._confirmation()
            if row.seq != seq + 1:
                return self._altered(f"entry {seq + 1} is missing", None)
            if not row.follows(self._chain):
                what = {"tell": "the reading of trial", "ask": "the setpoint of trial"}
                what["amend"] = "a late result of trial"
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
                if not self._same_release and Author.of(json.loads(snapshot.data)) == self._author:
                    self._take_over(snapshot)
                self._difference = self._difference or self._compare(snapshot)
                snapshot = next(self._later, None)
        if snapshot is not None and self.step < until:
            return self._altered(f"the entries from {seq + 1} on are missing", None)
        return self._difference or self._confirmation()

    def _take_over(self, snapshot: SnapshotRow) -> None:
        if self._difference:
            self._difference, self._replayed_from = None, snapshot.step
        self._begin(snapshot)

    def _replay(self, row: EntryRow) -> Audit | None:
        state = self._state
        entry, events = state.replay(row)
        if entry.kind == Kind.OPEN:
            self._authors.add(state.author)
            self._numpy = entry.data["numpy"]
        elif state.diverged:
            own = state.optimizer.ask()
            old, new = _described(entry.data), _described(ask_data(own))
            what = f"Trial {row.trial} differs: the journal has {old}, a new optimizer asks {new}."
            return self._differs(what, row.trial)
        elif entry.kind in (Kind.TELL, Kind.LEARN, Kind.AMEND):
            if entry.kind == Kind.AMEND:
                outcome = {"events": state.late_outcome(row.trial or 0, events).get("events")}
            else:
                outcome = state.outcome(entry.data, events)
            for key, now in outcome.items() if self._same_release else ():
                if now != (was := entry.data.get(key)):
                    after = f"trial {row.trial}" if row.trial else f"entry {row.seq}"
                    what = f"After {after}, {key} differs: the journal has {was}"
                    return self._differs(f"{what}, a new optimizer has {now}.", row.trial)
            self._confirmed += entry.kind == Kind.TELL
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
        return self._authors == {self._author}

    def _altered(self, what: str, trial: int | None) -> Audit:
        return self._audit("altered", trial, f"The journal was altered: {what}.")

    def _differs(self, what: str, trial: int | None) -> Audit:
        if not self._same_release:
            why = f"{self._others()}: its strategy may have changed since."
        elif self._numpy != np.__version__:
            why = f"It was written with numpy {self._numpy}, and this is {np.__version__}."
        else:
            why = "Another processor may round otherwise, or the digests were rewritten."
        return self._audit("differs", trial, f"{what} Every digest matches. {why}")

    def _confirmation(self) -> Audit:
        message = "Every digest matches, and a new optimizer asks for the same trials."
        if self._first_step:
            message += f" The journal begins after reading {self._first_step:,}."
        if self._replayed_from:
            message += (
                f" Up to reading {self._replayed_from:,}, an earlier release chose the trials, "
                "so there only the digests were checked."
            )
        if not self._same_release:
            message += f" {self._others()}."
        return self._audit(None, None, message)

    def _others(self) -> str:
        releases = {author.release for author in self._authors - {self._author}}
        if releases == {self._author.release}:
            return f"Another build of release {self._author.release} wrote it"
        others = ", ".join(sorted(releases))
        return f"Another release ({others}) wrote it, and this is {self._author.release}"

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
    if not is_whole(step) or int(step) < oldest.step:
        since = ", where the journal's history begins" if oldest.step else ""
        raise UsageError(f"{name}: give a whole number from {oldest.step} up{since}, not {step!r}")


def _past_the_end(name: str, step: int, last: int) -> UsageError:
    return UsageError(f"{name}: the journal ends at reading {last}, before {step}; give less")
