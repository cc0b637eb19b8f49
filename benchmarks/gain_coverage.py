"""How often does the interval of `gain` hold the true gain?

    python benchmarks/gain_coverage.py [GROUP ...]

On a quick plant the true gain is the mean, over all trials, of the noise-free value at the trial
less that at the start. On a slow site it is that over a twin under the site's own controller. A
claim is an interval that lies wholly above zero, and an overclaim lies wholly above the truth.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from alspt_stream import Optimizer, Param
from alspt_stream.simulators import make_simulator

SLOW = ["house", "ice-rink", "heat-network", "heater-board", "digester", "mill"]
# For each group: its simulators, the runs on each, and the readings in a run.
GROUPS = {
    "quick": (
        ["pump", "boiler", "chiller:lag=2", "reactor", "heat-pump", "williams-otto", "hydro"],
        15,
        1000,
    ),
    "quick-at-best": (["pump:drift=0,jumps=0", "chiller:drift=0,jumps=0,lag=2"], 15, 1000),
    "slow": (SLOW, 3, 3000),
    "slow-held-out": (["column", "waterworks", "well-field", "desalter"], 3, 3000),
    # Nothing can be gained in these two groups. Without limits, a tuned controller is a schedule.
    "slow-at-best": (["digester:tuned=true", "well-field:tuned=true"], 15, 1500),
    # These controllers have feedback. That of the heat network can still be beaten.
    "slow-tuned": ([f"{name}:tuned=true" for name in SLOW if name != "heat-network"], 6, 1500),
}
# As a share of each range.
MAX_MOVE = {"reactor": 0.1, "williams-otto": 0.15}


def run(group: str, name: str, share: float, seed: int) -> tuple[float, float, float, float]:
    """The true gain, and the estimate with the ends of its interval, or NaN if it is withheld."""
    world, readings, move = make_simulator(name, seed=seed), GROUPS[group][2], MAX_MOVE.get(name)
    params = {
        key: Param(low, high, max_move=move and move * (high - low))
        for key, (low, high) in world.bounds.items()
    }
    start = world.optimum.x if group == "quick-at-best" else world.usual or world.start
    optimizer = Optimizer(
        params,
        direction=world.direction,
        start=start,
        seed=seed,
        context=world.context_names,
        limits=world.limits,
        baseline=share,
    )
    sign, true = 1 if world.direction == "maximize" else -1, 0.0
    for _ in range(readings):
        trial = optimizer.ask(world.context, usual=world.usual, time=world.time)
        if world.time is None:
            true += sign * (world.value(trial.x) - world.value(start)) / readings
        reading = world.measure(trial.x)
        measured = {"context": reading.context, "outputs": reading.outputs, "time": world.time}
        optimizer.tell(trial, reading.value, **measured)
    gain, true = optimizer.gain, true if world.time is None else world.measures().gain
    return (true, gain.low, gain.value, gain.high) if gain else (true, np.nan, np.nan, np.nan)


def row(title: str, runs: list[tuple[float, float, float, float]]) -> str:
    true, low, value, high = np.array(runs).T
    counts = [np.isfinite(low), (low <= true) & (true <= high), low > true, low > 0]
    given = np.isfinite(low)
    sizes = [each[given] / np.abs(true[given]) for each in ((high - low) / 2, value)]
    ratios = [np.median(each) if len(each) else np.nan for each in sizes]
    cells = [title, len(runs), *map(np.count_nonzero, counts), *(f"{r:.3g}" for r in ratios)]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--runs", type=int, help="seeds for each plant")
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--baseline", type=float, default=0.1)
    args = parser.parse_args()
    if unknown := set(args.groups) - GROUPS.keys():
        parser.error(f"no group {unknown.pop()!r}")
    heads = ["Runs", "Intervals", "Hold the truth", "Overclaims", "Claims"]
    print(f"| Plant | {' | '.join(heads)} | Half width ÷ truth | Estimate ÷ truth |\n{'|---' * 8}|")
    with ProcessPoolExecutor() as pool:
        for group in args.groups or GROUPS:
            (names, count, _), everything = GROUPS[group], []
            seeds = range(args.first_seed, args.first_seed + (args.runs or count))
            for name in names:
                runs = list(pool.map(partial(run, group, name, args.baseline), seeds))
                everything += runs
                print(row(name, runs), flush=True)
            print(row(f"**{group}**", everything), flush=True)


if __name__ == "__main__":
    main()
