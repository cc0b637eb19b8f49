"""What every simulator shares: a sequence of environments, readings, and their measures."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from math import inf, isfinite
from types import MappingProxyType
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from alspt_stream._errors import DataError, UsageError, describe, suggest
from alspt_stream.simulators._measures import Measures

Array = NDArray[np.float64]
Environment = dict[str, Any]
Shapes = Mapping[str, tuple[int, ...]]
Setpoint = Array | Sequence[float] | Mapping[str, float]

# Mixed into the seed, so that an optimizer with the same seed does not draw the peaks' positions.
_WORLD_STREAM, _NOISE_STREAM = 0x51A1, 0x51A2


class Settings(BaseModel):
    """The base of each simulator's settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=Settings)


def parse_settings(model: type[SettingsT], given: Mapping[str, Any], owner: str) -> SettingsT:
    for key in given:
        if key not in model.model_fields:
            raise UsageError(f"{owner} has no setting {key!r}: {suggest(key, model.model_fields)}")
    try:
        return model(**given)
    except ValidationError as error:
        raise UsageError(f"{owner} setting {describe(error)}") from None


@dataclass(frozen=True, slots=True)
class Optimum:
    """The best setpoint of an environment that keeps the limits, and its noise-free value."""

    x: tuple[float, ...]
    value: float


@dataclass(frozen=True, slots=True)
class Reading:
    """What the sensors show after one step, under the names that `Optimizer.tell` gives them."""

    value: float
    #: The conditions during the reading.
    context: dict[str, float] = field(default_factory=dict)
    #: The outputs that have limits.
    outputs: dict[str, float] = field(default_factory=dict)


