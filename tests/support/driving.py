"""Short loops for the core's tests."""

import json

import numpy as np

from alspt_stream import Optimizer


def drive(optimizer, objective, steps):
    """Run `objective(x, step)`, and return the setpoints and the events."""
    setpoints, events = [], []
    for _ in range(steps):
        trial = optimizer.ask()
        setpoints.append(trial.x)
        events += optimizer.tell(trial, objective(trial.x, optimizer.evaluations))
    return np.array(setpoints), events


def bowl(centre, *, noise=0.0, seed=0):
    rng = np.random.default_rng([seed, 99])
    return lambda x, step: -float(np.sum((x - centre) ** 2)) + noise * rng.normal()


def through_json(optimizer):
    return Optimizer.restore(json.loads(json.dumps(optimizer.snapshot(), allow_nan=False)))


def kinds(events):
    return [event.kind for event in events]
