"""Is a what-if's saving true? python benchmarks/replay_saving.py

Each site is logged while an operator follows a curve in its conditions. The what-if's setpoints
are then applied to the site itself, which gives their true saving. The same log is also read
without context, to see whether the claim is withheld. Figures are in the site's own units.

With --slow, each slow site is logged under its own controller, with an operator's shifts.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import _replay_slow as slow
import numpy as np

from alspt_stream.adapters.replay import read_history, what_if
from alspt_stream.adapters.replay._confounders import confounders
from alspt_stream.simulators import make_simulator

SITES = ("heat-pump", "williams-otto", "gas-cooler", "engine", "hydro", "dryer")
# How far the setpoints stray from the curve, in ranges, and for how many rows a departure lasts.
OPERATORS = {"restless": (0.06, 1), "by shift": (0.06, 24), "strict": (0.005, 1)}
SLOPE = 0.12  # of each range, for one standard deviation of the first condition


def write_log(site: str, seed: int, rows: int, operator: str | None, path: Path) -> None:
    """Without an operator, the setpoints are an experiment that ignores the conditions."""
    world, rng = make_simulator(site, seed=seed), np.random.default_rng(seed)
    low, high = np.transpose([*world.bounds.values()])
    start, conditions = np.array([*world.start.values()]), []
    for _ in range(rows):
        conditions.append(world.context[world.context_names[0]])
        world.read(start)
    stray, stay = OPERATORS[operator] if operator else (0.15, 1)
    slopes = SLOPE * rng.choice([-1, 1], len(low)) * bool(operator)
    curve = np.outer((conditions - np.mean(conditions)) / np.std(conditions), slopes)
    departures = np.repeat(rng.normal(0, stray, (rows, len(low))), stay, axis=0)[:rows]
    world = make_simulator(site, seed=seed)
    with path.open("w") as file:
        names = [*world.bounds, *world.context_names, *world.limits]
        print("time", *names, "reading", sep=",", file=file)
        for row, x in enumerate((start + (curve + departures) * (high - low)).clip(low, high)):
            seen = world.measure(x)
            sensors = [*seen.context.values(), *seen.outputs.values()]
            print(row, *x, *sensors, seen.value, sep=",", file=file)


def compare(site: str, seed: int, rows: int, operator: str, path: Path) -> list[float]:
    write_log(site, seed, rows, operator, path)
    world = make_simulator(site, seed=seed)
    blind = read_history(path, list(world.bounds), "reading", direction=world.direction)
    history = read_history(
        path,
        list(world.bounds),
        "reading",
        direction=world.direction,
        bounds=world.bounds,
        context=world.context_names,
        limits=world.limits,
    )
    result = what_if(replace(history, others={}), record=True)
    assert result.run
    assert result.saving
    gains = []
    for logged, tried in zip(history.setpoints, result.run.setpoints, strict=True):
        gains.append(np.subtract([world.value(tried), world.optimum.value], world.value(logged)))
        world.read(logged)
    true, optimum = history.sign * np.mean(gains, axis=0)
    claim, named = result.saving, world.context_names[0] in confounders(blind)
    schedule = result.best_schedule.saving.value if result.best_schedule else np.nan
    figures = [f"{claim.value:.3g} ({claim.low:.3g} to {claim.high:.3g})"]
    figures += [f"{each:.3g}" for each in (true, schedule, optimum)]
    print("|", " | ".join([site, operator, *figures, "yes" if named else "no"]), "|", flush=True)
    return [
        claim.low <= true <= claim.high,
        abs(claim.value - true) / history.readings.std(),
        named,
    ]


def false_alarm(site: str, seed: int, rows: int, path: Path) -> bool:
    """Whether a column is named in an experiment, whose outputs are not declared."""
    write_log(site, seed, rows, None, path)
    return bool(confounders(read_history(path, list(make_simulator(site).bounds), "reading")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", action="append")
    parser.add_argument("--operator", action="append", choices=[*OPERATORS, *slow.OPERATORS])
    parser.add_argument("--slow", action="store_true")
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--rows", type=int, default=1500)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.runs)
    if options.slow:
        sites, operators = options.site or slow.SITES, options.operator or [*slow.OPERATORS][:-1]
        with tempfile.TemporaryDirectory() as folder:
            slow.report(
                [*product(sites, seeds, [options.rows], operators)], Path(folder, "log.csv")
            )
        return
    cases = [(site, seed, options.rows) for site in options.site or SITES for seed in seeds]
    print("| Site | Operator | Claimed | True | Best schedule | True optimum | Condition named |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path, operators = Path(folder, "log.csv"), options.operator or OPERATORS
        results = [compare(*case, operator, path) for case in cases for operator in operators]
        alarms = sum(false_alarm(*case, path) for case in cases)
    held, errors, named = np.transpose(results)
    print(
        f"The interval holds the true saving in {held.sum():.0f} of {len(held)} logs. The claim is "
        f"off by {np.median(errors):.1%} of the readings' standard deviation in the median, and "
        f"{errors.max():.1%} at most. Without context, the condition is named in {named.sum():.0f} "
        f"logs, and a column is wrongly named in {alarms} of {len(cases)} experiments."
    )


if __name__ == "__main__":
    main()
