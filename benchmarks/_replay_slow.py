"""The slow sites of replay_saving.py: their logs, and the truth about a what-if's setpoints."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from alspt_stream.adapters.replay import read_history, what_if
from alspt_stream.simulators import make_simulator

TUNED_ON = ("house", "ice-rink", "heat-network", "heater-board", "digester", "mill")
SITES = (*TUNED_ON, "column", "waterworks", "well-field", "desalter")
MIDNIGHT = 1_767_225_600
PATIENCE = 8  # rows past a limit, after which any operator takes a shift back


class Operator(NamedTuple):
    """Shifts some of the setpoints that the site's own controller gives."""

    stay: float  # the mean rows from one change to the next
    size: float  # the standard deviation of a shift, in ranges
    undoes: float  # the share of changes that go back to the controller's own


OPERATORS = {
    "occasional": Operator(160, 0.07, 0.5),
    "frequent": Operator(48, 0.07, 0.0),
    "testing": Operator(10, 0.06, 0.0),
    "absent": Operator(np.inf, 0.0, 0.0),
}


class Check(NamedTuple):
    """Savings are in percent of the mean reading. The claim is NaN where none is made."""

    claim: float
    half_width: float
    true: float
    breaches: float
    true_breaches: float


def logged(site: str, seed: int, rows: int, name: str) -> tuple[dict[str, np.ndarray], float]:
    """The log's columns, and the mean of the true values."""
    world, operator = make_simulator(site, seed=seed), OPERATORS[name]
    rng = np.random.default_rng([seed, SITES.index(site), [*OPERATORS].index(name)])
    low, high = np.transpose([*world.bounds.values()])
    shift, outside, log, values = 0 * low, 0, [], []
    for _ in range(rows):
        if rng.random() < 1 / operator.stay:
            touched = (rng.random(len(low)) < 0.5) | (np.arange(len(low)) == rng.integers(len(low)))
            undone = shift.any() and rng.random() < operator.undoes
            shift = np.where(touched, rng.normal(0, operator.size, len(low)), shift) * (not undone)
        if outside >= PATIENCE:
            shift, outside = 0 * low, 0
        x = ([*world.usual.values()] + shift * (high - low)).clip(low, high)
        values.append(world.value(x))
        seen = world.measure(x)
        breached = any(
            (least is not None and seen.outputs[output] < least)
            or (most is not None and seen.outputs[output] > most)
            for output, (least, most) in world.limits.items()
        )
        outside = (outside + 1) * breached
        row = {"time": MIDNIGHT + world.time, **dict(zip(world.bounds, x, strict=True))}
        log.append(row | seen.context | seen.outputs | {"reading": seen.value})
    return {key: np.array([row[key] for row in log]) for key in log[0]}, float(np.mean(values))


def check(site: str, seed: int, rows: int, operator: str, path: Path) -> Check:
    columns, mean = logged(site, seed, rows, operator)
    table = np.column_stack([*columns.values()])
    np.savetxt(path, table, "%.12g", ",", header=",".join(columns), comments="")
    world = make_simulator(site, seed=seed)
    bounds = {name: ends for name, ends in world.bounds.items() if np.ptp(columns[name])}
    if not bounds:  # such a log is refused
        return Check(*[np.nan] * len(Check._fields))
    history = read_history(
        path,
        list(bounds),
        "reading",
        direction=world.direction,
        bounds=bounds,
        context=world.context_names,
        limits=world.limits,
    )
    result = what_if(history, record=True)
    assert result.run
    values, percent = [], abs(mean) / 100
    # A row that the reader has skipped keeps the trial before it.
    trials = (np.searchsorted(history.time, columns["time"], "right") - 1).clip(0)
    for trial in result.run.setpoints[trials]:
        x = {n: columns[n][0] for n in world.bounds} | dict(zip(bounds, trial, strict=True))
        values.append(world.value(x))
        world.read(x)
    saving = result.saving
    return Check(
        saving.value / percent if saving else np.nan,
        (saving.high - saving.value) / percent if saving else np.nan,
        history.sign * (np.mean(values) - mean) / percent,
        result.strategies[0].breaches / result.steps,
        world.measures().breach_rate or 0.0,
    )


def summary(checks: list[Check]) -> str:
    claim, half, true, breaches, true_breaches = np.transpose(checks)
    made = ~np.isnan(claim)
    words = f"Of {len(checks)} logs, it claims nothing on {(~made).sum()}."
    if not made.any():
        return words
    claim, half, true = claim[made], half[made], true[made]
    widths = np.quantile(half / np.abs(true), [0.25, 0.5, 0.75])
    return (
        f"{words} The interval holds the true saving in {(abs(claim - true) <= half).sum()}, is "
        f"too high in {(claim - half > true).sum()}, and is above zero in {(claim > half).sum()}. "
        f"Its half width is {widths[1]:.0%} of the truth in the median (quartiles {widths[0]:.0%} "
        f"and {widths[2]:.0%}), and the claim is {np.median(claim / true):.2f} times the truth. "
        "The plant breaches over 5 points more often than the what-if says in "
        f"{(true_breaches > breaches + 0.05)[made].sum()}."
    )


def report(cases: list[tuple[str, int, int, str]], path: Path) -> None:
    print("| Site | Operator | Claimed, % | True, % | Breaches | True breaches |")
    print("|---" * 6 + "|")
    checks = []
    for site, seed, rows, operator in cases:
        checks.append(each := check(site, seed, rows, operator, path))
        claim = "nothing" if np.isnan(each.claim) else f"{each.claim:.2f} ± {each.half_width:.2f}"
        figures = [claim, f"{each.true:.2f}", f"{each.breaches:.1%}", f"{each.true_breaches:.1%}"]
        print("|", " | ".join([site, operator, *figures]), "|", flush=True)
    print(summary(checks))
    if unseen := [
        each for each, case in zip(checks, cases, strict=True) if case[0] not in TUNED_ON
    ]:
        print("On the held-out sites alone:", summary(unseen))
