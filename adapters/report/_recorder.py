"""Builds a `Run` beside a loop that has no journal."""

from collections.abc import Iterable, Sequence
from typing import Any

from alspt_stream import DataError, Event, LimitBreached, Optimizer, Trial
from alspt_stream._checks import check_reading
from alspt_stream._space import Setpoint, Space
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report._rows import Rows
from alspt_stream.adapters.report._run import Run


class RunRecorder:
    """Call `add` after each `tell`, and `finish` at the end.

    >>> recorder = RunRecorder(optimizer)
    >>> recorder.add(trial, value, optimizer.tell(trial, value))
    >>> write_report(recorder.finish(title="pump"), "report.html")
    """

    def __init__(self, optimizer: Optimizer | Journal) -> None:
        self._optimizer = optimizer
        self._space = Space(dict(optimizer.params))
        self._first_step = optimizer.evaluations + 1
        self._rows = Rows(optimizer.params, changes=optimizer.changes)

    def add(
        self,
        trial: Trial,
        value: Any,
        events: Iterable[Event] = (),
        *,
        time: float | None = None,
        applied: Setpoint | None = None,
        true_value: float | None = None,
        true_params: Setpoint | None = None,
        exact_value: float | None = None,
    ) -> None:
        """Record a reading that has just been told, with the events that it gave.

        Args:
            time: Seconds since the epoch. Without it, the charts count readings.
            true_value: The value of the true optimum, where a simulator knows it.
            true_params: Where that optimum lies.
            exact_value: The value at this setpoint, without noise.
        """
        best, x = self._optimizer.best, trial.x
        if applied is not None:
            x = self._space.parse(applied, "applied", DataError, default=x)
        self._rows.add(
            {
                "readings": check_reading(value),
                "times": time,
                "best_values": best.value if best else None,
                "true_values": true_value,
                "exact_values": exact_value,
            },
            {
                "setpoints": x.tolist(),
                "best_setpoints": best.x.tolist() if best else None,
                "true_setpoints": true_params,
            },
            purpose=trial.purpose.value,
            changes=self._optimizer.changes,
            breached=any(isinstance(event, LimitBreached) for event in events),
        )

    def finish(
        self,
        *,
        title: str = "Run",
        objective: str = Run.objective,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Run:
        """The run so far. More may be added afterwards."""
        optimizer = self._optimizer
        return Run(
            title=title,
            params=optimizer.params,
            direction=optimizer.direction,
            strategy=optimizer.settings.name,
            objective=objective,
            optima=optimizer.optima,
            notes=notes,
            warnings=warnings,
            first_step=self._first_step,
            **self._rows.fields(),
        )
