"""Holds the simulated two-heater board of `tclab` at 45 and 38 °C, while the room cools.

Its sensors follow the heaters with a time constant of 140 s. A reading taken too soon would be
credited to the wrong setpoint, so each trial waits three time constants first.
"""

import random

from tclab import TCLabModel

from alspt_stream import Optimizer, Param
from alspt_stream.adapters.loops import run

SETTLE_SECONDS = 3 * 140

random.seed(1)  # tclab draws its sensor noise from here.
with TCLabModel(synced=False) as lab:

    def squared_error(trial):
        lab.Q1(trial.params["heater1"])
        lab.Q2(trial.params["heater2"])
        lab.update(trial.id * SETTLE_SECONDS)  # On a real board: time.sleep(SETTLE_SECONDS)
        return (lab.T1 - 45) ** 2 + (lab.T2 - 38) ** 2

    percent = Param(0, 100, max_move=10)
    heaters = {"heater1": percent, "heater2": percent}
    optimizer = Optimizer(heaters, direction="minimize", start=[20, 20], seed=1)

    for room in (21, 15):
        lab.Ta = room
        best = run(optimizer, squared_error, trials=200).best
        powers = " and ".join(f"{power:.0f}%" for power in best.x)
        print(f"room at {room} °C: heaters at {powers}")
