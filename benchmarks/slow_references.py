"""Tunes the reference of each slow site in hindsight, and stores it beside the simulators.

    python benchmarks/slow_references.py [SITE ...]
    python benchmarks/slow_references.py --show    what the stored ones do on the benchmark's seeds

CMA-ES seeks the trim that gains most over eight seeds, on the true plant with its noisy sensors.
On each seed it may be past a limit in 2% of the readings, and move by 2% of a range a reading.
A site takes about three minutes. Run it again after any change to a site's physics or controller.
"""

import json
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from cmaes import CMA

from alspt_stream.adapters.bench._benchmark import FIRST_SEED
from alspt_stream.adapters.bench._suites import RUNS
from alspt_stream.simulators._slow import HELD_OUT_SLOW_SITES, SLOW_SITES
from alspt_stream.simulators._slow._controllers import Controller, Trim
from alspt_stream.simulators._slow._motion import Moment, Twin

STORE = Path(__file__).parent.parent / "simulators" / "_slow" / "_references.json"
SEEDS, READINGS = range(8), 3000
POPULATION, GENERATIONS = 32, 60
# A little under what is allowed, to leave room for other seeds.
BREACHES, TRAVEL = 0.017, 0.02


def trim_from(site, genes):
    """Each gene is a number, or a column with one for each candidate."""
    ends = len(site._ends)
    weights = genes[ends + 1 :].reshape(len(site.parameters), -1, *genes.shape[1:])
    bands, memory = 0.15 * np.exp(5 * genes[:ends]), 1 + 30 * np.exp(8 * genes[ends])
    return Trim(weights, bands, memory)


def gene_count(site):
    ends = len(site._ends)
    return ends + 1 + len(site.parameters) * (1 + len(site.conditions) + 2 * ends)


def sensor_errors(world):
    for _ in range(READINGS):
        yield world._errors
        world._draw_errors()


class Hindsight:
    """Runs every candidate on every seed at once, as arrays of [candidate, seed]."""

    def __init__(self, site):
        self.site = site
        worlds = [site(seed=seed) for seed in SEEDS]
        rows = zip(*(islice(world.environments(), READINGS) for world in worlds), strict=True)
        self.environments = [
            {key: np.transpose([each[key] for each in row]) for key in row[0]} for row in rows
        ]
        self.errors = np.transpose([list(sensor_errors(world)) for world in worlds], (1, 2, 0))
        self.stores = np.transpose([world._moment.stores for world in worlds])

    def run(self, trim, candidates):
        """The mean value, share of breaches, and travel."""
        site, wide = self.site, np.zeros((candidates, len(SEEDS)))
        twin = Twin(site, Controller(site, trim), Moment([each + wide for each in self.stores]))
        results, applied = [], []
        for environment, errors in zip(self.environments, self.errors, strict=True):
            results.append([each + wide for each in twin.step(environment, errors)])
            applied.append([each + wide for each in twin.moment.applied[-1]])
        value, *outputs = np.swapaxes(results, 0, 1)
        spans = [high - low for low, high, _ in site.parameters.values()]
        travel = (np.abs(np.diff(applied, axis=0)).mean(axis=0).T / spans).mean(axis=-1).T
        return value.mean(axis=0), (site._breached(outputs) + 0 * value).mean(axis=0), travel


def tune(site):
    hindsight, sign = Hindsight(site), 1 if site.direction == "maximize" else -1
    usual, *_ = hindsight.run(None, 1)
    search = CMA(np.zeros(gene_count(site)), 0.05, seed=0, population_size=POPULATION)
    best = (np.inf, None, "")
    for _ in range(GENERATIONS):
        genes = np.array([search.ask() for _ in range(POPULATION)])
        value, breaches, travel = hindsight.run(trim_from(site, genes.T[..., None]), POPULATION)
        gain = (sign * (value - usual) / abs(usual)).mean(axis=1)
        excess = np.maximum(breaches - BREACHES, 0) + np.maximum(travel - TRAVEL, 0)
        costs = np.nan_to_num(5 * excess.max(axis=1) - gain, nan=np.inf)
        search.tell(list(zip(genes, costs, strict=True)))
        if costs[n := costs.argmin()] < best[0]:
            found = f"gains {gain[n]:.1%}, breaches at most {breaches[n].max():.1%}"
            best = costs[n], genes[n], f"{found}, travel {travel[n].mean():.1%}"
    print(f"{site.name}: {best[2]}", flush=True)
    return {key: np.round(part, 5).tolist() for key, part in vars(trim_from(site, best[1])).items()}


def store(site):
    tuned = {site.name: tune(site)}
    stored = json.loads(STORE.read_text(encoding="utf-8")) | tuned
    lines = (f"  {json.dumps(name)}: {json.dumps(trim)}" for name, trim in stored.items())
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def show(site):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        world = site(seed=seed)
        for _ in range(READINGS):
            world.read(world.optimum.x)
        rows.append((world.measures().gain_share, world.measures().breach_rate))
    gain, breaches = np.mean(rows, axis=0)
    print(f"{site.name}: gains {gain:.1%}, breaches {breaches:.1%}", flush=True)


if __name__ == "__main__":
    names = set(sys.argv[1:]) - {"--show"}
    for site in (*SLOW_SITES, *HELD_OUT_SLOW_SITES):
        if site.name in names or not names:
            (show if "--show" in sys.argv else store)(site)
