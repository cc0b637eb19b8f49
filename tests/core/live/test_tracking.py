"""Strategy `live` on small plants. Every seed is fixed."""

import functools
import inspect
import math

import numpy as np
import pytest
from driving import bowl, drive, kinds

from alspt_stream import LiveSettings, Optimizer, Param
from alspt_stream.simulators import make_simulator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NOISE = 0.002
TOP = np.array([0.35, 0.6])


def live(seed, dimensions=2, start=0.5, **settings):
    strategy = LiveSettings(**settings)
    return Optimizer(
        [(0, 1)] * dimensions, strategy=strategy, start=[start] * dimensions, seed=seed
    )


def noisy(shape, seed, noise=NOISE):
    rng = np.random.default_rng([seed, 98])
    return lambda x, step: shape(x, step) + noise * rng.normal()


def loss(setpoints, top=TOP):
    return float(((setpoints - top) ** 2).sum(axis=1).mean())


def over_seeds(test):
    """A claim about chance is a rate: the test takes a seed, and must hold on three of four."""

    @functools.wraps(test)
    def wrapped(**cases):
        failures = []
        for seed in range(4):
            try:
                test(seed, **cases)
            except AssertionError as failure:
                failures.append(f"seed {seed}: {failure}")
        assert len(failures) <= 1, failures

    signature = inspect.signature(test)
    wrapped.__signature__ = signature.replace(parameters=[*signature.parameters.values()][1:])
    return wrapped


def test_it_is_the_default():
    assert Optimizer([(0, 1)]).settings == LiveSettings()


@pytest.mark.rates
def test_a_jump_of_ten_times_the_noise_is_reported_within_twenty_readings():
    jumps = {
        "level up": lambda x, step: bowl(TOP)(x, step) + 10 * NOISE,
        "level down": lambda x, step: bowl(TOP)(x, step) - 10 * NOISE,
        "top moved": bowl(TOP + math.sqrt(10 * NOISE / 2)),
    }
    reported = dict.fromkeys(jumps, 0)
    for seed in range(40):
        optimizer = live(seed)
        drive(optimizer, bowl(TOP, noise=NOISE, seed=seed), 150 + seed)
        before = optimizer.snapshot()
        for name, after in jumps.items():
            _, events = drive(Optimizer.restore(before), noisy(after, seed), 20)
            reported[name] += kinds(events).count("change_detected") == 1
    assert min(reported.values()) >= 38, reported


@pytest.mark.rates
def test_one_wild_reading_in_a_hundred_raises_the_loss_by_less_than_half():
    losses, changes = dict.fromkeys([0, 10, 1e6], 0.0), 0
    for seed in range(6):
        for size in losses:
            rng, optimizer = np.random.default_rng([seed, 97]), live(seed)
            wild = (rng.random(1500) < 0.01) * rng.choice([-1, 1], 1500) * size * NOISE
            plant = bowl(TOP, noise=NOISE, seed=seed)
            setpoints, _ = drive(optimizer, lambda x, n, f=plant, w=wild: f(x, n) + w[n], 1500)
            losses[size] += loss(setpoints)
            changes += optimizer.changes
    assert max(losses.values()) < 1.5 * losses[0]
    assert changes == 0


def test_a_wild_reading_is_reported_and_is_no_change():
    optimizer = live(1, exploration=0)
    drive(optimizer, bowl(TOP, noise=NOISE), 200)
    assert optimizer.tell(optimizer.ask(), 50.0) == ()
    assert optimizer.ask().purpose == "recheck"
    assert kinds(drive(optimizer, bowl(TOP, noise=NOISE), 1)[1]) == ["reading_ignored"]
    assert optimizer.best.value == pytest.approx(0, abs=NOISE)


@pytest.mark.parametrize("noise", [0.0, NOISE])
@over_seeds
def test_drift_is_followed_without_an_event(seed, noise):
    def path(step):
        return 0.5 + 0.2 * np.sin(np.multiply.outer(step, [1 / 300, 1 / 450]))

    optimizer = live(seed)
    plant = noisy(lambda x, n: bowl(path(n))(x, n) + 0.2 * math.sin(n / 200), seed, noise)
    setpoints, _ = drive(optimizer, plant, 2500)
    assert optimizer.changes == 0
    assert loss(setpoints[500:], path(np.arange(500, 2500))) < NOISE


