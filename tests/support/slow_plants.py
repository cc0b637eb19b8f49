"""A small plant that stores heat: a cut pays at once, and the room feels it later."""

import math
from collections import deque

import numpy as np

from alspt_stream import Optimizer

LIMIT, MINUTES = 20.0, 15


class Room:
    """Settled, the room is at `air + 30·heat`. The usual setpoint keeps it two degrees too warm."""

    def __init__(self, seed, dead_time=3, lag=8.0, cushion=2.0):
        self.rng, self.lag, self.cushion, self.step = (
            np.random.default_rng([seed, 3]),
            lag,
            cushion,
            0,
        )
        self.room = LIMIT + cushion
        self.pipe = deque([self.usual] * dead_time)

    @property
    def air(self):
        return 5 + 2 * math.sin(self.step / 37) + math.sin(self.step / 13)

    @property
    def usual(self):
        return (LIMIT + self.cushion - self.air) / 30

    @property
    def time(self):
        return 60.0 * MINUTES * self.step

    def run(self, heat):
        """The power, and the room."""
        self.pipe.append(heat)
        self.room += (self.air + 30 * self.pipe.popleft() - self.room) / self.lag
        self.step += 1
        return 10 * heat + self.rng.normal(0, 0.02), self.room + self.rng.normal(0, 0.03)


def room_optimizer(seed, **options):
    options = {"start": [0.55], "context": ["air"], "limits": {"room": (LIMIT, None)}} | options
    return Optimizer({"heat": (0, 1)}, direction="minimize", seed=seed, **options)


def heat_room(optimizer, room, steps, sensors=lambda step, read: read):
    """Gives a row a reading (the saving, the room, the offset from usual), and the events."""
    rows, events = [], []
    for _ in range(steps):
        usual, air, step = room.usual, room.air, room.step
        asked = sensors(step, {"air": air, "power": 0.0, "room": 0.0})["air"]
        trial = optimizer.ask({"air": asked}, usual={"heat": usual}, time=room.time)
        power, warmth = room.run(trial.x[0])
        read = sensors(step, {"air": air, "power": power, "room": warmth})
        events += optimizer.tell(
            trial, read["power"], outputs={"room": read["room"]}, time=room.time
        )
        rows.append((10 * (usual - trial.x[0]), room.room, trial.x[0] - usual))
    return np.array(rows), events
