"""One parameter of a setpoint, and the ways in which a caller may list them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from alspt_stream._checks import as_number
from alspt_stream._errors import UsageError, suggest
from alspt_stream._space.choice import Choice

# Past this, consecutive multiples of `step` are no longer distinct floats.
MAX_STEPS = 1e15
LENGTHS = ("step", "max_move", "max_probe")


@dataclass(frozen=True)
class Param:
    """The range of one parameter, and what its actuator can do.

    Attributes:
        low: The least value.
        high: The greatest value.
        step: The actuator's resolution. Values are `low + k * step`, and are ints when the
            bounds and the step are whole.
        log: Search on a logarithmic scale, for a range that spans decades.
        max_move: The most that the value may change from one trial to the next.
        max_probe: The farthest that a trial may lie from `best`.
    """

    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    max_move: float | None = None
    max_probe: float | None = None

    def __post_init__(self) -> None:
        for name in ("low", "high", *LENGTHS):
            given = getattr(self, name)
            if given is None and name in LENGTHS:
                continue
            number = as_number(given)
            if number is None or not math.isfinite(number):
                raise UsageError(f"{name} must be a finite number, not {given!r}")
            if number <= 0 and name in LENGTHS:
                raise UsageError(f"{name} must be above 0, not {given!r}; leave it out for none")
            object.__setattr__(self, name, given if type(given) is int else number)
        self._check_range()

    def _check_range(self) -> None:
        low, high, step = self.low, self.high, self.step
        if low > high:
            raise UsageError(f"the bounds are reversed: low {low} is above high {high}; swap them")
        if low == high:
            raise UsageError(f"the bounds are empty: low and high are both {low}; widen them")
        if not math.isfinite(float(high) - low):
            raise UsageError(f"the range from low {low} to high {high} is not finite; narrow it")
        if self.log not in (True, False):
            raise UsageError(f"log must be True or False, not {self.log!r}")
        if self.log and low <= 0:
            raise UsageError(f"log needs low above 0, not {low}; raise low or drop log")
        if step is None:
            return
        if step > (high - low) * (1 + 1e-9):
            raise UsageError(f"step {step} is wider than the range {low} to {high}; shrink it")
        if max(abs(low), abs(high)) / step > MAX_STEPS:
            raise UsageError(f"step {step} is finer than floats can hold here; leave it out")
        for name, length in (("max_move", self.max_move), ("max_probe", self.max_probe)):
            if length is not None and length < step:
                raise UsageError(f"{name} {length} is less than one step of {step}; raise it")


Bounds = Param | Choice | Sequence[float] | Mapping[str, Any]
Params = Mapping[str, Bounds] | Iterable[Bounds]


def name_params(params: Params) -> dict[str, Param | Choice]:
    if isinstance(params, Mapping):
        named = dict(params)
    elif isinstance(params, Iterable) and not isinstance(params, str):
        named = {f"x{index}": bounds for index, bounds in enumerate(params)}
    else:
        raise UsageError(f"params must map names to (low, high) or Param, not be {params!r}")
    if not named:
        raise UsageError("params is empty; give at least one, such as {'flow': (0, 5)}")
    return {name: _as_param(name, bounds) for name, bounds in named.items()}


def _as_param(name: object, bounds: Any) -> Param | Choice:
    if not isinstance(name, str) or not name:
        raise UsageError(f"a parameter's name must be text that is not empty, not {name!r}")
    if isinstance(bounds, Param | Choice):
        return bounds
    try:
        if isinstance(bounds, Mapping):
            kind = Choice if "values" in bounds else Param
            known = [field.name for field in fields(kind)]
            for key in bounds.keys() - known:
                raise UsageError(f"unknown key {key!r}; {suggest(key, known)}")
            return kind(**bounds)
        low, high = bounds
        return Param(low, high)
    except UsageError as error:
        raise UsageError(f"parameter {name!r}: {error}") from None
    except (TypeError, ValueError):
        raise UsageError(
            f"parameter {name!r}: bounds must be (low, high) or a Param, not {bounds!r}"
        ) from None
