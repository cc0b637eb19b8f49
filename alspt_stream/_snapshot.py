"""The snapshot format: a lasting part, and a strategy's working state under its own version."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from alspt_stream._errors import DataError, describe
from alspt_stream._hazards import Hazards
from alspt_stream._route import Leg, Whereabouts
from alspt_stream._storable import checksum, dump, load
from alspt_stream._strategies.base import Optimum
from alspt_stream._version import __version__

FORMAT = "alspt-stream snapshot"
VERSION = 1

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


def damaged(cause: object) -> DataError:
    return DataError(f"the snapshot is damaged: {cause}. Restore a backup, or start afresh")


def pack(
    definition: dict[str, Any], progress: Progress, version: int, state: Any
) -> dict[str, Any]:
    # Some JSON stores round large integers and reorder keys, hence the text and the list.
    params = [[name, param] for name, param in definition["params"].items()]
    stored = definition | {"seed": str(definition["seed"]), "params": params}
    lasting = {"definition": stored, **dump(progress)}
    return {
        "format": FORMAT,
        "version": VERSION,
        "release": __version__,
        "lasting": _sealed(lasting),
        "working": {"version": version, **_sealed(dump(state))},
    }


def unpack_lasting(snapshot: object) -> tuple[dict[str, Any], Progress]:
    """The arguments that built the optimizer, and how far it had come."""
    if not isinstance(snapshot, Mapping) or snapshot.get("format") != FORMAT:
        raise DataError(f"this is not a snapshot, or a damaged one: its 'format' is not {FORMAT!r}")
    version = _version(snapshot, "its 'version'")
    if version > VERSION:
        raise DataError(
            f"the snapshot has format version {version}, newer than the {VERSION} that release "
            f"{__version__} reads. Upgrade alspt-stream"
        )
    lasting = _opened(snapshot, "lasting")
    stored = lasting["definition"]
    definition = {**stored, "seed": int(stored["seed"]), "params": dict(stored["params"])}
    return definition, _load(Progress, lasting)


def unpack_working(snapshot: Mapping[str, Any], version: int, kind: type[State]) -> State | None:
    """The strategy's state, or None when another version of the strategy wrote it."""
    state = _opened(snapshot, "working")
    written = _version(snapshot["working"], "the 'version' of its 'working' part")
    return _load(kind, state) if written == version else None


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
