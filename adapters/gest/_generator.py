"""`suggest` and `ingest`, in terms of `ask` and `tell`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from alspt_stream import DataError, Optimizer, Settings, UsageError
from alspt_stream._checks import as_number, check_reading
from alspt_stream._space import Space
from alspt_stream.adapters._extras import needs_extra

with needs_extra("gest"):
    from gest_api.generator import Generator
    from gest_api.vocs import VOCS

    from alspt_stream.adapters.gest._vocs import check_vocs, direction_of, params_of, start_of


class _Result(NamedTuple):
    id: int | None
    setpoint: dict[str, float]
    value: float | None
    unsafe: bool


class AlsptGenerator(Generator):  # type: ignore[misc]
    """Suggests one point at a time, and follows an optimum that moves.

    >>> generator = AlsptGenerator(VOCS(variables={"x": [0, 5]}, objectives={"f": "MAXIMIZE"}))
    >>> [point] = generator.suggest(1)
    >>> generator.ingest([{**point, "f": measure(point["x"])}])

    Args:
        vocs: One objective to maximise or minimise. A broken constraint is told as `unsafe`.
        strategy: As for `Optimizer`, whose default applies without it.
        start: Where the plant stands now. Without it, the variables' default values.
        max_move: For some variables, the most that each may change from one point to the next.
        seed: Makes the run repeatable.

    Attributes:
        optimizer: The `Optimizer` inside, for `best`, `optima` and `notify_change`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: VOCS,
        *,
        strategy: str | Settings | Mapping[str, Any] | None = None,
        start: Mapping[str, float] | None = None,
        max_move: Mapping[str, float] | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs.model_copy(deep=True)
        chosen: dict[str, Any] = {} if strategy is None else {"strategy": strategy}
        self.optimizer = Optimizer(
            params_of(vocs, max_move or {}),
            direction=direction_of(vocs),
            start=start_of(vocs) if start is None else start,
            seed=seed,
            **chosen,
        )
        self._space = Space(dict(self.optimizer.params))
        self._suggested = 0  # the highest id handed out
        self._awaited: set[int] = set()

    def _validate_vocs(self, vocs: VOCS) -> None:
        check_vocs(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The next point, with the constants and an `_id`. It stays until a result comes."""
        if num_points == 0:
            return []
        if num_points not in (None, 1):
            raise UsageError(
                f"num_points is {num_points!r}, but each point depends on the last one's result; "
                "ask for 1 (in Xopt, set max_workers=1)"
            )
        trial = self.optimizer.ask()
        self._suggested = trial.id
        self._awaited.add(trial.id)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**trial.params, **constants, "_id": trial.id}]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Learn from results. If any of them is refused, none is taken."""
        if isinstance(results, Mapping):
            raise UsageError("results: give a list of results, even for one")
        for result in [self._checked(row) for row in results]:
            if result.id is not None:
                if result.id not in self._awaited:
                    continue  # A repeat.
                self._awaited.remove(result.id)
            # A point from elsewhere stands in for the pending trial, as the setpoint applied.
            trial = self.optimizer.ask()
            self.optimizer.tell(trial, result.value, applied=result.setpoint, unsafe=result.unsafe)

    def _checked(self, row: Mapping[str, Any]) -> _Result:
        variables = {name: row[name] for name in self._space.params if name in row}
        x = self._space.parse(variables, "result", DataError)
        limits = {name: _output(row, name) for name in self.vocs.constraints}
        unsafe = any(
            value is not None and not self.vocs.constraints[name].check(value)
            for name, value in limits.items()
        )
        # With a constraint unmeasured, the point is not known to be safe, and must not become best.
        value = None if None in limits.values() else _output(row, self.vocs.objective_names[0])
        setpoint = dict(zip(self._space.params, x.tolist(), strict=True))
        return _Result(self._id_of(row), setpoint, value, unsafe)

    def _id_of(self, row: Mapping[str, Any]) -> int | None:
        """A data frame turns ids into floats, and a missing one into NaN."""
        given = row.get("_id")
        number = as_number(given)
        if given is None or (number is not None and math.isnan(number)):
            return None
        if number is None or not number.is_integer() or not 1 <= number <= self._suggested:
            raise UsageError(f"_id {given!r} was never suggested; leave it out for your own points")
        return int(number)


def _output(row: Mapping[str, Any], name: str) -> float | None:
    try:
        return check_reading(row.get(name))
    except DataError as error:
        raise DataError(f"result {name!r}: {error}") from None
