"""A slow plant's log is learnt with its times, and the advice is then tried on the plant itself."""

import numpy as np

from alspt_stream import Optimizer
from alspt_stream.adapters.replay import read_readings
from alspt_stream.simulators import make_simulator

MIDNIGHT = 1_767_225_600


def measured(house, x):
    seen = house.measure(x)
    return {"time": MIDNIGHT + house.time, "power": seen.value} | x | seen.context | seen.outputs


def test_advice_on_a_house_keeps_the_room_warm_and_saves_about_what_it_expects(write_log):
    expected, saved, rooms = [], [], []
    for seed in range(3):
        house, rng = make_simulator("house", seed=seed), np.random.default_rng(seed)
        shifts = rng.uniform(-2, 2, 10).repeat(60)
        log = [measured(house, house.usual | {"flow": house.usual["flow"] + by}) for by in shifts]
        path = write_log(**{name: [row[name] for row in log] for name in log[0]})
        sensors = {"context": house.context_names, "limits": house.limits}
        bounds = {"flow": house.bounds["flow"]}
        optimizer = Optimizer(bounds, direction="minimize", seed=seed, **sensors)
        for row in read_readings(path, ["flow"], "power", house.context_names, ["room"]):
            optimizer.learn(*row[:2], context=row.context, outputs=row.outputs, time=row.time)
        assert optimizer.response_time > 3600

        watched, advised = (make_simulator("house", seed=seed + 10) for _ in range(2))
        for _ in range(400):
            here = {"flow": watched.usual["flow"]}
            seen = watched.measure(watched.usual)
            told = {"context": seen.context, "outputs": seen.outputs}
            optimizer.learn(here, seen.value, time=MIDNIGHT + 1e7 + watched.time, **told)
            best = optimizer.best
            tried = advised.measure(advised.usual | best.params)
            expected.append(optimizer.predict(here).value - best.value)
            saved.append(seen.value - tried.value)
            rooms.append(tried.outputs["room"])
    assert 0 < np.mean(saved) / 1.5 < np.mean(expected) < 1.5 * np.mean(saved)
    assert np.quantile(rooms, 0.05) > 19.7
