"""One strategy and seed, run through a logged landscape."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from alspt_stream import Optimizer
from alspt_stream.adapters.replay._history import Floats
from alspt_stream.adapters.replay._sweep import Best, Job, finished
from alspt_stream.adapters.report import Run, RunRecorder

if TYPE_CHECKING:
    from alspt_stream.adapters.replay._model._landscape import Landscape

# Mixed into the seed, so that the noise is not the optimizer's own random numbers.
_NOISE_STREAM = 0x3E91


@dataclass(frozen=True)
class Course:
    """All that a run needs. It is sent to other processes."""

    landscape: "Landscape"
    #: The optimizer's arguments, but for the strategy and the seed.
    definition: dict[str, Any]
    #: The landscape's time at each step, and the log's own if it is dated.
    clock: Floats
    times: Floats | None
    noise: float
    objective: str


@dataclass(frozen=True)
class Driven:
    points: Floats
    #: The model's value at each step, without noise.
    values: Floats
    breaches: int
    changes: int
    best: Best | None
    run: Run | None


def drive(course: Course, job: Job) -> Driven:
    landscape, steps = course.landscape, len(course.clock)
    optimizer = Optimizer(**course.definition, strategy=job.settings, seed=job.seed)
    recorder = RunRecorder(optimizer) if job.recorded else None
    noise = np.random.default_rng([job.seed, _NOISE_STREAM]).normal(0, course.noise, steps)
    points, values = np.empty((steps, len(optimizer.params) + 1)), np.empty(steps)
    breaches = 0
    for step in range(steps):
        trial = optimizer.ask()
        points[step] = point = landscape.points(trial.x[None], course.clock[step : step + 1])
        values[step] = landscape.values(point)[0]
        unsafe = bool(landscape.unsafe(point)[0])
        breaches += unsafe
        reading = float(values[step] + noise[step])
        events = optimizer.tell(trial, reading, unsafe=unsafe)
        if recorder:
            time = None if course.times is None else float(course.times[step])
            recorder.add(trial, reading, events, time=time)
    run = finished(recorder, title="What-if", objective=course.objective)
    return Driven(points, values, breaches, optimizer.changes, Best.of(optimizer.best), run)
