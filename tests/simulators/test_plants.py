from itertools import islice

import numpy as np
import pytest

from alspt_stream.simulators import make_simulator

STILL = {"drift": 0, "jumps": 0}


def test_a_lagging_reading_closes_on_the_steady_state_at_its_time_constant():
    plant = make_simulator("pump", **STILL, noise=0, resolution=0, lag=4)
    before, after = plant.read([2500]), plant.value([1000])
    gaps = [(plant.read([1000]) - after) / (before - after) for _ in range(8)]
    assert gaps == pytest.approx(np.exp(-np.arange(1, 9) / 4))
    assert plant.measures().loss == pytest.approx((before + 8 * after) / 9 - plant.optimum.value)


def test_readings_come_in_steps_of_the_resolution():
    plant = make_simulator("antenna")
    readings = {plant.read(plant.start) for _ in range(100)}
    assert len(readings) > 1 and all(reading.is_integer() for reading in readings)


def test_a_share_of_readings_is_wild():
    plant = make_simulator("blender", outliers=0.05)
    truth = plant.value(plant.start)
    errors = np.array([plant.read(plant.start) - truth for _ in range(2000)]) / plant.noise
    assert np.mean(np.abs(errors) > 10) == pytest.approx(0.05, abs=0.015)
    assert errors[np.abs(errors) < 10].std() == pytest.approx(1, rel=0.1)


def test_drift_is_smooth_and_only_counted_jumps_are_abrupt():
    environments = list(islice(make_simulator("pump", seed=2).environments(), 9000))
    standing, friction, jumps = np.array([list(each.values()) for each in environments]).T
    assert np.ptp(standing) > 0.08 and np.abs(np.diff(standing)).max() < 0.0005
    assert ((np.diff(friction) != 0) == (np.diff(jumps) == 1)).all()
    gaps = np.diff(np.flatnonzero(np.diff(jumps)))
    assert len(gaps) >= 6 and gaps.min() >= 450 and gaps.max() <= 1351


def test_changes_counts_the_jumps():
    plant = make_simulator("reactor", jumps=70)
    for _ in range(600):
        plant.read(plant.start)
    assert plant.changes == pytest.approx(60, abs=8)


def test_without_drift_and_jumps_a_plant_stands_still():
    first, *rest = islice(make_simulator("reactor", **STILL).environments(), 2000)
    assert all(each == first for each in rest)


def test_an_actuator_stops_at_its_bounds():
    plant = make_simulator("chiller")
    assert plant.optimum.x[0] == plant.bounds["water"][1]
    assert plant.value([50, *plant.optimum.x[1:]]) == plant.optimum.value
