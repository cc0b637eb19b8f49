"""What-ifs on logs of plants that store heat, against what their setpoints truly do."""

import numpy as np
import pytest

from alspt_stream import UsageError
from alspt_stream.adapters.replay import read_history, what_if
from alspt_stream.simulators import make_simulator

MIDNIGHT = 1_767_225_600


def house_log(write_log, seed, rows, stay):
    """Its history, and the mean of its true power. The owner shifts the curve after each stay."""
    house, rng, log, powers = (
        make_simulator("house", seed=seed),
        np.random.default_rng(seed),
        [],
        [],
    )
    for shift in rng.uniform(-3.5, 2, rows).repeat(stay)[:rows]:
        x = {"flow": house.usual["flow"] + shift, "pump": 0.8}
        powers.append(house.value(x))
        seen = house.measure(x)
        log.append(
            {"time": MIDNIGHT + house.time, "power": seen.value} | x | seen.context | seen.outputs
        )
    path = write_log(**{name: [row[name] for row in log] for name in log[0]})
    sensors = {"context": ["air", "sun"], "limits": house.limits}
    return read_history(path, ["flow"], "power", direction="minimize", **sensors), np.mean(powers)


def store_log(write_log, points, steps, repaid=2, **more):
    """A cut saves 3 at once, of which some is repaid."""
    stored, power = points[0], []
    for point in points:
        power.append(10 + 3 * point - repaid * stored)
        stored += (point - stored) / steps
    path = write_log(x=points, power=np.random.default_rng(0).normal(power, 0.02))
    return read_history(path, ["x"], "power", direction="minimize", **more)


@pytest.mark.rates
def test_the_saving_and_the_room_are_those_of_the_house_itself(write_log):
    held = []
    for seed in range(3):
        history, logged = house_log(write_log, seed, rows=1200, stay=60)
        result = what_if(history, steps=400, record=True)
        house, powers, rooms = make_simulator("house", seed=seed), [], []
        for (flow,) in result.run.setpoints.repeat(3, axis=0):
            powers.append(house.value([flow, 0.8]))
            rooms.append(house.measure([flow, 0.8]).outputs["room"])
        saving = result.saving
        held.append(saving.low < logged - np.mean(powers) < saving.high)
        assert result.slow
        assert 0 < saving.share < 0.2
        assert saving.total == pytest.approx(saving.value * 1200 / 4)
        assert np.mean(rooms) > result.run.sensors["room"].mean() - 0.25
    assert sum(held) >= 2


def test_a_strategy_that_dives_breaches_only_as_the_room_cools(write_log):
    rng = np.random.default_rng(0)
    heat, room = rng.random(20).repeat(40), [21.0]
    for each in heat[:-1]:
        room.append(room[-1] + (19 + 4 * each - room[-1]) / 30)
    path = write_log(heat=heat, room=rng.normal(room, 0.01), power=rng.normal(heat, 0.01))
    history = read_history(
        path, ["heat"], "power", direction="minimize", limits={"room": (20, None)}
    )
    run, true = what_if(history, "paper", record=True).run, [21.0]
    for each in run.setpoints[:-1, 0]:
        true.append(true[-1] + (19 + 4 * each - true[-1]) / 30)
    assert min(true) < 20
    assert np.abs(run.sensors["room"] - true).mean() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_that_was_never_left_gets_no_claim_on_a_house(write_log, seed):
    result = what_if(house_log(write_log, seed, rows=400, stay=400)[0], "paper", steps=50)
    assert result.saving is None
    assert "ever held" in result.withheld


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_that_dwarfs_the_moves_hides_their_slow_effects(write_log, seed):
    rng = np.random.default_rng(seed)
    points, drift = rng.random(8).repeat(50), rng.normal(0, 1, 400).cumsum()
    path = write_log(x=points, power=50 + 5 * points - 4.8 * np.roll(points, 1) + drift)
    history = read_history(path, ["x"], "power", direction="minimize", response_time=3600)
    result = what_if(history, "paper", record=True)
    assert result.saving is result.run.gain is result.to_dict()["saving"] is None
    assert "cannot tell the slow effects" in result.withheld
    assert result.withheld in " ".join(str(result).split())
    assert "Log a longer period" in result.warnings[0]


def test_a_log_that_is_short_beside_the_response_time_claims_nothing(write_log):
    points = np.random.default_rng(0).random(20).repeat(20)
    assert what_if(store_log(write_log, points, 10, response_time=3600), steps=99).saving.low > 0
    assert what_if(store_log(write_log, points, 10, response_time=9000), steps=99).saving is None
    with pytest.raises(UsageError, match="response_time: give seconds"):
        store_log(write_log, points, 10, response_time=-1)


def test_a_saving_that_is_borrowed_from_the_store_is_warned_of(write_log):
    points = np.append(0.5, np.random.default_rng(0).random(20).repeat(30))
    result = what_if(store_log(write_log, points, 40, repaid=2.7), steps=10**4)
    assert result.steps == 601
    assert result.strategies[0].lasting_saving < 0.7 * result.saving.value
    assert any("would not last" in warning for warning in result.warnings)
