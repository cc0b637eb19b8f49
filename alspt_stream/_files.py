"""The only I/O in the core: a JSON file, replaced whole or not at all."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from alspt_stream._errors import DataError

Location = str | os.PathLike[str]


def write_json(path: Location, data: Any) -> None:
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    # A fixed name, so that a killed process leaves nothing that the next write does not replace.
    draft = target.with_name(f".{target.name}.part")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump(data, file, allow_nan=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_json(path: Location) -> Any:
    try:
        # From bytes, json detects UTF-16 and byte-order marks itself.
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: the file is damaged, or is not JSON: {error}") from None
