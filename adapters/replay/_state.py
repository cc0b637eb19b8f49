"""An optimizer's state at one step of a journal, as data and in words."""

from dataclasses import asdict
from typing import Any

from alspt_stream import Estimate, Optimizer
from alspt_stream.adapters.replay._sweep import Best
from alspt_stream.adapters.replay._words import place


def state_as_data(optimizer: Optimizer) -> dict[str, Any]:
    def as_data(estimate: Estimate | None) -> dict[str, Any] | None:
        best = Best.of(estimate)
        return asdict(best) if best else None

    return {
        "evaluations": optimizer.evaluations,
        "changes": optimizer.changes,
        "best": as_data(optimizer.best),
        "optima": [as_data(each) for each in optimizer.optima],
        "snapshot": optimizer.snapshot(),
    }


def state_in_words(optimizer: Optimizer) -> str:
    def shown(estimate: Estimate | None) -> str:
        return f"{estimate.value:.5g} at {place(estimate.params)}" if estimate else "none yet"

    lines = [
        f"Readings: {optimizer.evaluations:,}",
        f"Changes:  {optimizer.changes:,}",
        f"Best:     {shown(optimizer.best)}",
        *(f"Optimum:  {shown(each)}" for each in optimizer.optima),
    ]
    return "\n".join(lines)
