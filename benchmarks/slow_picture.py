"""Draws docs/images/step_response.png: what `live` learns of the house. Needs the bench extra."""

import sys

import matplotlib.pyplot as plt
import numpy as np

from alspt_stream import Optimizer
from alspt_stream.simulators import make_simulator

SEED, READINGS, SHOWN = 7000, 2000, 48
OURS, TRUTH = "#1f6fb2", "#d9822b"

house, twin = (make_simulator("house", seed=SEED) for _ in range(2))
sensors = {"context": house.context_names, "limits": house.limits}
optimizer = Optimizer(house.bounds, direction="minimize", start=house.usual, seed=SEED, **sensors)
for _ in range(READINGS):
    trial = optimizer.ask(house.context, usual=house.usual, time=house.time)
    reading, _ = house.measure(trial.x), twin.measure(trial.x)
    optimizer.tell(trial, reading.value, outputs=reading.outputs, time=house.time)

# The twin has the same weather and noise, so the difference is the step's alone.
held, true = optimizer.best.x, []
for _ in range(SHOWN):
    stepped, still = house.measure(held + np.array([1.0, 0.0])), twin.measure(held)
    true.append([stepped.value - still.value, stepped.outputs["room"] - still.outputs["room"]])

run = optimizer._run
dynamics, (low, high) = run.strategy.state.slow.dynamics, run.setup.space.box(held, np.inf)
entries = dynamics.terms.entries(run.history.points[-1], run.history.context[-1])
figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
hours = np.arange(1, SHOWN + 1) / 4
for quantity, (axis, sign, label) in enumerate(
    zip(axes, (-1, 1), ("power, kW", "room, K"), strict=True)
):
    steps = dynamics.step_response(quantity, entries, SHOWN)
    mean, deviation = (sign * each[:, 0] / (high - low)[0] for each in steps)
    axis.fill_between(hours, mean - 2 * deviation, mean + 2 * deviation, color=OURS, alpha=0.2)
    axis.plot(hours, mean, color=OURS, label="learnt")
    axis.plot(hours, np.array(true)[:, quantity], ".", color=TRUTH, label="true")
    axis.set(xlabel="hours after the flow is raised by 1 K", ylabel=label, ylim=(0, None))
    axis.legend(frameon=False)
    axis.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "docs/images/step_response.png", dpi=110)
