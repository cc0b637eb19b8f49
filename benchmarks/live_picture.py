"""Draws docs/images/live.png: strategy `live` on the simulated reactor. Needs the bench extra."""

import sys

import matplotlib.pyplot as plt
import numpy as np

from alspt_stream import Optimizer
from alspt_stream.simulators import make_simulator

SEED, READINGS = 7000, 4000
OURS, TRUTH, AWAY = "#1f6fb2", "#f3c98b", "#c0392b"

plant = make_simulator("reactor", seed=SEED)
optimizer = Optimizer(plant.bounds, direction=plant.direction, start=plant.start, seed=SEED)
tried, true, exploring, changes = [], [], [], []
for step in range(READINGS):
    trial = optimizer.ask()
    true.append([plant.optimum.value, *plant.optimum.x])
    reading = plant.read(trial.x)
    tried.append([reading, *trial.x])
    exploring.append(trial.purpose == "explore")
    changes += [step for event in optimizer.tell(trial, reading) if event.kind == "change_detected"]

steps, away = np.arange(READINGS), np.array(exploring)
figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5.4), layout="constrained")
for axis, label, ours, best in zip(
    axes, ["yield, %", *plant.bounds], np.transpose(tried), np.transpose(true), strict=True
):
    axis.plot(steps, best, ".", color=TRUTH, markersize=9, label="true optimum")
    axis.plot(steps[~away], ours[~away], ".", color=OURS, markersize=1.5, label="trials")
    axis.plot(steps[away], ours[away], ".", color=AWAY, markersize=3, label="exploring")
    axis.vlines(changes, *axis.get_ylim(), color="0.5", linestyle=":", label="change reported")
    axis.set_ylabel(label)
    axis.spines[["top", "right"]].set_visible(False)
axes[-1].set_xlabel("reading")
figure.legend(
    *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "docs/images/live.png", dpi=110)