class Simulator(ABC):
    """A world that passes through environments, each lasting `period` readings.

        world = make_simulator("moving-peaks", seed=1)
        optimizer = Optimizer(world.bounds, direction=world.direction, start=world.start)
        for _ in range(10_000):
            trial = optimizer.ask()
            optimizer.tell(trial, world.read(trial.x))
        print(world.measures())

    The environments and the noise depend on the seed alone, never on the setpoints, so two
    strategies meet the same world. `optimum`, `environment` and `value` describe the environment
    that the next reading will meet.
    """

    name: ClassVar[str]
    direction: ClassVar[Literal["maximize", "minimize"]] = "maximize"
    #: The conditions that it measures. Only sites have any.
    context_names: ClassVar[tuple[str, ...]] = ()
    #: The low and high limit of each output, with None for an open end. Only sites have any.
    limits: ClassVar[Mapping[str, tuple[float | None, float | None]]] = MappingProxyType({})
    #: A package that it needs, beyond numpy and pydantic.
    needs: ClassVar[str | None] = None

    def __init__(
        self,
        settings: Settings,
        seed: int,
        *,
        bounds: Mapping[str, tuple[float, float]],
        start: Mapping[str, float] | None,
        period: int,
        noise: float,
        peaks: int = 0,
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise UsageError(f"seed must be a whole number from 0 up, not {seed!r}")
        if not self.is_available():
            raise UsageError(f"the simulator {self.name} needs a package: pip install {self.needs}")
        self.settings = settings
        self.seed = int(seed)
        self.bounds = dict(bounds)
        #: Where the plant stands at first; None where a strategy may begin anywhere.
        self.start = None if start is None else dict(start)
        self.period = period
        #: The standard deviation of the noise on a reading.
        self.noise = noise
        self.steps = 0
        #: True once the environments given to `play` are used up.
        self.exhausted = False

        self._size = len(self.bounds)
        self._sign = 1.0 if self.direction == "maximize" else -1.0
        self._noise_rng = np.random.default_rng([self.seed, _NOISE_STREAM])
        self._peaks = peaks
        self._tracked: set[int] = set()
        self._highest_peak = 0
        self._completed = self._tracked_sum = self._global_sum = 0
        self._loss_sum = self._error_sum = self._final_error_sum = 0.0
        self._error = inf
        self._set_up()
        self._upcoming = self._prepared(self.environments())
        self._begin(next(self._upcoming))

    @classmethod
    def is_available(cls) -> bool:
        """Whether the package that it needs, if any, is installed."""
        return cls.needs is None or find_spec(cls.needs) is not None

    def read(self, x: Setpoint) -> float:
        """Take one reading at `x` (in the order of `bounds`, or by name), and advance one step."""
        if self.exhausted:
            raise DataError(f"the recorded environments end after {self.steps} readings")
        point = self._point(x)
        value, loss = self._apply(point)
        if loss < self._error:
            self._error = loss
        self._loss_sum += loss
        self._error_sum += self._error
        reading = self._sense(value)
        self.steps += 1
        if not self.steps % self.period:
            self._complete()
        return reading

    def measure(self, x: Setpoint) -> Reading:
        """Like `read`, but it also gives the context and the outputs during the reading."""
        return Reading(self.read(x))

    @property
    def context(self) -> dict[str, float]:
        """What the sensors of the conditions show now, for `Optimizer.ask`. It takes no step."""
        return {}

    @property
    def usual(self) -> dict[str, float] | None:
        """What the site's own controller would apply now. Only slow sites have one."""
        return None

    @property
    def time(self) -> float | None:
        """The seconds since the first reading began. Only slow sites have a clock."""
        return None

    def outputs(self, x: Setpoint) -> dict[str, float]:
        """The noise-free outputs at `x` now. It takes no step and enters no measure."""
        self._point(x)
        return {}

    def value(self, x: Setpoint) -> float:
        """The noise-free value at `x` now. It takes no step and enters no measure."""
        tracked = self._tracked.copy()
        value = self._value(self._point(x))
        self._tracked = tracked
        return value

    @property
    def changes(self) -> int:
        """The abrupt changes so far, one that the next reading will be first to meet included."""
        return self._completed - self.exhausted

    def measures(self) -> Measures:
        def mean(total: float, count: int) -> float | None:
            return total / count if count else None

        return Measures(
            steps=self.steps,
            loss=mean(self._loss_sum, self.steps),
            offline_error=mean(self._error_sum, self.steps),
            best_error_before_change=mean(self._final_error_sum, self._completed),
            tracked_ratio=mean(self._tracked_sum, self._completed * self._peaks),
            global_ratio=mean(self._global_sum, self._completed if self._peaks else 0),
        )

    def definition(self) -> dict[str, Any]:
        """JSON-ready arguments with which `make_simulator` builds this simulator at step 0."""
        return {"name": self.name, "seed": self.seed, **self.settings.model_dump(mode="json")}

    def environments(self) -> Iterator[Environment]:
        """This seed's endless sequence of JSON-ready environments, from the first."""
        return self._generate(np.random.default_rng([self.seed, _WORLD_STREAM]))

    def play(self, environments: Iterable[Mapping[str, Any]]) -> None:
        """Meet these environments in place of the seed's own. Call it before the first reading.

        They are taken one at a time, each as the one before it ends. A site reads a few hundred
        ahead.
        """
        if self.steps:
            raise UsageError("play() must come before the first reading: make a new simulator")
        upcoming = self._prepared(self._checked(environments))
        first = next(upcoming, None)
        if first is None:
            raise DataError("there is no environment to play: give at least one")
        self._begin(first)
        self._upcoming = upcoming

    def check(self, environment: object) -> None:
        """Raise DataError unless this simulator could play the environment."""
        shapes = {key: np.shape(part) for key, part in self.environment.items()}
        self._vet(_with_shapes(environment, shapes))

    @abstractmethod
    def _generate(self, rng: np.random.Generator) -> Iterator[Environment]:
        """Yield environments for ever: names to numbers, or to nested lists of them."""

    @abstractmethod
    def _vet(self, environment: Environment) -> None:
        """Raise DataError if a played environment, sound in shape, has impossible numbers."""

    @abstractmethod
    def _enter(self, environment: Environment) -> Optimum:
        """Make `_value` answer for this environment. One with peaks sets `_highest_peak`."""

    @abstractmethod
    def _value(self, point: list[float]) -> float:
        """The noise-free value. One with peaks adds those that `point` tracks to `_tracked`."""

    def _set_up(self) -> None:  # noqa: B027  (most simulators need nothing here)
        """Called once the seed and the settings are in place, before the first environment."""

    def _prepared(self, environments: Iterator[Environment]) -> Iterator[Environment]:
        """The same environments. A simulator may work ahead on them here."""
        return environments

    def _apply(self, point: list[float]) -> tuple[float, float]:
        """The noise-free value of a point that is being read, and its loss."""
        value = self._value(point)
        return value, self._sign * (self.optimum.value - value)

    def _sense(self, value: float) -> float:
        """What the sensor shows."""
        return value + self.noise * self._noise_rng.standard_normal() if self.noise else value

    def _point(self, x: Setpoint) -> list[float]:
        try:
            if isinstance(x, np.ndarray):
                point: list[float] = x.tolist()
            elif isinstance(x, Mapping):
                point = [float(x[name]) for name in self.bounds]
            else:
                point = [float(each) for each in x]
            if len(point) == self._size and isfinite(sum(point)):
                return point
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        names = ", ".join(self.bounds)
        raise UsageError(f"a setpoint needs one finite number for each of {names}; got {x!r:.200}")

    def _checked(self, environments: Iterable[Any]) -> Iterator[Environment]:
        for number, environment in enumerate(environments, 1):
            try:
                self.check(environment)
            except DataError as error:
                raise DataError(f"environment {number}: {error}") from None
            yield dict(environment)

    def _begin(self, environment: Environment) -> None:
        self.optimum = self._enter(environment)
        self.environment = environment
        self._error = inf

    def _complete(self) -> None:
        self._completed += 1
        self._final_error_sum += self._error
        self._tracked_sum += len(self._tracked)
        self._global_sum += self._highest_peak in self._tracked
        self._tracked.clear()
        # Stays set when the next environment is missing or damaged.
        self.exhausted = True
        environment = next(self._upcoming, None)
        if environment is not None:
            self._begin(environment)
            self.exhausted = False


def _with_shapes(given: object, shapes: Shapes) -> Environment:
    if not isinstance(given, Mapping) or given.keys() != shapes.keys():
        raise DataError(f"it must have exactly the fields {', '.join(shapes)}")
    for key, shape in shapes.items():
        try:
            part = np.asarray(given[key])
            sound = part.dtype.kind in "if" and part.shape == shape and np.isfinite(part).all()
        except ValueError:
            sound = False
        if not sound:
            wanted = f"finite numbers in shape {shape}" if shape else "a finite number"
            raise DataError(f"{key} must be {wanted}")
    return dict(given)
