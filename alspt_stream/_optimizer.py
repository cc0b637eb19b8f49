"""The public state machine. It checks every call, and converts units and sign for a strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Integral
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np

from alspt_stream import _files, _snapshot
from alspt_stream._checks import check_reading
from alspt_stream._domain import Domain
from alspt_stream._errors import DataError, UsageError, suggest
from alspt_stream._events import (
    ChangeDetected,
    Event,
    LimitBreached,
    NoiseDetected,
    OptimumFound,
    ReadingFailed,
    ReadingIgnored,
)
from alspt_stream._param import Param, Params, name_params
from alspt_stream._route import Leg, Route
from alspt_stream._space import Setpoint, Space
from alspt_stream._storable import Array
from alspt_stream._strategies import STRATEGIES, settings_for
from alspt_stream._strategies.base import Optimum, Settings, Signal, Strategy
from alspt_stream._trial import Estimate, Trial

Direction = Literal["maximize", "minimize"]
SIGNS = {"maximize": 1.0, "minimize": -1.0}
# A read-back this far past a bound, as a share of the range, still counts as on the bound.
READ_BACK_SLACK = 0.01


class Optimizer:
    """Keeps a system at its best setpoint while that best keeps moving.

    >>> optimizer = Optimizer({"flow": (0, 5)}, start={"flow": 1.0}, seed=1)
    >>> for _ in range(300):
    ...     trial = optimizer.ask()
    ...     events = optimizer.tell(trial, -((trial.params["flow"] - 3) ** 2))
    >>> round(optimizer.best.params["flow"], 1)
    3.0

    A call that raises changes nothing. One optimizer serves one thread at a time.

    Args:
        params: Names to `(low, high)` or `Param`, or a sequence of those, named x0, x1, ...
        direction: Whether higher or lower readings are better.
        strategy: "live", "search" or "paper"; or its settings, as a model or as a mapping with
            a "name".
        start: Where the plant stands now. It is the first trial.
        seed: Makes the run repeatable. Without one, a seed is drawn.
    """

    def __init__(
        self,
        params: Params,
        *,
        direction: Direction = "maximize",
        strategy: str | Settings | Mapping[str, Any] = "live",
        start: Setpoint | None = None,
        seed: int | None = None,
    ) -> None:
        self._space = space = Space(name_params(params))
        if not isinstance(direction, str) or direction not in SIGNS:
            raise UsageError(f"direction: unknown name {direction!r}; {suggest(direction, SIGNS)}")
        if seed is not None and (not _is_whole(seed) or seed < 0):
            raise UsageError(f"seed: give a whole number from 0 up, not {seed!r}")
        self._start = None if start is None else space.parse(start, "start", UsageError)
        if self._start is not None and (outside := space.name_outside(self._start)):
            raise UsageError(f"start: {outside}; move it, or widen them")
        self._direction, self._sign = direction, SIGNS[direction]
        self._settings = settings_for(strategy)
        self._seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        self._domain = Domain(space)
        self._route = Route(space, self._domain, self._start)
        first = None if self._start is None else space.to_point(space.snap(self._start))
        self._strategy = self._new_strategy(first, ())
        self._issued = self._evaluations = self._changes = 0
        self._pending: Trial | None = None
        self._leg: Leg | None = None  # the pending trial, as the route gave it
        self._latest: tuple[Array, float] | None = None  # the last good reading since a change
        # The best and the archive of a snapshot whose strategy had to start afresh. They stand
        # until the next good reading.
        self._inherited: tuple[Optimum, list[Optimum]] | None = None

    def _new_strategy(self, start: Array | None, remembered: Sequence[Optimum]) -> Strategy:
        kind, rng = STRATEGIES[self._settings.name], np.random.default_rng(self._seed)
        return kind(self._settings, self._domain, rng, start, remembered)

    def ask(self) -> Trial:
        """The setpoint to apply next. It stays the same until it is told."""
        if self._pending is None:
            self._leg = leg = self._route.next_leg(self._strategy)
            self._issued += 1
            self._pending = Trial(self._space, leg[1], self._issued, leg[2])
        return self._pending

    def tell(
        self,
        trial_or_id: Trial | int,
        value: Any,
        *,
        applied: Setpoint | None = None,
        unsafe: bool = False,
    ) -> tuple[Event, ...]:
        """Take a trial's reading, and return what it brought about.

        Args:
            trial_or_id: A trial that was already told is ignored; one never issued raises.
            value: One number. None, NaN and ±inf are failed readings.
            applied: The setpoint really used. Names that it leaves out were applied as asked.
            unsafe: A limit was breached here. The reading, if any, is not used.
        """
        is_pending = trial_or_id is self._pending and trial_or_id is not None
        trial_id = self._issued if is_pending else self._check_id(trial_or_id)
        reading = check_reading(value)
        if unsafe is not False and not isinstance(unsafe, bool | np.bool_):
            raise UsageError(f"unsafe: give True or False, not {unsafe!r}")
        leg, space, where = self._leg, self._space, self._route.state
        if leg is None or trial_id != self._issued:
            return (ReadingIgnored(trial_id, "its trial was already told, or withdrawn"),)
        point, x, _ = leg
        events: tuple[Event, ...] = ()
        outside = None
        if applied is not None:
            x = space.parse(applied, "applied", DataError, default=x)
            if not np.array_equal(x, leg[1]):
                point, outside = space.to_point(x), space.name_outside(x, READ_BACK_SLACK)

        self._pending = self._leg = None
        self._evaluations += 1
        answers_goal = leg is where.goal
        if answers_goal:
            where.goal = None
        else:
            self._route.moved(x)
        where.position = x
        if unsafe:
            return self._breach(point, x, answers_goal)
        if reading is None or outside:
            if answers_goal:
                self._strategy.fail(point)
            if outside:
                return (ReadingIgnored(trial_id, f"the applied {outside}"),)
            return (ReadingFailed(trial_id),)

        reading *= self._sign
        self._latest, self._inherited, where.last_safe = (point, reading), None, x
        if (hazards := self._domain.hazards) is not None:
            hazards.add_safe(point)
            hazards.streak = 0
        if not answers_goal:
            self._strategy.observe_move(point, reading)
        elif findings := self._strategy.observe(point, reading):
            events = tuple(map(self._announce, findings))
        return events

    def _check_id(self, trial_or_id: object) -> int:
        trial_id: Any = trial_or_id.id if isinstance(trial_or_id, Trial) else trial_or_id
        if not _is_whole(trial_id):
            raise UsageError(f"trial: give a Trial or its id, not {trial_or_id!r}")
        if not 1 <= trial_id <= self._issued:
            raise UsageError(f"trial: id {trial_id} was never issued; tell what ask() returned")
        pending = self._pending if trial_id == self._issued else None
        if pending and isinstance(trial_or_id, Trial) and trial_or_id != pending:
            raise UsageError(f"trial: {trial_or_id} was issued by another optimizer")
        return int(trial_id)

    def _breach(self, point: Array, x: Array, answers_goal: bool) -> tuple[Event, ...]:
        strategy, abandoned = self._strategy, self._route.state.goal
        known = [strategy.best(), *strategy.optima()]
        self._route.breach(point, [self._domain.snap(each.point) for each in known if each])
        if answers_goal or abandoned is not None:
            strategy.fail(point)
        strategy.avoid()
        return (LimitBreached(self._issued, self._space.to_params(x)),)

    def _announce(self, finding: Signal | Optimum) -> Event:
        if isinstance(finding, Optimum):
            found = self._estimate(finding)
            return OptimumFound(self._issued, found.params, found.value)
        if finding is Signal.CHANGE:
            self._changes += 1
            self._domain.hazards = None
            return ChangeDetected(self._issued, self._changes)
        if finding is Signal.OUTLIER:
            return ReadingIgnored(self._issued, "a recheck shows that the one before was wild")
        return NoiseDetected(self._issued)

    def notify_change(self) -> None:
        """The world has changed. A pending trial stays, and is told as usual."""
        self._changes += 1
        self._domain.hazards = self._latest = self._inherited = self._route.state.goal = None
        self._strategy.notify_change()

    def notify_setpoint(self, setpoint: Setpoint) -> None:
        """The plant was put at `setpoint` outside any trial, say to keep it safe.

        A pending trial is withdrawn, and `max_move` counts from there.
        """
        self._route.state.position = self._space.parse(setpoint, "setpoint", UsageError)
        self._pending = self._leg = None

    @property
    def best(self) -> Estimate | None:
        """What to apply now. None until the first good reading, also after `notify_change`."""
        best = self._best()
        if best is None or self._domain.bars(best.point):
            best = self._latest and Optimum(*self._latest, uncertainty=None)
            if best is None or self._domain.bars(best.point):
                return None
        return self._estimate(best)

    @property
    def optima(self) -> tuple[Estimate, ...]:
        """The archive, the best first."""
        allowed = [each for each in self._optima() if not self._domain.bars(each.point)]
        return tuple(map(self._estimate, sorted(allowed, key=lambda each: -each.value)))

    def _best(self) -> Optimum | None:
        return self._inherited[0] if self._inherited else self._strategy.best()

    def _optima(self) -> list[Optimum]:
        return self._inherited[1] if self._inherited else self._strategy.optima()

    def _estimate(self, optimum: Optimum) -> Estimate:
        x, value = self._space.to_typed_x(optimum.point), self._sign * float(optimum.value)
        return Estimate(self._space, x, value, optimum.uncertainty)

    @property
    def changes(self) -> int:
        """The changes so far, detected or notified."""
        return self._changes

    @property
    def evaluations(self) -> int:
        """The trials told so far."""
        return self._evaluations

    @property
    def pending(self) -> Trial | None:
        """The trial that was asked for and is not told yet."""
        return self._pending

    @property
    def params(self) -> Mapping[str, Param]:
        return MappingProxyType(self._space.params)

    @property
    def direction(self) -> Direction:
        return self._direction

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def seed(self) -> int:
        return self._seed

    def definition(self) -> dict[str, Any]:
        """JSON-ready arguments, such that `Optimizer(**definition)` begins this run again."""
        return {
            "params": {name: asdict(param) for name, param in self._space.params.items()},
            "direction": self._direction,
            "strategy": self._settings.model_dump(),
            "start": None if self._start is None else self._start.tolist(),
            "seed": self._seed,
        }

    def snapshot(self) -> dict[str, Any]:
        """The whole state as JSON-ready data, for `restore`."""
        strategy, where = self._strategy, self._route.state
        progress = _snapshot.Progress(
            self._issued,
            self._evaluations,
            self._changes,
            self._leg,
            self._leg is not None and self._leg is where.goal,
            self._latest and Optimum(*self._latest),
            where,
            self._domain.hazards,
            self._best(),
            self._optima(),
        )
        return _snapshot.pack(self.definition(), progress, strategy.version, strategy.state)

    @classmethod
    def restore(cls, data: Mapping[str, Any]) -> Self:
        """Continue from a snapshot: bit for bit, unless the strategy has changed since."""
        definition, progress = _snapshot.unpack_lasting(data)
        self = cls(**definition)
        self._issued, self._evaluations = progress.issued, progress.evaluations
        self._changes, self._domain.hazards = progress.changes, progress.hazards
        if progress.latest is not None:
            self._latest = progress.latest.point, progress.latest.value
        self._route.state = where = progress.whereabouts
        self._leg = where.goal if progress.answers_goal else progress.pending
        if self._leg is not None:
            self._pending = Trial(self._space, self._leg[1], self._issued, self._leg[2])
        strategy = self._strategy
        state = _snapshot.unpack_working(data, strategy.version, type(strategy.state))
        if state is not None:
            strategy.state = state
        elif self._issued:
            where.goal = None
            here = None if where.position is None else self._space.to_point(where.position)
            start = here if progress.best is None else progress.best.point
            self._strategy = self._new_strategy(start, progress.optima)
        if progress.best is not None and self._strategy.best() is None:
            self._inherited = progress.best, progress.optima
        return self

    def save(self, path: _files.Location) -> None:
        """Write a snapshot. A crash leaves the old file or the new one, whole."""
        _files.write_json(path, self.snapshot())

    @classmethod
    def load(cls, path: _files.Location) -> Self:
        """Continue from a file that `save` wrote."""
        data = _files.read_json(path)
        try:
            return cls.restore(data)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)
