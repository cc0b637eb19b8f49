"""Turns state held in dataclasses into JSON-ready data and back, bit for bit."""

import base64
import json
import math
import zlib
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, TypeAdapter

State = TypeVar("State")


def _load_array(data: dict[str, Any]) -> NDArray[Any]:
    flat = np.frombuffer(base64.b64decode(data["bytes"]), dtype=data["dtype"])
    return flat.reshape([*map(int, data["shape"])], order=data["order"]).copy(order="K")


def _dump_array(array: NDArray[Any]) -> dict[str, Any]:
    # The memory order is kept because it decides the rounding of matrix products.
    order: Any = "F" if np.isfortran(array) else "C"
    text = base64.b64encode(array.tobytes(order)).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "order": order, "bytes": text}


def _load_generator(data: dict[str, str]) -> np.random.Generator:
    state, inc, has_uint32, uinteger = (int(word, 16) for word in data["pcg64"].split())
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": inc},
        "has_uint32": has_uint32,
        "uinteger": uinteger,
    }
    return np.random.Generator(bits)


def _dump_generator(rng: np.random.Generator) -> dict[str, str]:
    # As text, since most JSON readers round integers of 128 bits.
    bits = rng.bit_generator.state
    words = bits["state"]["state"], bits["state"]["inc"], bits["has_uint32"], bits["uinteger"]
    return {"pcg64": " ".join(f"{word:x}" for word in words)}


# Annotate the fields of a state with these two, and `load` can rebuild them.
Array = Annotated[NDArray[Any], PlainValidator(_load_array)]
Random = Annotated[np.random.Generator, PlainValidator(_load_generator)]


def dump(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray):
        return _dump_array(value)
    if isinstance(value, np.generic):
        return dump(value.item())
    if isinstance(value, list | tuple):
        return [dump(item) for item in value]
    if isinstance(value, np.random.Generator):
        return _dump_generator(value)
    if is_dataclass(value):
        return {field.name: dump(getattr(value, field.name)) for field in fields(value)}
    return value


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def load(kind: type[State], data: Any) -> State:
    key: type = kind
    state: State = _adapter(key).validate_python(data)
    return state


def checksum(data: Any) -> str:
    """Unaffected by a JSON store that reorders keys, writes 1.0 as 1, or -0.0 as 0."""
    floats = json.loads(json.dumps(data), parse_int=_plain_float, parse_float=_plain_float)
    return f"{zlib.crc32(json.dumps(floats, sort_keys=True).encode()):08x}"


def _plain_float(text: str) -> float:
    return float(text) + 0.0
