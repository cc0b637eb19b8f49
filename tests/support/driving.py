"""Short loops for the core's tests."""

import json
from dataclasses import asdict

import numpy as np

from alspt_stream import Optimizer, PaperSettings, Purpose
from alspt_stream._strategies import STRATEGIES
from alspt_stream._strategies.base import Forecast, Optimum, Strategy


def drive(optimizer, objective, steps):
    """Run `objective(x, step)`, and return the setpoints and the events."""
    setpoints, events = [], []
    for _ in range(steps):
        trial = optimizer.ask()
        setpoints.append(trial.x)
        events += optimizer.tell(trial, objective(trial.x, optimizer.evaluations))
    return np.array(setpoints), events


def bowl(centre, *, noise=0.0, seed=0):
    rng = np.random.default_rng([seed, 99])
    return lambda x, step: -float(np.sum((x - centre) ** 2)) + noise * rng.normal()


def through_json(optimizer):
    return Optimizer.restore(json.loads(json.dumps(optimizer.snapshot(), allow_nan=False)))


def kinds(events):
    return [event.kind for event in events]


def known(measures):
    return {name: value for name, value in asdict(measures).items() if value is not None}


def listed(reading):
    return reading.point.tolist(), reading.value, reading.context.tolist(), reading.outputs.tolist()


class Scripted(Strategy):
    """A strategy that does as it is told, and logs what it hears. `scripted` installs it."""

    settings_type, version, learns = PaperSettings, 1, True

    def __init__(self, settings, domain, history, rng, start, remembered):
        self.history = history
        self.domain, self.start, self.calls, self.findings = domain, start, [], ()
        self.goal = self.top = np.full(domain.dimensions, 0.5) if start is None else start
        self.readings, self.lingering, self.safe = [], 0.0, lambda context: True

    def propose(self):
        return np.array(self.goal, float), Purpose.PROBE

    def expect(self, context):
        self.calls.append(("expect", context.tolist()))

    def take(self, reading, proposed):
        self.readings.append(reading)
        if np.isnan(reading.value):
            self.calls.append(("fail",))
            return ()
        self.calls.append(("observe" if proposed else "move", *listed(reading)))
        return self.findings

    def learn(self, reading):
        self.calls.append(("learn", *listed(reading)))

    def relearn(self, *, slow):
        self.readings = list(self.history.readings())

    def avoid(self):
        self.calls.append(("avoid",))

    def notify_change(self):
        pass

    def lag(self):
        return self.lingering

    def forecast(self, point, context):
        return Forecast(float(point.sum() + np.nansum(context)), 0.5, self.safe(context))

    def recommend(self, context):
        return Optimum(context.copy(), 1.0, 0.1) if context.max() <= 1 else None

    def best(self):
        return Optimum(np.array(self.top, float), 1.0, 0.1)

    def optima(self):
        return []


def scripted(monkeypatch, params, **options):
    """An optimizer with a `Scripted` strategy, and that strategy."""
    monkeypatch.setitem(STRATEGIES, "paper", Scripted)
    optimizer = Optimizer(params, strategy="paper", **{"seed": 1} | options)
    return optimizer, strategy_of(optimizer)


def strategy_of(optimizer):
    return optimizer._run.strategy
