"""Checks of what a journal is given, which also bring it into the form that is stored."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from alspt_stream import AlsptError, DataError, Optimizer, Trial, UsageError
from alspt_stream.adapters._core import (
    Array,
    Measured,
    Sensors,
    Setpoint,
    Space,
    check_reading,
    check_time,
    is_whole,
)
from alspt_stream.adapters.journal._format import encode_values
from alspt_stream.adapters.journal._state import plain


def is_trial(told: object, trial: Trial) -> bool:
    """Whether `told` is `trial` or its id."""
    if isinstance(told, Trial):
        return told is trial or told == trial
    return is_whole(told) and told == trial.id


def check_options(optimizer: object, keep: Any, flush_every: Any) -> None:
    if not isinstance(optimizer, Optimizer):
        raise UsageError(f"optimizer: give an Optimizer, not {optimizer!r}")
    if keep is not None and (not is_whole(keep) or keep < 1):
        raise UsageError(f"keep: give a whole number of trials above 0, or None, not {keep!r}")
    if not (isinstance(flush_every, Real) and float(flush_every) >= 0):
        raise UsageError(f"flush_every: give seconds, 0 or more, not {flush_every!r}")


def check_measured(
    declared: Sensors,
    context: Measured | None,
    outputs: Measured | None = None,
    sensors: Measured | None = None,
) -> dict[str, Any]:
    """What was measured beside a reading, under the keys of its entry. Gaps are left out."""
    data: dict[str, Any] = {}
    if context is not None:
        values = declared.parse_context(context, declared.no_context).tolist()
        data["context"] = encode_values(declared.context_names, values)
    if outputs is not None:
        data["outputs"] = encode_values(declared.limits, declared.parse_outputs(outputs).tolist())
    if sensors:
        data["sensors"] = check_sensors(sensors)
    return {key: values for key, values in data.items() if values}


def check_setpoint(
    space: Space, given: Setpoint, field: str, error: type[AlsptError], default: Array | None = None
) -> dict[str, Any]:
    """A caller's setpoint by name. A choice has its value, and no number is rounded to the grid."""
    x = space.parse(given, field, error, default)
    named = dict(zip(space.params, x.tolist(), strict=True))
    return named | {name: each.values[round(named[name])] for name, each in space.choices.items()}


def check_moment(time: object) -> dict[str, float]:
    """The caller's time under the key of its entry, if one was given."""
    seconds = check_time(time)
    return {} if seconds is None else {"time": seconds}


def check_usual(space: Space, usual: Setpoint | None) -> dict[str, dict[str, Any]]:
    """The same for `usual`. A name that was left out stays out, and so keeps its last value."""
    if usual is None:
        return {}
    whole = check_setpoint(space, usual, "usual", DataError, np.zeros(len(space.params)))
    given = usual if isinstance(usual, Mapping) else whole
    return {"usual": {name: value for name, value in whole.items() if name in given}}


def check_count(count: Any) -> int:
    if not is_whole(count) or count < 0:
        raise UsageError(f"count: give a whole number from 0 up, not {count!r}")
    return min(int(count), sys.maxsize - 1)


def check_sensors(sensors: Mapping[str, object]) -> dict[str, float | None]:
    if not isinstance(sensors, Mapping):
        raise UsageError(f"sensors: give a mapping of names to numbers, not {sensors!r}")
    checked = {}
    for name, value in sensors.items():
        try:
            checked[str(name)] = check_reading(value)
        except AlsptError as error:
            raise DataError(f"sensor {name!r}: {error}") from None
    return checked


def check_json(values: dict[str, object]) -> dict[str, Any]:
    try:
        checked: dict[str, Any] = plain(values)
    except (TypeError, ValueError, RecursionError) as error:
        raise UsageError(f"{', '.join(values)}: give text, numbers or lists ({error})") from None
    return checked
