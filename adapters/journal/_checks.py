"""Checks of what only a journal is given. The optimizer checks the rest."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from alspt_stream import AlsptError, DataError, Optimizer, Trial, UsageError
from alspt_stream._checks import check_reading
from alspt_stream.adapters.journal._state import plain


def is_trial(told: object, trial: Trial) -> bool:
    """Whether `told` is `trial` or its id."""
    if isinstance(told, Trial):
        return told is trial or told == trial
    return isinstance(told, Integral) and not isinstance(told, bool) and told == trial.id


def check_options(optimizer: object, keep: Any, flush_every: Any) -> None:
    if not isinstance(optimizer, Optimizer):
        raise UsageError(f"optimizer: give an Optimizer, not {optimizer!r}")
    if keep is not None and (not isinstance(keep, Integral) or isinstance(keep, bool) or keep < 1):
        raise UsageError(f"keep: give a whole number of trials above 0, or None, not {keep!r}")
    if not (isinstance(flush_every, Real) and float(flush_every) >= 0):
        raise UsageError(f"flush_every: give seconds, 0 or more, not {flush_every!r}")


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
