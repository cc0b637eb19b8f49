"""Switches each of `live`'s rules off in turn, and prints what that does to the loss.

The runs are on the thirteen plants, and on three sites without their context. A figure is the
geometric mean of the loss without the rule over the loss with it, so above 1 the rule pays.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np

from alspt_stream import Optimizer
from alspt_stream.simulators import make_simulator

PLANTS = [
    "reactor",
    "pump",
    "boiler",
    "chiller",
    "blender",
    "lens",
    "fibre",
    "beamline",
    "antenna",
    "clarifier",
    "wind-farm",
    "harvester",
    "phased-array",
    "gas-cooler",
    "hydro",
    "heat-pump",
]
RULES: dict[str, dict[str, object]] = {
    "Lag": {"_model.surface.lag.DOUBT": 1e9},
    "Logarithmic scale": {"_model.surface.calibration.SPANS": (0, 0, 0)},
    "Memory of earlier fits": {"_model.surface.calibration.MEMORY": 0.0},
    "Drift shaped by the Hessian": {"_model.surface.calibration.ISOTROPY": 1.0},
    "Whiteness test": {"_model.surface.whiteness.THRESHOLD": math.inf},
    "Detection of jumps and wild readings": {"_model.monitor.GATE": math.inf},
    "Long probes": {"_strategies.live.quick.dither.LONG_ODDS": 0.0},
    "Probes back from a bound": {"_strategies.live.quick.tracker.BACK_OFF_ODDS": 0.0},
    "Pattern moves": {"_strategies.live.quick.tracker.LOOK_AHEAD": 0.0},
    "A new plan after a telling reading": {"_strategies.live.quick.tracker.TELLING": math.inf},
    "Staying near the start": {"_strategies.live.quick.tracker.SURE_LEAD": -math.inf},
    "Credit for a fall": {"_strategies.live.quick.budget.FALL_SHARE": 0.0},
}


def loss(rule: str | None, plant: str, seed: int, readings: int) -> float:
    with ExitStack() as patches:
        for name, value in RULES[rule].items() if rule else ():
            patches.enter_context(patch(f"alspt_stream.{name}", value))
        world = make_simulator(plant, seed=seed)
        optimizer = Optimizer(world.bounds, direction=world.direction, start=world.start, seed=seed)
        for _ in range(readings):
            trial = optimizer.ask()
            reading = world.measure(trial.x)
            unsafe = any(
                (low is not None and reading.outputs[name] < low)
                or (high is not None and reading.outputs[name] > high)
                for name, (low, high) in world.limits.items()
            )
            optimizer.tell(trial, reading.value, unsafe=unsafe)
    return world.measures().loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help="the start of a rule's name; by default all")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--readings", type=int, default=2500)
    parser.add_argument("--first-seed", type=int, default=500)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    with ProcessPoolExecutor() as pool:

        def log_losses(rule: str | None) -> np.ndarray:
            runs = zip(*product([rule], PLANTS, seeds, [args.readings]), strict=True)
            return np.log(list(pool.map(loss, *runs))).reshape(len(PLANTS), -1)

        whole = log_losses(None)
        print("| Switched off | Loss | Where it matters most |\n|---|---|---|")
        for rule in (name for name in RULES if name.startswith(tuple(args.rules) or "")):
            ratios = log_losses(rule) - whole
            each, error = ratios.mean(axis=1), ratios.std(ddof=1) / math.sqrt(ratios.size)
            most = f"{math.exp(each.max()):.2f} on `{PLANTS[each.argmax()]}`"
            print(f"| {rule} | {math.exp(each.mean()):.2f} ± {error:.2f} | {most} |", flush=True)


if __name__ == "__main__":
    main()
