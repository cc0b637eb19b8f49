"""`suggest` and `ingest`, in terms of `ask` and `tell`."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from numbers import Real
from reprlib import repr as brief
from typing import Any, NamedTuple

import numpy as np

from alspt_stream import DataError, Optimizer, Rule, Settings, UsageError
from alspt_stream._checks import Time, as_number, check_time
from alspt_stream._space.space import Space
from alspt_stream.adapters._extras import needs_extra

with needs_extra("gest"):
    from gest_api.generator import Generator
    from gest_api.vocs import VOCS

    from alspt_stream.adapters.gest._vocs import (
        check_vocs,
        context_of,
        direction_of,
        limits_of,
        listed_values,
        params_of,
        start_of,
    )


class _Result(NamedTuple):
    id: int | None
    setpoint: list[float]
    value: float | None
    unsafe: bool
    context: dict[str, float]
    outputs: dict[str, float]
    time: float | None
    usual: dict[str, Any] | None


class AlsptGenerator(Generator):  # type: ignore[misc]
    """Suggests one point at a time, and follows an optimum that moves.

    >>> generator = AlsptGenerator(VOCS(variables={"x": [0, 5]}, objectives={"f": "MAXIMIZE"}))
    >>> [point] = generator.suggest(1)
    >>> generator.ingest([{**point, "f": measure(point["x"])}])

    Args:
        vocs: One objective to maximise or minimise. Its contextual variables become context, and
            its constraints become limits.
        strategy: As for `Optimizer`, whose default applies without it.
        start: Where the plant stands now. Without it, the variables' default values.
        max_move: For some variables, the most that each may change from one point to the next.
        seed: Makes the run repeatable.
        rules: Linear conditions on the variables, as for `Optimizer`.
        baseline: The share of points to take at the usual setpoint, to measure `optimizer.gain`.
        response_time: As for `Optimizer`: a hint of how long the plant takes to answer.

    Attributes:
        optimizer: The `Optimizer` inside, for `best`, `optima` and `notify_change`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: VOCS,
        *,
        strategy: str | Settings | Mapping[str, Any] | None = None,
        start: Mapping[str, Any] | None = None,
        max_move: Mapping[str, float] | None = None,
        seed: int | None = None,
        rules: Iterable[Rule] | None = None,
        baseline: float = 0.0,
        response_time: float | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs.model_copy(deep=True)
        chosen: dict[str, Any] = {} if strategy is None else {"strategy": strategy}
        self.optimizer = Optimizer(
            params_of(vocs, max_move or {}),
            direction=direction_of(vocs),
            start=start_of(vocs) if start is None else start,
            seed=seed,
            context=context_of(vocs),
            limits=limits_of(vocs),
            rules=rules,
            baseline=baseline,
            response_time=response_time,
            **chosen,
        )
        self._space = Space(dict(self.optimizer.params))
        self._suggested = 0  # the highest id handed out
        self._awaited: set[int] = set()
        self._usual: dict[str, Any] | None = None  # from a result, for the next point

    def _validate_vocs(self, vocs: VOCS) -> None:
        check_vocs(vocs)

    def suggest(
        self,
        num_points: int | None = None,
        *,
        context: Mapping[str, float | None] | None = None,
        usual: Mapping[str, Any] | None = None,
        time: Time | None = None,
    ) -> list[dict[str, Any]]:
        """The next point, with the constants and an `_id`. It stays until a result comes.

        It holds no contextual variable. It is chosen for `context` if that is given, and else for
        the conditions of the latest result. `usual` and `time` are as for `Optimizer.ask`.
        """
        if num_points == 0:
            return []
        if num_points not in (None, 1):
            raise UsageError(
                f"num_points is {num_points!r}, but each point depends on the last one's result; "
                "ask for 1 (in Xopt, set max_workers=1)"
            )
        usual = self._usual if usual is None else usual
        trial = self.optimizer.ask(context, usual=usual, time=time)
        self._usual = None
        self._suggested = trial.id
        self._awaited.add(trial.id)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**listed_values(self.vocs, trial.params), **constants, "_id": trial.id}]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Learn from results. If any of them is refused, none is taken.

        A result may carry its time as `_time`, and the usual setpoint for the next point as
        `_usual`, since a driver such as Xopt gives `suggest` no such arguments.
        """
        if isinstance(results, Mapping):
            raise UsageError("results: give a list of results, even for one")
        for result in [self._checked(row) for row in results]:
            if result.id is not None:
                if result.id not in self._awaited:
                    continue  # A repeat.
                self._awaited.remove(result.id)
            # A point from elsewhere stands in for the pending trial, as the setpoint applied.
            self.optimizer.tell(
                self.optimizer.ask(),
                result.value,
                applied=result.setpoint,
                unsafe=result.unsafe,
                context=result.context,
                outputs=result.outputs,
                time=result.time,
            )
            if result.usual:
                self._usual = (self._usual or {}) | result.usual

    def _checked(self, row: Mapping[str, Any]) -> _Result:
        variables = {name: row[name] for name in self._space.params if name in row}
        setpoint = self._space.parse(variables, "result", DataError).tolist()
        constrained = {name: _number(row, name) for name in self.vocs.constraints}
        outputs = {name: _number(row, name) for name in self.optimizer.limits}
        unsafe = any(self._is_unsafe(name, value) for name, value in constrained.items())
        # With a constraint unmeasured, the point is not known to be safe, and must not become best.
        unmeasured = any(map(math.isnan, constrained.values()))
        value = None if unmeasured else _number(row, self.vocs.objective_names[0])
        context = {name: _number(row, name) for name in self.optimizer.context_names}
        time, usual = check_time(_given(row, "_time")), self._usual_of(row)
        return _Result(self._id_of(row), setpoint, value, unsafe, context, outputs, time, usual)

    def _usual_of(self, row: Mapping[str, Any]) -> dict[str, Any] | None:
        if (usual := _given(row, "_usual")) is None:
            return None
        if not isinstance(usual, Mapping):
            raise DataError(f"result '_usual': give variables by name, not {brief(usual)}")
        self._space.parse(usual, "result '_usual'", DataError, np.zeros(len(self._space.params)))
        return dict(usual)

    def _is_unsafe(self, name: str, value: float) -> bool:
        """Whether a constraint is broken in a way that no model of a limit can learn from.

        It may have no limit, be infinite, or be exactly on its limit, since LESS_THAN and
        GREATER_THAN are strict.
        """
        if math.isnan(value) or self.vocs.constraints[name].check(value):
            return False
        low, high = self.optimizer.limits.get(name, (None, None))
        is_past = (low is not None and value < low) or (high is not None and value > high)
        return math.isinf(value) or not is_past

    def _id_of(self, row: Mapping[str, Any]) -> int | None:
        """A data frame turns ids into floats."""
        if (given := _given(row, "_id")) is None:
            return None
        number = as_number(given)
        if number is None or not number.is_integer() or not 1 <= number <= self._suggested:
            raise UsageError(f"_id {given!r} was never suggested; leave it out for your own points")
        return int(number)


def _given(row: Mapping[str, Any], key: str) -> Any:
    """A data frame turns a missing value into NaN or NaT, which alone differ from themselves."""
    given = row.get(key)
    return None if isinstance(given, Real | datetime) and given != given else given


def _number(row: Mapping[str, Any], name: str) -> float:
    """NaN for a value that is missing. An infinite one stays as it is."""
    given = row.get(name)
    if (number := math.nan if given is None else as_number(given)) is None:
        raise DataError(f"result {name!r}: {brief(given)} is not a number; give one, or None")
    return number