@pytest.mark.parametrize("factor", [10, 0.01])
@over_seeds
def test_the_noise_is_revised(seed, factor):
    optimizer = live(seed, exploration=0)
    drive(optimizer, bowl(TOP, noise=NOISE), 400)
    drive(optimizer, bowl(TOP, noise=factor * NOISE, seed=seed + 10), 600)
    changes = optimizer.changes
    setpoints, events = drive(optimizer, bowl(TOP, noise=factor * NOISE, seed=seed + 20), 600)
    assert changes <= 1
    assert "change_detected" not in kinds(events)
    assert loss(setpoints) < 0.5 * factor * NOISE


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-20, 0), (2.0**20, 0), (1, 1e6)])
def test_the_units_of_the_readings_do_not_matter(scale, offset):
    plain = drive(live(4), bowl(TOP, noise=NOISE), 150)[0]
    plant = bowl(TOP, noise=NOISE)
    scaled = drive(live(4), lambda x, step: offset + scale * plant(x, step), 150)[0]
    assert scaled == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize(
    ("plant", "top"),
    [
        (lambda x, step: round(bowl(TOP)(x, step) / 0.002) * 0.002, TOP),
        (lambda x, step: -np.abs(x - TOP) @ [1, 3], TOP),
        (noisy(lambda x, step: -np.linalg.norm(x - TOP), 0), TOP),
        (bowl(np.array([1.3, 0.6]), noise=NOISE), [1, 0.6]),
        (noisy(lambda x, step: x[0] - x[1], 0), [1, 0]),
        (noisy(lambda x, step: math.exp(-80 * np.sum((x - [0.8, 0.2]) ** 2)), 0), [0.8, 0.2]),
    ],
    ids=["quantised", "kinks", "cone", "on a bound", "in a corner", "level ground at the start"],
)
@over_seeds
def test_it_needs_no_tuning_for_other_shapes(seed, plant, top):
    optimizer = live(seed)
    setpoints, _ = drive(optimizer, plant, 1000)
    assert optimizer.best.x == pytest.approx(top, abs=0.03)
    assert np.median(np.abs(setpoints[-300:] - top)) < 0.04
    assert len(optimizer.optima) == 1
    assert optimizer.changes == 0


def test_fifty_parameters():
    top = np.random.default_rng(0).uniform(0.3, 0.7, 50)
    optimizer = live(6, dimensions=50)
    drive(optimizer, bowl(top, noise=NOISE), 1000)
    assert -bowl(top)(optimizer.best.x, 0) < 0.05 * -bowl(top)(np.full(50, 0.5), 0)


@pytest.mark.rates
def test_best_is_an_honest_estimate():
    errors, uncertainties = [], []
    for seed in range(30):
        optimizer = live(seed)
        drive(optimizer, bowl(TOP, noise=NOISE, seed=seed), 250)
        best = optimizer.best
        errors.append((best.value - bowl(TOP)(best.x, 0)) / best.uncertainty)
        uncertainties.append(best.uncertainty)
    assert abs(np.mean(errors)) < 0.6
    assert 0.4 < np.std(errors) < 1.5
    assert max(uncertainties) < NOISE / 2


def test_a_given_noise_is_used_from_the_start():
    optimizer = live(7, noise=0.5)
    drive(optimizer, bowl(TOP), 8)
    assert optimizer.best.uncertainty > 0.1


def two_peaks(heights):
    tops = np.array([[0.25, 0.3], [0.75, 0.7]])
    return lambda x, step: float(np.max(heights * np.exp(-12 * ((x - tops) ** 2).sum(axis=1))))


@over_seeds
def test_it_leaves_a_fallen_peak_and_then_remembers_both(seed):
    optimizer = live(seed, start=0.2)
    drive(optimizer, noisy(two_peaks([1.0, 0.8]), 0, 0.01), 300)
    drive(optimizer, noisy(two_peaks([0.6, 0.9]), 1, 0.01), 1000)
    assert [round(top.x[0], 2) for top in optimizer.optima] == pytest.approx([0.75, 0.25], abs=0.04)
    setpoints, _ = drive(optimizer, noisy(two_peaks([1.0, 0.7]), 2, 0.01), 80)
    assert np.median(setpoints[40:], axis=0) == pytest.approx([0.25, 0.3], abs=0.03)


