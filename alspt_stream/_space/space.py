"""Converts between the caller's units and the unit cube in which strategies work.

Throughout the core, `x` is a setpoint in the caller's units and `point` is one in the unit cube.
Neither is ever changed in place.
"""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from alspt_stream._checks import as_number
from alspt_stream._errors import AlsptError, suggest
from alspt_stream._space.choice import Choice, not_among
from alspt_stream._space.param import Param
from alspt_stream._storable import Array

# A mapping holds the value of a choice, and a sequence its index or its name.
Setpoint = Mapping[str, Any] | Iterable[Any]

# Slack, in steps, for the rounding error of a quotient that should be whole.
GRID_SLACK = 1e-9
# A typed setpoint has fewer digits than this, and a drawn one almost never has.
TYPED_DIGITS = 9


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).normalize().as_tuple().exponent))


class Space:
    def __init__(self, params: Mapping[str, Param | Choice]) -> None:
        self.params = dict(params)
        self.choices = {name: each for name, each in params.items() if isinstance(each, Choice)}
        self.dimensions = len(params)
        self.axes = {
            name: Param(0, len(each.values) - 1, step=1) if isinstance(each, Choice) else each
            for name, each in params.items()
        }
        listed = list(self.axes.values())
        self.low = np.array([param.low for param in listed], dtype=float)
        self.high = np.array([param.high for param in listed], dtype=float)
        self.step = np.array([param.step or 0.0 for param in listed], dtype=float)
        self.max_move = np.array([param.max_move or math.inf for param in listed], dtype=float)
        self.max_probe = np.array([param.max_probe or math.inf for param in listed], dtype=float)
        self.tethered = bool(np.isfinite(self.max_probe).any())
        self.gridded = bool(self.step.any())
        self.limited = bool(np.isfinite(self.max_move).any())

        self._log = np.array([bool(param.log) for param in listed])
        self._any_log = bool(self._log.any())
        self._origin = self._scaled(self.low)
        self._span = self._scaled(self.high) - self._origin
        self._overshoots = bool((self._origin + self._span > self.high).any())
        self._grids = [
            (axis, float(p.low), p.step, max(_decimals(p.low), _decimals(p.step)))
            for axis, p in enumerate(listed)
            if p.step
        ]
        self._whole = [
            name
            for name, p in self.axes.items()
            if p.step and all(float(number).is_integer() for number in (p.low, p.high, p.step))
        ]
        size = np.maximum(np.abs(self.low), np.abs(self.high))
        self._typed = 10.0 ** np.clip(TYPED_DIGITS - np.ceil(np.log10(size)), -300, 300)

    def _scaled(self, x: Array) -> Array:
        return np.log(x, out=x.copy(), where=self._log) if self._any_log else x

    def to_point(self, x: Array) -> Array:
        inside = np.minimum(np.maximum(x, self.low), self.high)
        point: Array = np.minimum((self._scaled(inside) - self._origin) / self._span, 1.0)
        return point

    def to_x(self, point: Array) -> Array:
        """The nearest setpoint that the actuator can take."""
        x: Array = point * self._span
        x += self._origin
        if self._any_log:
            x = np.maximum(np.exp(x, out=x, where=self._log), self.low)
        if self._overshoots or self._any_log:
            x = np.minimum(x, self.high)
        return self.snap(x) if self.gridded else x

    def to_open_point(self, x: Array) -> Array:
        """As `to_point`, but not held to the cube. It is not finite where `x` has no logarithm."""
        with np.errstate(all="ignore"):
            point: Array = (self._scaled(x) - self._origin) / self._span
        return point

    def to_open_x(self, points: Array) -> Array:
        """The inverse of `to_open_point`, for one point or for rows of them."""
        x: Array = points * self._span + self._origin
        if self._any_log:
            np.exp(x, out=x, where=self._log)
        return x

    def to_xs(self, points: Array) -> Array:
        """As `to_x` within rounding, for rows of points at once."""
        xs: Array = np.minimum(np.maximum(self.to_open_x(points), self.low), self.high)
        for axis, origin, step, _ in self._grids:
            most = math.floor((self.high[axis] - origin) / step + GRID_SLACK)
            xs[:, axis] = origin + step * np.minimum(np.rint((xs[:, axis] - origin) / step), most)
        return xs

    def to_points(self, xs: Array) -> Array:
        """As `to_point`, for rows of setpoints within the bounds."""
        points: Array = (self._scaled(xs) - self._origin) / self._span
        return points

    def units_per_cube(self, x: Array) -> Array:
        """The slope of `to_x` at `x`."""
        slopes: Array = self._span * np.where(self._log, x, 1.0)
        return slopes

    def box(self, centre: Array, lengths: Array) -> tuple[Array, Array]:
        """The corners of what lies within `lengths` of `centre`, and within the bounds."""
        centre = np.minimum(np.maximum(centre, self.low), self.high)
        low, high = centre - lengths, centre + lengths
        stepless = self.step == 0  # the others are rounded to their grid
        low = np.where(stepless & (centre - low > lengths), np.nextafter(low, centre), low)
        high = np.where(stepless & (high - centre > lengths), np.nextafter(high, centre), high)
        return np.maximum(low, self.low), np.minimum(high, self.high)

    def to_typed_x(self, point: Array) -> Array:
        """As `to_x`, but a setpoint that came in as 0.3 goes out as 0.3, not one bit off."""
        x = self.to_x(point)
        typed = np.minimum(np.maximum(np.rint(x * self._typed) / self._typed, self.low), self.high)
        return np.where((self.to_point(typed) == point) & (self.step == 0), typed, x)

    def snap(self, x: Array, low: Array | None = None, high: Array | None = None) -> Array:
        """The nearest setpoint on the grid, between `low` and `high` when they are given."""
        low = self.low if low is None else low
        high = self.high if high is None else high
        snapped: Array = np.minimum(np.maximum(x, low), high)
        for axis, origin, step, decimals in self._grids:
            least = math.ceil((low[axis] - origin) / step - GRID_SLACK)
            most = math.floor((high[axis] - origin) / step + GRID_SLACK)
            count = min(max(round((snapped[axis] - origin) / step), least), most)
            value = round(origin + count * step, decimals)
            snapped[axis] = min(max(value, origin), self.high[axis])
        return snapped

    def toward(self, position: Array, goal: Array) -> Array:
        """`goal` itself if `max_move` allows it, else the next setpoint on the straight way."""
        position = np.minimum(np.maximum(position, self.low), self.high)
        allowed = self.max_move + GRID_SLACK * self.step
        moves = float((np.abs(goal - position) / allowed).max())
        if moves <= 1:
            return goal
        low = np.maximum(position - self.max_move, self.low)
        high = np.minimum(position + self.max_move, self.high)
        x = self.snap(position + (goal - position) / moves, low, high)
        rounded_over = (np.abs(x - position) > allowed) & (self.step == 0)
        return np.where(rounded_over, np.nextafter(x, position), x)

    def in_cube(self, lengths: Array, point: Array) -> Array:
        """Lengths in the caller's units, as lengths in the unit cube near `point`."""
        if self._any_log:
            ratios = lengths / np.where(self._log, self.to_x(point), 1.0)
            lengths = np.where(self._log, np.log1p(ratios), lengths)
        shares: Array = lengths / self._span
        return shares

    def to_params(self, x: Array) -> dict[str, Any]:
        params = dict(zip(self.params, x.tolist(), strict=True))
        for name in self._whole:
            params[name] = round(params[name])
        for name, choice in self.choices.items():
            params[name] = choice.values[params[name]]
        return params

    def parse(
        self, given: Any, field: str, error: type[AlsptError], default: Array | None = None
    ) -> Array:
        """Check a caller's setpoint. With a `default`, a mapping may leave names out."""
        names = list(self.params)
        if isinstance(given, Mapping):
            for name in given.keys() - names:
                raise error(f"{field}: unknown parameter {name!r}; {suggest(name, names)}")
            known = {} if default is None else dict(zip(names, default.tolist(), strict=True))
            merged = {**known, **given}
            for name in self.choices.keys() & given.keys():
                merged[name] = self._index(name, given[name], field, error)
            if missing := [name for name in names if name not in merged]:
                raise error(f"{field}: give a value for {', '.join(map(repr, missing))} too")
            values = [merged[name] for name in names]
        elif isinstance(given, list | tuple) or np.ndim(given) == 1:
            values = list(given)
            if len(values) != len(names):
                raise error(f"{field}: got {len(values)} values; give one each for {names}")
            for name, choice in self.choices.items():
                value = values[place := names.index(name)]
                if isinstance(value, str):
                    values[place] = self._index(name, value, field, error)
                elif as_number(value) not in range(len(choice.values)):
                    raise error(
                        f"{field}: a sequence holds the index of {name!r}, from 0 to "
                        f"{len(choice.values) - 1}, not {value!r}; use a mapping to give its value"
                    )
        else:
            raise error(f"{field}: give a mapping or a sequence of numbers, not {given!r}")
        numbers = [as_number(value) for value in values]
        for name, value, number in zip(names, values, numbers, strict=True):
            if number is None or not math.isfinite(number):
                raise error(f"{field}: {name!r} must be a finite number, not {value!r}")
        return np.array(numbers, dtype=float)

    def _index(self, name: str, value: object, field: str, error: type[AlsptError]) -> int:
        if (index := self.choices[name].index(value)) is None:
            raise error(f"{field}: {name!r} {not_among(self.choices[name], value)}")
        return index

    def name_outside(self, x: Array, slack: float = 0.0) -> str | None:
        """Words for the first value that lies outside its bounds by over `slack` of the range."""
        for (name, param), value in zip(self.axes.items(), x.tolist(), strict=True):
            room = slack * (param.high - param.low)
            if not param.low - room <= value <= param.high + room:
                return f"{name!r} is {value}, outside its bounds {param.low} to {param.high}"
        return None
