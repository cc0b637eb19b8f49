"""Plants without context on which a model is easily misled.

Each gives, for a seed, a function of the setpoint and the step: the value, and the best there is.
"""

import numpy as np

from alspt_stream import Optimizer

READINGS = 3000


def _wander(rng, memory, smoothing):
    keep, values = np.exp(-1 / memory), rng.normal(size=READINGS + 2 * smoothing)
    for step in range(1, len(values)):
        values[step] = keep * values[step - 1] + np.sqrt(1 - keep * keep) * values[step]
    window = np.hanning(2 * smoothing + 1)
    return np.convolve(values, window / window.sum(), "valid")


def cloudy_panel(seed):
    """Two angles that follow the sun, while the edges of clouds scale the whole curve."""
    rng, steps = np.random.default_rng([seed, 5]), np.arange(READINGS)
    cover = 1 / (1 + np.exp(-6 * (_wander(rng, 40, 8) + 1.3 * _wander(rng, 500, 80) - 0.7)))
    light = (500 + 300 * np.sin(steps / 240 + seed)) * (1 - 0.7 * cover)
    sun = np.c_[0.5 + 0.25 * np.sin(steps / 480 + seed), 0.5 + 0.12 * np.cos(steps / 300)]
    return lambda x, step: (
        light[step] * max(np.cos(1.8 * np.hypot(*(x - sun[step]))), 0),
        light[step],
    )


def moving_corner(seed):
    """The larger of two errors, which vanish at a point that keeps moving."""
    rng, steps = np.random.default_rng([seed, 5]), np.arange(READINGS)[:, None]
    mix = np.eye(2) + 0.3 * rng.normal(size=(2, 2))
    corner = 0.5 + 0.2 * np.sin(steps / rng.uniform(200, 350, 2) + rng.uniform(0, 6, 2))
    return lambda x, step: (-400 * np.abs(mix @ (x - corner[step])).max(), 0.0)


def track(plant, seed, readings=READINGS):
    """The loss of each reading, whether it explored, and the optimizer. The noise is 1."""
    optimizer = Optimizer([(0, 1)] * 2, start=[0.5, 0.5], seed=seed)
    world, rng, rows = plant(seed), np.random.default_rng([seed, 7]), []
    for step in range(readings):
        trial = optimizer.ask()
        value, best = world(trial.x, step)
        optimizer.tell(trial, value + rng.normal())
        rows.append((best - value, trial.purpose == "explore"))
    losses, explored = np.array(rows).T
    return losses, explored > 0, optimizer
