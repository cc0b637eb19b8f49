"""What happens on real sites without context: outages, clouds, guards and fault codes."""

import math

import numpy as np
import pytest
from awkward import cloudy_panel, moving_corner, track
from driving import bowl, drive, kinds

from alspt_stream import Optimizer, Param

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def panel(x):
    return 250 - 900 * (x[0] - 0.7) ** 2 - 400 * (x[1] - 0.4) ** 2


@pytest.mark.parametrize(
    "outage",
    [
        lambda last, rng: 0.0,
        lambda last, rng: last,
        lambda last, rng: rng.normal(0, 0.5),
        lambda last, rng: None,
    ],
    ids=["zero", "frozen", "noise about zero", "no reading"],
)
def test_it_rests_through_a_spell_without_information_and_then_goes_on(outage):
    after = []
    for seed in range(3):
        rng, last = np.random.default_rng(seed), [0.0]

        def plant(x, step, rng=rng, last=last):
            if 200 <= step < 400:
                return outage(last[0], rng)
            last[0] = panel(x) + rng.normal(0, 0.5)
            return last[0]

        setpoints, events = drive(Optimizer([(0, 1)] * 2, start=[0.5, 0.5], seed=seed), plant, 500)
        losses = 250 - np.array([panel(x) for x in setpoints])
        assert np.median(losses[250:400]) < 1
        after.append(losses[420:].mean())
        told = [kind for kind in kinds(events) if kind.startswith("readings_")]
        silent = outage(0.0, rng) is None
        assert told == ([] if silent else ["readings_stalled", "readings_resumed"])
    assert np.mean(after) < 0.5


def test_a_coarse_sensor_on_a_flat_top_is_no_outage():
    for seed in range(3):
        optimizer = Optimizer([(0, 1)] * 2, start=[0.5, 0.5], seed=seed)
        _, events = drive(optimizer, lambda x, step: 2.0 * round(panel(x) / 2), 300)
        assert "readings_stalled" not in kinds(events)
        assert panel(optimizer.best.x) > 248


@pytest.mark.rates
def test_a_level_that_swings_fast_and_scales_the_curve_costs_little():
    shares = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        knots = np.cumsum(np.c_[rng.integers(8, 60, 40), np.full(40, 4)])
        suns = np.interp(np.arange(900), knots, np.roll(np.tile([1.0, 0.25], 20).repeat(2), -1))
        noise = 1 + rng.normal(0, 0.003, 900)
        optimizer = Optimizer([(0, 1)] * 2, start=[0.5, 0.5], seed=seed)
        setpoints, _ = drive(optimizer, lambda x, n, s=suns * noise: s[n] * panel(x), 900)
        shares.append(suns @ [panel(x) for x in setpoints] / (250 * suns.sum()))
    assert np.mean(shares) > 0.985  # holding the start takes 0.84


def test_a_jump_that_also_trips_a_guard_is_reported():
    reported = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        optimizer = Optimizer([Param(0, 1, step=0.005, max_move=0.1)], start=[0.25], seed=seed)
        for step in range(160):
            x, clogged = optimizer.ask().x[0], step >= 90
            if clogged and x > 0.5:
                optimizer.tell(optimizer.ask(), None, unsafe=True)
                optimizer.notify_setpoint([0.25])
            else:
                optimizer.tell(
                    optimizer.ask(), 9 - clogged - 9 * (x - 0.6) ** 2 + rng.normal(0, 0.02)
                )
        reported += optimizer.changes > 0
    assert reported >= 9


def test_a_change_of_units_starts_the_model_afresh():
    for seed in range(3):
        optimizer, plant = Optimizer([(0, 1)] * 2, seed=seed), bowl(0.3, noise=1e-3, seed=seed)
        drive(optimizer, lambda x, step, f=plant: 1 + f(x, step), 100)
        drive(optimizer, lambda x, step, f=plant: 1e9 * (1 + f(x - 0.2, step)), 150)
        assert optimizer.changes == 1
        assert optimizer.best.x == pytest.approx([0.5, 0.5], abs=0.04)