def test_without_exploration_it_never_leaves_its_peak():
    optimizer, purposes = live(8, start=0.2, exploration=0), set()
    for heights in ([1.0, 0.8], [0.6, 0.9]):
        plant = noisy(two_peaks(heights), 0, 0.01)
        for _ in range(800):
            trial = optimizer.ask()
            purposes.add(trial.purpose)
            assert trial.x.sum() < 0.95
            optimizer.tell(trial, plant(trial.x, 0))
    assert purposes == {"start", "probe", "recheck"}


@pytest.mark.rates
def test_exploration_scales_what_is_spent_away():
    away = []
    for exploration in (0.2, 1, 5):
        plant = noisy(two_peaks([1.0, 0.8]), 0, 0.02)
        runs = [
            drive(live(s, start=0.2, exploration=exploration), plant, 2000)[0] for s in range(3)
        ]
        away.append(np.sum(np.linalg.norm(np.array(runs)[:, 50:] - [0.25, 0.3], axis=2) > 0.15))
    assert away[0] < away[1] < away[2]


@pytest.mark.parametrize(
    "shape",
    [
        bowl(TOP),
        lambda x, step: math.exp(10 * bowl(TOP)(x, step)),
        lambda x, n: -abs(x - TOP).sum(),
    ],
    ids=["bowl", "bell", "kinks"],
)
@pytest.mark.rates
def test_exploration_costs_a_clean_one_peak_plant_less_than_tracking_does(shape):
    losses = {0: 0.0, 1: 0.0}
    for seed in range(4):
        for exploration in losses:
            optimizer = live(seed, exploration=exploration)
            setpoints, _ = drive(optimizer, noisy(shape, seed, 1e-4), 800)
            losses[exploration] += sum(shape(TOP, 0) - shape(x, 0) for x in setpoints)
    assert losses[1] < 1.6 * losses[0]


@over_seeds
def test_a_lagging_plant_is_tracked_without_false_changes(seed):
    shown = [0.0]

    def lagging(x, step):
        shown[0] += 0.4 * (math.exp(10 * bowl(TOP)(x, step)) - shown[0])
        return shown[0]

    optimizer = live(seed, exploration=3)
    drive(optimizer, noisy(lagging, seed, 0.005), 2000)
    assert optimizer.best.x == pytest.approx(TOP, abs=0.02)
    assert (optimizer.changes, len(optimizer.optima)) == (0, 1)


@pytest.mark.parametrize(
    "actuator",
    [lambda x: np.minimum(x, [0.6, 1]), lambda x: x.round(1)],
    ids=["clamped", "coarse"],
)
@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_drift_through_an_actuator_that_swallows_its_probes(actuator, seed):
    optimizer = live(seed)
    plant = noisy(lambda x, step: bowl([0.9 - 0.6 * min(step / 600, 1), 0.4])(x, step), seed)
    for step in range(900):
        applied = actuator(optimizer.ask().x)
        optimizer.tell(optimizer.ask(), plant(applied, step), applied=applied)
    assert optimizer.best.x == pytest.approx([0.3, 0.4], abs=0.04)


def test_it_gives_up_a_top_when_a_breach_shuts_the_way_back():
    optimizer = Optimizer([Param(0, 1, step=0.005, max_move=0.1)], start=[0.3], seed=1)
    drive(optimizer, bowl(0.5, noise=1e-5), 100)
    plant = bowl(0.2, noise=1e-5)
    optimizer.notify_setpoint([0.26])
    for step in range(400):
        trial = optimizer.ask()
        unsafe = bool(0.4 < trial.x[0] < 0.49)
        optimizer.tell(trial, plant(trial.x, step), unsafe=unsafe)
        if unsafe:
            optimizer.notify_setpoint([0.26])
    assert optimizer.best.x == pytest.approx(0.2, abs=0.02)


def test_a_level_that_swings_during_a_long_climb_does_not_move_home():
    plant = make_simulator("wind-farm", seed=101)
    optimizer = Optimizer(plant.bounds, start=plant.start, seed=101)
    _, events = drive(optimizer, lambda x, step: plant.read(x), 600)
    assert kinds(events) == ["optimum_found"]
    assert len(optimizer.optima) == 1
