"""The snapshot format: a lasting part, and a strategy's working state under its own version."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import ValidationError

from alspt_stream._errors import DataError, describe
from alspt_stream._gain.baseline import Baseline
from alspt_stream._model.readings import History
from alspt_stream._model.screen import Screen
from alspt_stream._run.choosing import ChoosingRun, ModeState, begin
from alspt_stream._run.clock import Clock
from alspt_stream._run.ledger import TrialLedger
from alspt_stream._run.migration import migrated
from alspt_stream._run.route import Leg, Whereabouts
from alspt_stream._run.run import Run
from alspt_stream._run.setup import Setup
from alspt_stream._safety.hazards import Hazards
from alspt_stream._safety.leash import Leash
from alspt_stream._storable import Array, checksum, dump, load
from alspt_stream._strategies.base import Optimum
from alspt_stream._version import __version__

FORMAT = "alspt-stream snapshot"
VERSION = 3

State = TypeVar("State")


@dataclass(slots=True)
class Progress:
    """The optimizer's own state. Every later release must be able to read these fields."""

    issued: int
    evaluations: int
    changes: int
    pending: Leg | None
    answers_goal: bool
    latest: Optimum | None
    whereabouts: Whereabouts
    hazards: Hazards | None
    best: Optimum | None
    optima: list[Optimum]
    context: Array
    asked_context: Array
    baseline: Baseline | None
    clock: Clock
    usual: Array | None
    leash: Leash
    screen: Screen
    history: History
    slow: bool
    inherited: bool
    ledger: TrialLedger = field(default_factory=TrialLedger)
    standing: ModeState | None = None


def damaged(cause: object) -> DataError:
    return DataError(f"the snapshot is damaged: {cause}. Restore a backup, or start afresh")


def pack(run: Run) -> dict[str, Any]:
    where, definition = run.route.state, run.setup.definition()
    progress = Progress(
        run.issued,
        run.evaluations,
        run.changes,
        run.leg,
        run.leg is not None and run.leg is where.goal,
        run.latest and Optimum(*run.latest),
        where,
        run.domain.hazards,
        run.unchecked_best(),
        run.unchecked_optima(),
        run.context,
        run.asked_context,
        run.baseline,
        run.clock,
        run.usual,
        run.domain.leash,
        run.screen,
        run.history,
        run.strategy.slow,
        run.inherited is not None,
        run.ledger,
        run.standing if isinstance(run, ChoosingRun) else None,
    )
    # Some JSON stores round large integers and reorder keys, hence the text and the lists.
    ordered = {key: [*map(list, definition[key].items())] for key in ("params", "limits")}
    stored = definition | ordered | {"seed": str(definition["seed"])}
    return {
        "format": FORMAT,
        "version": VERSION,
        "release": __version__,
        "lasting": _sealed({"definition": stored, **dump(progress)}),
        "working": {"version": run.strategy.version, **_sealed(dump(run.strategy.state))},
    }


def unpack(snapshot: Any) -> Run:
    lasting = _lasting(snapshot)
    stored, progress = lasting["definition"], _load(Progress, lasting)
    ordered = {key: dict(stored[key]) for key in ("params", "limits")}
    run = begin(Setup(**stored | ordered | {"seed": int(stored["seed"])}))
    run.issued = progress.issued
    run.evaluations = progress.evaluations
    run.changes = progress.changes
    run.domain.hazards = progress.hazards
    run.context, run.asked_context = progress.context, progress.asked_context
    run.baseline, run.route.state = progress.baseline, progress.whereabouts
    run.clock, run.domain.leash, run.screen = progress.clock, progress.leash, progress.screen
    run.history, run.ledger = progress.history, progress.ledger
    run.strategy = run.first_strategy()
    if isinstance(run, ChoosingRun) and progress.standing is not None:
        run.resume(progress.standing)
    if progress.usual is not None:
        run.usual = progress.usual
        run.set_usual(run.last_usual())
    if progress.latest is not None:
        run.latest = progress.latest.point, progress.latest.value
    if leg := progress.whereabouts.goal if progress.answers_goal else progress.pending:
        run.issue(leg)
    working, afresh = _opened(snapshot, "working"), 0
    if _version(snapshot["working"], "the 'version' of its 'working' part") == run.strategy.version:
        run.strategy.state = _load(type(run.strategy.state), working)
    elif afresh := run.issued or len(run.history):
        _start_strategy_afresh(run, progress)
    if progress.best is not None and (afresh or progress.inherited):
        run.inherited = progress.best, progress.optima
    return run


def _start_strategy_afresh(run: Run, progress: Progress) -> None:
    where = run.route.state
    where.goal = None
    here = None if where.position is None else run.setup.space.to_point(where.position)
    start = here if progress.best is None else progress.best.point
    run.strategy = run.new_strategy(start, progress.optima) if run.issued else run.first_strategy()
    if len(run.history):
        run.strategy.relearn(slow=progress.slow)
    run.expect()


def _lasting(snapshot: object) -> dict[str, Any]:
    """The lasting part, in the form of the current version."""
    if not isinstance(snapshot, Mapping) or snapshot.get("format") != FORMAT:
        raise DataError(f"this is not a snapshot, or a damaged one: its 'format' is not {FORMAT!r}")
    version = _version(snapshot, "its 'version'")
    if version > VERSION:
        raise DataError(
            f"the snapshot has format version {version}, newer than the {VERSION} that release "
            f"{__version__} reads. Upgrade alspt-stream"
        )
    try:
        return migrated(_opened(snapshot, "lasting"), _opened(snapshot, "working"), version)
    except ValidationError as error:
        raise damaged(describe(error)) from None


def _version(part: Mapping[str, Any], name: str) -> int:
    version: Any = part.get("version")
    # A store that holds all numbers as doubles gives 1.0 back.
    if type(version) not in (int, float) or version < 1 or version % 1 != 0:
        raise damaged(f"{name} is {version!r}")
    return int(version)


def _sealed(data: Any) -> dict[str, Any]:
    return {"checksum": checksum(data), "data": data}


def _opened(snapshot: Mapping[str, Any], part: str) -> Any:
    try:
        data = snapshot[part]["data"]
        intact = snapshot[part]["checksum"] == checksum(data)
    except (KeyError, TypeError, ValueError, RecursionError):
        raise damaged(f"its {part!r} part is missing or incomplete") from None
    if not intact:
        raise damaged(f"its {part!r} part does not match its checksum")
    return data


def _load(kind: type[State], data: Any) -> State:
    try:
        return load(kind, data)
    except ValidationError as error:
        raise damaged(describe(error)) from None