def test_an_optimum_that_leaves_a_bound_is_followed():
    for seed in range(3):
        rng = np.random.default_rng(seed)

        def plant(x, step, rng=rng):
            return bowl([1.3 - 0.7 * (step > 200) * min((step - 200) / 300, 1), 0.5])(
                x, 0
            ) + rng.normal(0, 0.003)

        optimizer = Optimizer([(0, 1)] * 2, seed=seed)
        drive(optimizer, plant, 700)
        assert optimizer.best.x == pytest.approx([0.6, 0.5], abs=0.06)


@pytest.mark.parametrize("seed", range(2))
def test_exact_readings_of_a_jumping_kink_do_not_spoil_the_arithmetic(seed):
    optimizer = Optimizer([(0, 1)] * 4, seed=seed)
    tops = 0.4 + 0.01 * (np.arange(1500) // 300)
    setpoints, _ = drive(optimizer, lambda x, step: -math.fsum(abs(x - tops[step])), 1500)
    assert np.abs(setpoints - tops[:, None])[200:].sum(axis=1).mean() < 0.02


@pytest.mark.rates
def test_clouds_are_no_reason_to_look_elsewhere_and_seldom_pass_for_a_change():
    losses, explored, optimizers = zip(
        *(track(cloudy_panel, s, 2000) for s in range(4)), strict=True
    )
    peer = 2.1  # what SPSA loses when it is tuned for this plant
    assert np.mean(losses) < peer
    assert np.mean(np.array(losses) * explored) < 0.15 * peer
    assert np.mean([optimizer.changes for optimizer in optimizers]) <= 4


@pytest.mark.rates
def test_a_moving_corner_is_not_lost():
    for seed in range(4):
        losses, *_ = track(moving_corner, seed, 1500)
        assert losses[200:].reshape(-1, 100).mean(axis=1).max() < 400 * 0.04


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_a_plateau_is_left_under_a_move_limit(seed, noise):
    optimizer = Optimizer([Param(0, 1, max_move=0.05)], start=[0.1], seed=seed)
    hill = bowl(0.65, noise=noise / 10, seed=seed)
    drive(optimizer, lambda x, step: hill(np.maximum(x, 0.45), step), 500)
    assert optimizer.best.x[0] == pytest.approx(0.65, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_look_that_meets_a_gust_is_not_taken_for_a_higher_peak(seed):
    optimizer, hill, gust = Optimizer([(0, 1)], start=[0.3], seed=seed), bowl(0.3, noise=0.003), 0
    away = 0
    while not gust or optimizer.evaluations < gust + 30:
        trial = optimizer.ask()
        gust = gust or trial.id * (trial.purpose == "explore")
        away += bool(gust) and abs(trial.x[0] - 0.3) > 0.2
        optimizer.tell(trial, hill(trial.x, 0) + bool(gust))
        assert optimizer.evaluations < 1500
    assert [each.x[0] for each in optimizer.optima] == pytest.approx([0.3], abs=0.05)
    assert away <= 2  # the look itself, and at most one more


@pytest.mark.parametrize("seed", range(4))
def test_a_jump_onto_a_plateau_is_left_although_the_level_swings(seed):
    optimizer, rng = (
        Optimizer([(0, 1)] * 2, start=[0.7, 0.6], seed=seed),
        np.random.default_rng(seed),
    )

    def error(x, step):
        """Capped, as that of a control loop is once it oscillates."""
        excess = 30 * np.sum((x - (0.75 if step < 600 else 0.4)) ** 2)
        return -(1 + 0.3 * math.sin(step / 140)) * min(1 + excess, 5) * (1 + 0.015 * rng.normal())

    setpoints, _ = drive(optimizer, error, 700)
    assert np.median(setpoints[660:], axis=0) == pytest.approx([0.4, 0.4], abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_after_a_fall_of_the_whole_curve_it_sounds_no_farther_than_is_clear(seed):
    optimizer, hill = Optimizer([(0, 1)] * 2, start=[0.5, 0.5], seed=seed), bowl(0.5, noise=1e-3)
    setpoints, _ = drive(optimizer, lambda x, step: hill(x, step) - 0.1 * (step >= 300), 340)
    costs = np.sum((setpoints[300:] - 0.5) ** 2, axis=1)
    assert np.sum(costs > 0.02) <= 2
