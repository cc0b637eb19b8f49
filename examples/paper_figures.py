"""Redraws Figures 2 to 5 of the ALSPT paper from runs made here. Needs the `bench` extra.

    python examples/paper_figures.py figures.png --runs 5

One run of Figures 4 and 5 takes about two minutes of one core; the paper has 50.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from alspt_stream import Optimizer, PaperSettings
from alspt_stream.simulators import MovingPeaks

SHIFTS = (1, 2, 3, 4, 5, 6)
WEIGHTS = np.linspace(0, 1, 11)
PEAKS = (5, 10, 20, 30, 40, 50, 100, 200)
PRECISIONS = ("FR_lb", "FR_ub", "AR")


def foresight(shift, seeds, changes):
    """How often the top of a ranking of the old optima is the new best peak, for each weight α."""
    hits = []
    for seed in seeds:
        world = MovingPeaks(seed=seed, shift=shift, period=1)
        for _ in range(changes):
            optima = world.environment["centres"]
            former = [world.value(x) for x in optima]
            world.read(optima[0])  # With a period of 1, any reading brings the next change.
            current = [world.value(x) for x in optima]
            blends = np.outer(WEIGHTS, former) + np.outer(1 - WEIGHTS, current)  # Equation 1
            hits.append(blends.argmax(axis=1) == np.argmax(world.environment["heights"]))
    return np.mean(hits, axis=0)


def track(precision, peaks, seed, changes, period):
    """The share of peaks tracked in each environment, and δ_min at its end."""
    world = MovingPeaks(seed=seed, peaks=peaks, period=period)
    optimizer = Optimizer(world.bounds, strategy=PaperSettings(precision=precision), seed=seed)
    sums, min_steps = [0.0], []
    for environment in range(1, changes + 1):
        for _ in range(period):
            trial = optimizer.ask()
            optimizer.tell(trial, world.read(trial.x))
        sums.append(world.measures().tracked_ratio * environment)
        # The working state is the strategy's own, and holds lengths as shares of the range.
        min_steps.append(100 * optimizer.snapshot()["working"]["data"]["min_step"])
    return np.diff(sums), min_steps


def draw(success, tracking):
    figure = Figure(figsize=(12, 7), layout="constrained")
    (two, three, five), fours = figure.subplots(2, 3)
    two.plot(SHIFTS, success[:, -1], "^-", label="former value")
    two.plot(SHIFTS, success[:, 0], "o-", label="current value")
    two.set(title="Figure 2: foreseeing the best peak", xlabel="shift", ylabel="success rate")
    three.plot(WEIGHTS, success.T, ".-", label=[f"s={shift}" for shift in SHIFTS])
    three.set(title="Figure 3: blending both values", xlabel="α", ylabel="success rate")
    environments = np.arange(1, tracking.shape[-1] + 1)
    labels = [f"m={peaks}" for peaks in PEAKS]
    for axes, precision, curves in zip(fours, PRECISIONS, tracking, strict=True):
        axes.plot(environments, curves[:, 0].T, label=labels)
        axes.set(title=f"Figure 4: {precision}", xlabel="environment", ylabel="share tracked")
        axes.set_ylim(0, 1.02)
    five.semilogy(environments, tracking[PRECISIONS.index("AR"), :, 1].T, label=labels)
    five.set(title="Figure 5: the least step under AR", xlabel="environment", ylabel="δ_min")
    two.legend()
    three.legend(ncols=2)
    figure.legend(*five.get_legend_handles_labels(), loc="outside lower center", ncols=len(PEAKS))
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--runs", type=int, default=5, help="for Figures 4 and 5")
    parser.add_argument("--ranking-runs", type=int, default=30, help="for Figures 2 and 3")
    parser.add_argument("--changes", type=int, default=100)
    parser.add_argument("--period", type=int, default=5000)
    args = parser.parse_args()

    success = np.array([foresight(s, range(args.ranking_runs), args.changes) for s in SHIFTS])
    jobs = product(PRECISIONS, PEAKS, range(args.runs), [args.changes], [args.period])
    with ProcessPoolExecutor() as pool:
        runs = np.array(list(pool.map(track, *zip(*jobs, strict=True))))
    tracking = runs.reshape(len(PRECISIONS), len(PEAKS), args.runs, 2, args.changes).mean(axis=2)
    draw(success, tracking).savefig(args.picture, dpi=100)
    for shift, rates in zip(SHIFTS, success, strict=True):
        print(f"s={shift}: former {rates[-1]:.2f}, current {rates[0]:.2f}, blend {rates.max():.2f}")


if __name__ == "__main__":
    main()
