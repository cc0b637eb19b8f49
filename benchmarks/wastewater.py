"""Runs `live` and its peers on the IWA's benchmark wastewater works, BSM1.

    pip install ".[wastewater]"
    python benchmarks/wastewater.py [METHOD ...] [--days 28] [--runs 1]

The works is bsm2-python's own, stepped by the minute under its dry-weather influent. The setpoint
is the dissolved oxygen of the three aerated tanks, which the works holds at 2 mg/l today. Less of
it saves blower power at once, raises the effluent's ammonia hours later, and thins out the
nitrifying bacteria over days. A run of 28 days takes some minutes.
"""

import argparse
import logging
from importlib.resources import files

import numpy as np
from bsm2_python import BSM1OL

from alspt_stream import Optimizer

FLOW, AMMONIA, OXYGEN = 14, 9, 7  # Places in a stream of the activated sludge model.
BOUNDS, USUAL, LIMIT = (0.3, 3.0), 2.0, 8.0
MINUTES, RUN_IN_DAYS = 15, 2
READINGS_A_DAY = 24 * 60 // MINUTES


class Works:
    """BSM1, with a loop on each blower that holds its tank's oxygen."""

    def __init__(self):
        data = files("bsm2_python") / "data"
        # Its last row begins the fortnight again.
        self._influent = np.loadtxt(data / "dryinfluent.csv", delimiter=",")[: 14 * READINGS_A_DAY]
        model = self._model = BSM1OL(self._influent[:2].copy(), timestep=1 / 1440, evaltime=0)
        tanks = [model.reactor1, model.reactor2, model.reactor3, model.reactor4, model.reactor5]
        settled = np.loadtxt(data / "asm1_values_ss_ps.csv", max_rows=len(tanks))
        for tank, contents in zip(tanks, settled, strict=True):
            tank.y0 = contents
        self._aerated, self._transfer = tanks[2:], np.array([240.0, 200.0, 100.0])
        self._errors, self.readings = np.zeros(3), 0

    @property
    def context(self):
        """The inflow in m³ a day, and its ammonia in kg a day."""
        stream = self._stream()
        return {"inflow": stream[FLOW], "load": stream[FLOW] * stream[AMMONIA] / 1000}

    @property
    def tank_ammonia(self):
        """It shows hours before the effluent's does. Only the cascade has this sensor."""
        return self._aerated[-1].y0[AMMONIA]

    def read(self, oxygen):
        """The blowers' mean power in kW, and the effluent's highest ammonia in mg/l."""
        model, power, ammonia = self._model, [], []
        # The model logs each step by its number, so it is given the same short stretch again.
        model.y_in[:] = self._stream()
        for _ in range(MINUTES):
            errors = oxygen - np.array([tank.y0[OXYGEN] for tank in self._aerated])
            # PI in velocity form, on the oxygen transfer coefficient in 1/day.
            change = 25 * (errors - self._errors) + 9 * errors
            self._transfer, self._errors = (self._transfer + change).clip(0, 360), errors
            model.step(0, np.array([0, 0, *self._transfer]))
            power.append(model.ae)
            ammonia.append(model.ys_eff[AMMONIA])
        self.readings += 1
        return np.mean(power), max(ammonia)

    def _stream(self):
        return self._influent[self.readings % len(self._influent), 1:]


def own_controller(works, seed):
    """Each method yields a setpoint, and is sent the power and ammonia that its sensors show."""
    while True:
        yield USUAL


def cascade(works, seed, least=0.5, gain=0.3):
    """The usual remedy: more oxygen as the ammonia in the last tank rises."""
    while True:
        yield min(least + gain * works.tank_ammonia, BOUNDS[1])


def live(works, seed):
    optimizer = Optimizer(
        {"oxygen": BOUNDS},
        direction="minimize",
        start=[USUAL],
        context=list(works.context),
        limits={"ammonia": (None, LIMIT)},
        seed=seed,
    )
    while True:
        trial = optimizer.ask(works.context, time=60 * MINUTES * works.readings)
        power, ammonia = yield trial.params["oxygen"]
        optimizer.tell(
            trial, power, outputs={"ammonia": ammonia}, time=60 * MINUTES * works.readings
        )


METHODS = {"own-controller": own_controller, "cascade": cascade, "live": live}


def run(method, days, seed):
    """A row a reading, with the true power and ammonia."""
    works = Works()
    for _ in range(RUN_IN_DAYS * READINGS_A_DAY):
        works.read(USUAL)
    rng, controller, shown, rows = np.random.default_rng(seed), method(works, seed), None, []
    for _ in range(days * READINGS_A_DAY):
        power, ammonia = works.read(controller.send(shown))
        shown = power * rng.normal(1, 0.01), rng.normal(ammonia, 0.05)
        rows.append((power, ammonia))
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("methods", nargs="*", metavar="METHOD", help="cascade or live")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--runs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.methods) - METHODS.keys():
        parser.error(f"no method {unknown.pop()!r}: choose from {', '.join(METHODS)}")
    # Importing bsm2-python sends every library's log to standard output.
    logging.disable(logging.INFO)
    print("| Method | Seed | Power, kW | Saving | Past the limit | Highest ammonia, mg/l |")
    print("|---|---|---|---|---|---|")
    today = None
    for name in dict.fromkeys(["own-controller", *(options.methods or METHODS)]):
        for seed in range(options.runs if today else 1):
            power, ammonia = run(METHODS[name], options.days, seed).T
            today = today or power.mean()
            print(
                f"| `{name}` | {seed} | {power.mean():.1f} | {1 - power.mean() / today:.1%} "
                f"| {(ammonia > LIMIT).mean():.1%} | {ammonia.max():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
