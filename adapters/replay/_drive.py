"""One strategy and seed, run through the model of a log."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from alspt_stream import Optimizer
from alspt_stream.adapters.replay._claim import Z_90
from alspt_stream.adapters.replay._history import Floats, Indices, Range, outside
from alspt_stream.adapters.replay._sweep import Best, Job, finished
from alspt_stream.adapters.report import Run, RunRecorder

if TYPE_CHECKING:
    from alspt_stream.adapters.replay._stand_in import StandIn

# Mixed into the seed, so that the noise is not the optimizer's own random numbers.
_NOISE_STREAM = 0x3E91


@dataclass(frozen=True)
class Itinerary:
    """All that a run needs. It is sent to other processes."""

    plant: "StandIn"
    #: The logged row whose time and conditions each step has.
    rows: Indices
    noise: float


@dataclass(frozen=True)
class Driven:
    setpoints: Floats
    breaches: int
    #: The trials that were moved to a setpoint that the log supports.
    clipped: int
    changes: int
    best: Best | None
    run: Run | None


def drive(itinerary: Itinerary, job: Job) -> Driven:
    plant, history, steps = itinerary.plant, itinerary.plant.history, len(itinerary.rows)
    optimizer = _optimizer(plant, job)
    recorder = RunRecorder(optimizer) if job.recorded else None
    rng = np.random.default_rng([job.seed, _NOISE_STREAM])
    noise = rng.normal(0, itinerary.noise, steps)
    objective = plant.objective.player()
    players = {name: each.player() for name, each in plant.outputs.items()}
    setpoints, breaches, clipped = np.empty((steps, len(history.params))), 0, 0
    for step, row in enumerate(itinerary.rows.tolist()):
        context = {name: float(column[row]) for name, column in history.context.items()}
        time = float(history.time[row])
        trial = optimizer.ask(context, usual=plant.usual(row))
        setpoints[step] = x = plant.supported(trial.x, row)
        point, moved = plant.axes.scaled(x), not np.array_equal(x, trial.x)
        reading = objective(point, row).value + float(noise[step])
        outputs = {
            name: rng.normal(
                _at_worst(*play(point, row), history.limits[name]), plant.outputs[name].noise
            )
            for name, play in players.items()
        }
        unsafe = bool(plant.unsafe(x[None], np.array([row]))[0])
        # As the sensors would show them, noise included, since the log's breaches are too.
        breaches += unsafe or any(outside(np.array(outputs[n]), history.limits[n]) for n in outputs)
        clipped += moved
        told: dict[str, Any] = {
            "applied": x if moved else None,
            "context": context,
            "outputs": outputs,
        }
        events = optimizer.tell(
            trial, reading, unsafe=unsafe, time=time if plant.is_slow else None, **told
        )
        if recorder:
            recorder.add(trial, reading, events, time=time if history.dated else None, **told)
    run = finished(recorder, title="What-if", objective=history.objective)
    best = _supported_best(optimizer, plant, int(itinerary.rows[-1]))
    return Driven(setpoints, breaches, clipped, optimizer.changes, best, run)


def _at_worst(value: float, deviation: float, ends: Range) -> float:
    """The end of its interval that is nearer to the limit, so no saving rests on unproven room."""
    low, high = ends
    is_low = high is None or (low is not None and value < (low + high) / 2)
    return value + Z_90 * (-deviation if is_low else deviation)


def _optimizer(plant: "StandIn", job: Job) -> Optimizer:
    history, usual = plant.history, plant.usual(0)
    return Optimizer(
        dict(history.params),
        direction=history.direction,
        start=history.start if usual is None else usual,
        context=list(history.context),
        limits=history.limits,
        rules=history.rules,
        response_time=history.response_time if plant.is_slow and history.dated else None,
        strategy=job.settings,
        seed=job.seed,
    )


def _supported_best(optimizer: Optimizer, plant: "StandIn", row: int) -> Best | None:
    best = optimizer.best
    if best is None or np.array_equal(x := plant.supported(best.x, row), best.x):
        return Best.of(best)
    return Best(plant.allowed.named(x), float(plant.settled(x[None], np.array([row]))[0]), None)
