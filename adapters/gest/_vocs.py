"""A VOCS as the arguments of an `Optimizer`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gest_api.vocs import (
    VOCS,
    ContextualVariable,
    ContinuousVariable,
    MaximizeObjective,
    MinimizeObjective,
)

from alspt_stream import UsageError
from alspt_stream._checks import as_number
from alspt_stream._errors import suggest
from alspt_stream._optimizer import Direction


def check_vocs(vocs: object) -> None:
    if not isinstance(vocs, VOCS):
        raise UsageError(f"vocs: give a gest_api.vocs.VOCS, not {vocs!r}")
    direction_of(vocs)
    params_of(vocs, {})


def direction_of(vocs: VOCS) -> Direction:
    if len(vocs.objectives) != 1:
        raise UsageError(f"objectives: give exactly one, not {len(vocs.objectives)}")
    [(name, objective)] = vocs.objectives.items()
    if isinstance(objective, MaximizeObjective):
        return "maximize"
    if isinstance(objective, MinimizeObjective):
        return "minimize"
    raise UsageError(f"objective {name!r}: give MAXIMIZE or MINIMIZE")


def params_of(vocs: VOCS, max_move: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    for name in max_move.keys() - vocs.variables.keys():
        raise UsageError(f"max_move: unknown variable {name!r}; {suggest(name, vocs.variables)}")
    return {
        name: {**_range(name, variable), "max_move": max_move.get(name)}
        for name, variable in vocs.variables.items()
    }


def start_of(vocs: VOCS) -> dict[str, float] | None:
    defaults = {name: variable.default_value for name, variable in vocs.variables.items()}
    return None if None in defaults.values() else defaults


def _range(name: str, variable: Any) -> dict[str, float]:
    if isinstance(variable, ContextualVariable):
        raise UsageError(f"variable {name!r} is contextual; list it as an observable instead")
    kind = _kind(name, variable.dtype)
    if isinstance(variable, ContinuousVariable):
        low, high = variable.domain
        if kind == "f":
            return {"low": low, "high": high}
        return {"low": np.ceil(low), "high": np.floor(high), "step": 1}
    numbers = sorted(n for value in variable.values if (n := as_number(value)) is not None)
    if len(numbers) == len(variable.values) > 1:
        low, high = numbers[0], numbers[-1]
        step = float(f"{(high - low) / (len(numbers) - 1):.12g}")
        if np.allclose(np.diff(numbers), step, rtol=1e-9, atol=0):
            return {"low": low, "high": high, "step": step}
    raise UsageError(
        f"variable {name!r}: discrete values must be two or more evenly spaced numbers"
    )


def _kind(name: str, dtype: Any) -> str:
    """numpy's letter for a float or an integer."""
    try:
        kind: str = np.dtype(dtype).kind
    except TypeError:
        kind = "?"
    if kind not in "fiu":
        raise UsageError(f"variable {name!r} has dtype {dtype!r}; give single floats or integers")
    return kind
