"""A VOCS as the arguments of an `Optimizer`."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from gest_api.vocs import (
    VOCS,
    BoundsConstraint,
    ContextualVariable,
    ContinuousVariable,
    DiscreteVariable,
    GreaterThanConstraint,
    LessThanConstraint,
    MaximizeObjective,
    MinimizeObjective,
)

from alspt_stream import Choice, UsageError
from alspt_stream._checks import as_number
from alspt_stream._errors import suggest
from alspt_stream._optimizer import Direction
from alspt_stream._space.sensors import MAX_LIMITS, Limit


def check_vocs(vocs: object) -> None:
    if not isinstance(vocs, VOCS):
        raise UsageError(f"vocs: give a gest_api.vocs.VOCS, not {vocs!r}")
    direction_of(vocs)
    params_of(vocs, {})
    for name in context_of(vocs):
        _kind(name, vocs.variables[name].dtype)


def direction_of(vocs: VOCS) -> Direction:
    if len(vocs.objectives) != 1:
        raise UsageError(f"objectives: give exactly one, not {len(vocs.objectives)}")
    [(name, objective)] = vocs.objectives.items()
    if isinstance(objective, MaximizeObjective):
        return "maximize"
    if isinstance(objective, MinimizeObjective):
        return "minimize"
    raise UsageError(f"objective {name!r}: give MAXIMIZE or MINIMIZE")


def context_of(vocs: VOCS) -> list[str]:
    return [name for name, each in vocs.variables.items() if isinstance(each, ContextualVariable)]


def params_of(vocs: VOCS, max_move: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    if not (variables := _settable(vocs)):
        raise UsageError("variables: give at least one that is not contextual")
    for name in max_move.keys() - variables.keys():
        if name in vocs.variables:
            raise UsageError(f"max_move: {name!r} is contextual, so it is never moved")
        raise UsageError(f"max_move: unknown variable {name!r}; {suggest(name, variables)}")
    params = {name: _range(name, variable) for name, variable in variables.items()}
    for name, length in max_move.items():
        if "values" in params[name]:
            raise UsageError(f"max_move: {name!r} is a choice, which changes in one move")
        params[name]["max_move"] = length
    return params


def start_of(vocs: VOCS) -> dict[str, Any] | None:
    defaults = {name: variable.default_value for name, variable in _settable(vocs).items()}
    return None if None in defaults.values() else defaults


def limits_of(vocs: VOCS) -> dict[str, Limit]:
    """The constraints that can be modelled: ranges of outputs, as many as an optimizer takes."""
    ranges = ((name, _ends(each)) for name, each in vocs.constraints.items())
    usable = ((name, ends) for name, ends in ranges if any(end is not None for end in ends))
    outputs = ((name, ends) for name, ends in usable if name not in vocs.variables)
    return dict(islice(outputs, MAX_LIMITS))


def listed_values(vocs: VOCS, params: Mapping[str, Any]) -> dict[str, Any]:
    """`params`, with each discrete variable at the very value in its set, and not next to it."""
    return {
        name: min(variable.values, key=lambda listed: abs(float(listed) - value))
        if isinstance(variable := vocs.variables[name], DiscreteVariable)
        and not isinstance(value, str)
        else value
        for name, value in params.items()
    }


def _settable(vocs: VOCS) -> dict[str, Any]:
    context = context_of(vocs)
    return {name: variable for name, variable in vocs.variables.items() if name not in context}


def _ends(constraint: object) -> Limit:
    low, high = -math.inf, math.inf
    if isinstance(constraint, LessThanConstraint):
        high = constraint.value
    elif isinstance(constraint, GreaterThanConstraint):
        low = constraint.value
    elif isinstance(constraint, BoundsConstraint):
        low, high = constraint.range
    return (low if math.isfinite(low) else None), (high if math.isfinite(high) else None)


def _range(name: str, variable: Any) -> dict[str, Any]:
    """A `Param`, or a `Choice` of what is no even grid. A set has no order, so it is sorted."""
    listed = variable.values if isinstance(variable, DiscreteVariable) else ()
    if any(isinstance(value, str) for value in listed):
        return _choice(name, sorted(listed, key=str))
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
    return _choice(name, numbers if len(numbers) == len(listed) else list(listed))


def _choice(name: str, values: list[Any]) -> dict[str, Any]:
    try:
        return {"values": Choice(values).values}
    except UsageError as error:
        raise UsageError(f"variable {name!r}: {error}, or else evenly spaced numbers") from None


def _kind(name: str, dtype: Any) -> str:
    """numpy's letter for a float or an integer."""
    try:
        kind: str = np.dtype(dtype).kind
    except TypeError:
        kind = "?"
    if kind not in "fiu":
        raise UsageError(f"variable {name!r} has dtype {dtype!r}; give single floats or integers")
    return kind
