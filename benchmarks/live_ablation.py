"""Switches each of `live`'s rules off in turn, and prints what that does to the loss.

    python benchmarks/live_ablation.py [RULE ...] [--runs 10]

A figure is the geometric mean of the loss without the rule over the loss with it, so above 1 the
rule pays. On a site, the loss is the share of the possible saving that is not taken, plus 0.1. Each
run is kept in the `--cache` file as it ends, so delete that after a change to the code.
"""

import argparse
import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

from alspt_stream import Optimizer
from alspt_stream.simulators import make_simulator

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import awkward

ONE_PEAK = "pump boiler chiller blender lens fibre beamline clarifier wind-farm phased-array"
SEVERAL_PEAKS, BLIND_SITES = "reactor antenna harvester", "gas-cooler hydro heat-pump"
# For each group, its plants and the readings in a run.
GROUPS = {
    "Without context": (
        f"{ONE_PEAK} {SEVERAL_PEAKS} control-loop {BLIND_SITES} cloudy_panel moving_corner",
        2500,
    ),
    "Quick sites": ("heat-pump williams-otto gas-cooler engine hydro dryer", 1000),
    "Slow sites": ("house ice-rink heat-network heater-board digester mill", 1500),
}
QUICK, SLOW = "_strategies.live.quick.", "_strategies.live.slow."
QUICK_RULES: dict[str, dict[str, object]] = {
    "Lag": {"_model.surface.lag.WEIGHTIEST": 0.0},
    "Logarithmic scale": {"_model.surface.calibration.SPANS": (0, 0, 0)},
    "Memory of earlier fits": {"_model.surface.calibration.MEMORY": 0.0},
    "Detection of jumps and wild readings": {"_model.monitor.GATE": math.inf},
    "Ramps of the level": {"_model.monitor.RAMP": math.inf},
    "The top's speed": {QUICK + "motion.LEGS": math.inf},
    "Steps and probes that grow by degrees": {
        QUICK + "tracker.PROBE_GROWTH": 1e6,
        QUICK + "tracker.STEP_OVER_PROBE": 1e6,
    },
    "Drawing back from an overrated step": {QUICK + "tracker.Tracker.draw_back": lambda _: None},
    "A new plan after a telling reading": {QUICK + "tracker.TELLING": math.inf},
    "Staying near the start": {QUICK + "tracker.SURE_LEAD": -1e9},
    "Credit for a fall": {QUICK + "budget.FALL_SHARE": 0.0},
    "Sounding after a jump": {QUICK + "sounding.WAIT": math.inf},
    "Confirming a look": {QUICK + "routine.STEADY": math.inf},
}
SLOW_RULES: dict[str, dict[str, object]] = {
    "The daily pattern": {"_model.response.daily.MOST_STEPS": 0},
    "Dead time": {"_model.response.response.DEAD_TIME_MARGIN": math.inf},
    "Counting on a later correction": {SLOW + "guard.CORRECTION": 0.0},
    "Integral action": {SLOW + "guard.BIAS_GAIN": 0.0},
    "The first cushion": {SLOW + "guard.PROVING": 1e-3},
    "The worst of the last days": {SLOW + "guard.RESCUE": 1e3},
}
RULES = QUICK_RULES | SLOW_RULES
# It keeps the ratio of two small losses on a site from swamping the rest.
LEAST_LOSS = 0.1


def without_context(name: str, seed: int, readings: int) -> tuple[float, float]:
    if hasattr(awkward, name):
        return awkward.track(getattr(awkward, name), seed, readings)[0].mean(), 0.0
    world = make_simulator(name, seed=seed)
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
    return world.measures().loss, world.measures().breach_rate or 0.0


def on_site(name: str, seed: int, readings: int) -> tuple[float, float]:
    world = make_simulator(name, seed=seed)
    options = {"direction": world.direction, "start": world.usual or world.start, "seed": seed}
    optimizer = Optimizer(world.bounds, context=world.context_names, limits=world.limits, **options)
    for _ in range(readings):
        trial = optimizer.ask(world.context, usual=world.usual, time=world.time)
        reading = world.measure(trial.x)
        measured = {"context": reading.context, "outputs": reading.outputs, "time": world.time}
        optimizer.tell(trial, reading.value, **measured)
    measures = world.measures()
    return max(1 - measures.saving_share, 0) + LEAST_LOSS, measures.breach_rate or 0.0


def run(key: tuple[str, str, str, int]) -> tuple[float, float]:
    """The loss, and the share of breaches."""
    rule, group, name, seed = key
    with ExitStack() as patches:
        for target, value in RULES.get(rule, {}).items():
            patches.enter_context(patch(f"alspt_stream.{target}", value))
        drive = without_context if group == "Without context" else on_site
        return drive(name, seed, GROUPS[group][1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help="the start of a rule's name; by default all")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=500)
    parser.add_argument("--cache", type=Path, default=Path(".alspt-bench/ablation.jsonl"))
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    args.cache.parent.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool, args.cache.open("a+") as cache:
        cache.seek(0)
        done = {tuple(key): result for key, result in map(json.loads, cache)}

        def results(rule: str, group: str) -> np.ndarray:
            keys = list(product([rule], [group], GROUPS[group][0].split(), seeds))
            missing = [key for key in keys if key not in done]
            for key, result in zip(missing, pool.map(run, missing), strict=True):
                done[key] = result
                print(json.dumps([key, result]), file=cache, flush=True)
            return np.reshape([done[key] for key in keys], (-1, len(seeds), 2))

        print(
            "| Switched off | On | Loss | Where it matters most | Breaches |\n|---|---|---|---|---|"
        )
        for rule in (name for name in RULES if name.startswith(tuple(args.rules) or "")):
            for group in ["Slow sites"] if rule in SLOW_RULES else list(GROUPS)[:2]:
                off, on = results(rule, group), results("", group)
                ratios = np.log(off[..., 0] / on[..., 0])
                each, error = ratios.mean(axis=1), ratios.std(ddof=1) / math.sqrt(ratios.size)
                most = f"{math.exp(each.max()):.2f} on `{GROUPS[group][0].split()[each.argmax()]}`"
                breaches = f"{on[..., 1].mean():.1%} → {off[..., 1].mean():.1%}"
                loss = f"{math.exp(each.mean()):.2f} ± {error:.2f}"
                print(f"| {rule} | {group} | {loss} | {most} | {breaches} |", flush=True)


if __name__ == "__main__":
    main()
