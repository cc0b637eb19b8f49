"""What holds for every simulator."""

import json
from itertools import islice

import numpy as np
import pytest
from driving import known

from alspt_stream import DataError, UsageError
from alspt_stream.simulators import make_simulator, simulator_names

LIVELY = {"moving-peaks": "period=20,noise=0.1", "gmpb": "period=20,noise=0.1"}


def lively(name):
    return f"{name}:{LIVELY.get(name, 'drift=20,jumps=30')}"


@pytest.fixture(params=simulator_names())
def name(request):
    return lively(request.param)


@pytest.fixture(params=[name for name in simulator_names() if make_simulator(name).time is None])
def memoryless(request):
    """Slow sites carry their past with them, and have a reference in place of an optimum."""
    return lively(request.param)


def setpoints(world, count, seed=0):
    low, high = np.array(list(world.bounds.values())).T
    return np.random.default_rng(seed).uniform(low, high, (count, len(low)))


def keeps_limits(world, x):
    outputs = world.outputs(x)
    return all(
        (low is None or outputs[name] >= low) and (high is None or outputs[name] <= high)
        for name, (low, high) in world.limits.items()
    )


def test_played_environments_give_the_same_readings_and_measures(name):
    world = make_simulator(name, seed=3)
    lines = json.dumps(list(islice(world.environments(), 100 // world.period)))
    replayed = make_simulator(**json.loads(json.dumps(world.definition())))
    replayed.play(json.loads(lines))
    points = setpoints(world, 100)
    assert [world.measure(x) for x in points] == [replayed.measure(x) for x in points]
    # NumPy 1.26 rounds a batch of optima by its size, so the sums may differ in the last digits.
    assert known(replayed.measures()) == pytest.approx(known(world.measures()), rel=1e-12)
    assert replayed.exhausted and not world.exhausted
    with pytest.raises(DataError, match="end after 100 readings"):
        replayed.read(points[0])


def test_played_environments_replace_those_of_the_seed(memoryless):
    world, other = make_simulator(memoryless, seed=1), make_simulator(memoryless, seed=2)
    x = setpoints(world, 1)[0]
    assert world.optimum != other.optimum
    other.play(world.environments())
    for _ in range(50):
        assert (other.optimum, other.value(x)) == (world.optimum, world.value(x))
        world.read(x), other.read(x)


def test_the_world_does_not_depend_on_the_setpoints(name):
    one, two = make_simulator(name, seed=5), make_simulator(name, seed=5)
    for a, b in zip(setpoints(one, 60, seed=1), setpoints(two, 60, seed=2), strict=True):
        one.read(a), two.read(b)
    assert one.environment == two.environment


def test_nothing_beats_the_true_optimum(memoryless):
    world = make_simulator(memoryless, seed=7)
    sign = 1 if world.direction == "maximize" else -1
    low, high = np.array(list(world.bounds.values())).T
    for moment in range(4):
        best = np.array(world.optimum.x)
        assert ((low <= best) & (best <= high)).all()
        assert world.value(best) == pytest.approx(world.optimum.value, rel=1e-9)
        for far in setpoints(world, 25, seed=moment):
            for share in (1, 0.1, 0.001):
                x = best + share * (far - best)
                if keeps_limits(world, x):
                    assert sign * world.value(x) < sign * world.optimum.value
        for _ in range(40):
            world.read(world.optimum.x)
    assert world.measures().loss == pytest.approx(0, abs=1e-9)


def test_an_optimizer_with_the_same_seed_does_not_draw_a_peak():
    world = make_simulator("moving-peaks", seed=4)
    assert not np.allclose(setpoints(world, 1, seed=4)[0], world.environment["centres"][0])


def test_noise_enters_the_readings_and_no_measure():
    clean, noisy = (make_simulator("moving-peaks", noise=noise) for noise in (0, 2))
    errors = [noisy.read(x) - clean.read(x) for x in setpoints(clean, 1000)]
    assert np.std(errors) == pytest.approx(2, rel=0.1)
    assert noisy.measures() == clean.measures()


def test_changes_rise_with_the_last_reading_of_an_environment():
    world = make_simulator("moving-peaks:period=2,dimensions=1")
    assert [(world.read([1]), world.changes)[1] for _ in range(5)] == [0, 1, 1, 2, 2]


def test_value_takes_no_step_and_tracks_no_peak():
    world = make_simulator("moving-peaks", period=1)
    world.value(world.optimum.x)
    assert world.measures().loss is None
    world.read([0] * 5)
    assert (world.steps, world.measures().tracked_ratio) == (1, 0)


@pytest.mark.parametrize(
    "x", [[150], [150, np.nan], {"feed": 2}, "ab", None, np.ones((2, 2)), np.array(1.0)]
)
def test_a_bad_setpoint_is_refused_and_takes_no_step(x):
    world = make_simulator("reactor")
    with pytest.raises(UsageError, match="temperature, feed"):
        world.read(x)
    assert world.steps == 0
    assert world.value({"feed": 2, "temperature": 150}) == world.value([150, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("moving-peak", "did you mean 'moving-peaks'"),
        ("moving-peaks:peak=3", "did you mean 'peaks'"),
        ("moving-peaks:peaks=0", "peaks: .*greater"),
        ("moving-peaks:peaks", "peaks=VALUE"),
        ("moving-peaks:shift=nan", "shift: .*finite"),
        ("moving-peaks:low=5,high=5", "low must be below high"),
        ("gmpb:seed=1", "seed"),
        ("pump:lag=-1", "lag"),
    ],
)
def test_a_bad_name_or_setting_is_named(text, message):
    with pytest.raises(UsageError, match=message):
        make_simulator(text)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("moving-peaks", {"heights": [50.0]}, "heights must be finite numbers in shape"),
        ("moving-peaks", {"widths": [0.0] * 10}, "above 0"),
        ("moving-peaks", {"centres": [[1.0], [1.0, 2.0]]}, "centres"),
        ("gmpb", {"tau": [900.0] * 10}, "tau"),
        ("gmpb", {"colour": 1}, "exactly the fields"),
        ("pump", {"friction": "0.1"}, "friction must be a finite number"),
        ("pump", {"friction": 0}, "friction must lie from"),
        ("heat-pump", {"air": 80}, "air must lie from -12 to 12"),
        ("heat-pump", {"at_ask": [0, -5]}, "sun must lie from"),
        ("heat-pump", {"at_ask": [0]}, "at_ask must be finite numbers in shape"),
        ("heat-pump", {"wear": 2}, "wear must lie from"),
    ],
)
def test_a_damaged_environment_is_refused(name, damage, message):
    world = make_simulator(name)
    with pytest.raises(DataError, match=f"environment 1: .*{message}"):
        world.play([world.environment | damage])


def test_play_needs_an_environment_and_a_fresh_simulator():
    world = make_simulator("pump")
    with pytest.raises(DataError, match="no environment"):
        world.play([])
    world.read([1000])
    with pytest.raises(UsageError, match="before the first reading"):
        world.play(world.environments())
