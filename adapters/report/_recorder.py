"""Builds a `Run` beside a loop that has no journal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from alspt_stream import ChangeDetected, DataError, Event, LimitBreached, Optimizer, Trial
from alspt_stream.adapters._core import Setpoint, Space, check_reading
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report._diary import REPORTED_CHANGE
from alspt_stream.adapters.report._phrases import news_in_words
from alspt_stream.adapters.report._rows import RunColumns
from alspt_stream.adapters.report._run import Run
from alspt_stream.adapters.report._saving import THE_START, THE_USUAL
from alspt_stream.adapters.report._schedule import schedule_of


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
        self._rows = RunColumns(optimizer.params, changes=optimizer.changes)
        self._moments: list[tuple[int, str, float | None]] = []
        self._against, self._changes = THE_START, optimizer.changes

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
        start_value: float | None = None,
        context: Mapping[str, float | None] | None = None,
        outputs: Mapping[str, float | None] | None = None,
    ) -> None:
        """Record a reading that has just been told, with the events that it gave.

        Args:
            time: Seconds since the epoch. Without it, the charts count readings.
            true_value: The value of the true optimum, where a simulator knows it.
            true_params: Where that optimum lies.
            exact_value: The value at this setpoint, without noise.
            start_value: The value at the usual setpoint, or else the start, without noise.
            context: The conditions during the reading. By default, the optimizer's latest.
            outputs: The outputs that have limits, and any other sensors to draw.
        """
        events = tuple(events)
        best, x = self._optimizer.best, trial.x
        if applied is not None:
            x = self._space.parse(applied, "applied", DataError, default=x)
        noticed = sum(isinstance(event, ChangeDetected) for event in events)
        if self._optimizer.changes > self._changes + noticed:
            self._moments.append((len(self._rows), REPORTED_CHANGE, time))
        self._changes = self._optimizer.changes
        self._rows.add(
            {
                "readings": check_reading(value),
                "times": time,
                "best_values": best.value if best else None,
                "true_values": true_value,
                "exact_values": exact_value,
                "start_values": start_value,
            },
            {
                "setpoints": x.tolist(),
                "best_setpoints": best.x.tolist() if best else None,
                "true_setpoints": true_params,
            },
            {"context": {**self._optimizer.context, **(context or {})}, "sensors": outputs or {}},
            purpose=trial.purpose.value,
            changes=self._changes,
            noticed=noticed,
            breached=any(isinstance(event, LimitBreached) for event in events),
        )
        if self._optimizer.usual != self._optimizer.start:
            self._against = THE_USUAL
        news = news_in_words(event.to_dict() for event in events)
        self._moments += [(len(self._rows) - 1, phrase, time) for phrase in news]

    def finish(
        self,
        *,
        title: str = "Run",
        objective: str = Run.objective,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        units: Mapping[str, str] | None = None,
    ) -> Run:
        """The run so far. More may be added afterwards."""
        optimizer, fields = self._optimizer, self._rows.fields()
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
            moments=list(self._moments),
            gain=optimizer.gain,
            gain_against=self._against,
            gain_withheld=optimizer.gain_withheld if optimizer.baseline else None,
            limits=optimizer.limits,
            units=units or {},
            schedule=schedule_of(optimizer, fields.get("context", {})),
            **fields,
        )
