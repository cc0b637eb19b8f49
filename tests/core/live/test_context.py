"""`live` with context and limits, on a small site."""

import math

import numpy as np
import pytest
from driving import kinds

from alspt_stream import LiveSettings, Optimizer, Param

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NOISE = 0.002


def load_at(step):
    return 50 + 20 * math.sin(step / 11) + 10 * math.sin(step / 4.3)


def top_at(load):
    return np.array([0.5 + 0.008 * (load - 50), 0.5 - 0.005 * (load - 50)])


def waste(x, load):
    return float(((x - top_at(load)) ** 2).sum())


def heat(x, load):
    """A limit of 60 cuts off the top when the load is above about 42."""
    return 30 + 30 * x[0] + 20 * x[1] + 0.12 * load


def site(seed, context=("load",), params=((0, 1), (0, 1)), start=(0.3, 0.3), **options):
    options.setdefault("strategy", LiveSettings(exploration=0))
    return Optimizer(
        params, direction="minimize", start=start, context=context, seed=seed, **options
    )


def run(optimizer, steps, *, seen=None, extra=lambda x, step: 0.0, load=load_at, output=heat):
    """Gives a row for each reading (the waste, the output, the setpoint) and the events."""
    rng, rows, events = np.random.default_rng([optimizer.evaluations, optimizer.seed]), [], []
    for step in range(optimizer.evaluations, optimizer.evaluations + steps):
        now = load(step)
        trial = optimizer.ask(context={"load": now} | (seen(step, now, rng) if seen else {}))
        cost = 0.05 * now + waste(trial.x, now) + extra(trial.x, step) + rng.normal(0, NOISE)
        outputs = {"heat": output(trial.x, now) + rng.normal(0, 0.05)} if optimizer.limits else None
        events += optimizer.tell(trial, cost, outputs=outputs)
        rows.append((waste(trial.x, now), output(trial.x, now), *trial.x))
    return np.array(rows), events


def test_it_learns_the_schedule_and_moves_with_the_conditions():
    for seed in range(3):
        optimizer = site(seed)
        rows, _ = run(optimizer, 250)
        assert rows[100:, 0].mean() < 0.002  # the best fixed setpoint wastes 0.022
        before = optimizer.snapshot()
        for load in (28, 50, 72):
            assert optimizer.recommend({"load": load}).x == pytest.approx(top_at(load), abs=0.04)
        assert optimizer.recommend({"load": 200}) is None
        assert optimizer.snapshot() == before


@pytest.mark.rates
def test_swings_that_context_explains_are_no_change_and_a_jump_is_one():
    reported = 0
    for seed in range(10):
        optimizer = site(seed)
        run(optimizer, 200 + 7 * seed)
        assert optimizer.changes <= 1
        _, events = run(optimizer, 30, extra=lambda x, step, s=seed: (-1) ** s * 10 * NOISE)
        reported += "change_detected" in kinds(events)
    assert reported >= 9


def test_exploration_soon_ends_on_a_site_with_one_peak():
    for seed in range(3):
        rows, _ = run(site(seed, strategy="live", response_time=0), 400)
        assert np.sum(rows[30:, 0] > 0.02) <= 4


def test_it_follows_wear_that_no_sensor_shows():
    for seed in range(2):
        optimizer = site(seed)
        run(optimizer, 600, extra=lambda x, step: 0.3 * step / 600 * x[1])
        assert optimizer.recommend({"load": 50}).x == pytest.approx([0.5, 0.35], abs=0.04)


@pytest.mark.parametrize(
    "seen",
    [
        lambda step, load, rng: {"other": rng.normal()},
        lambda step, load, rng: {"other": 7.0},
        lambda step, load, rng: {"other": load},
        lambda step, load, rng: {"other": load_at(min(step, 80))},
        lambda step, load, rng: {"other": None if step % 50 > 10 else rng.normal()},
        lambda step, load, rng: {"other": 1.0, "load": 1e7 if step == 120 else load},
    ],
    ids=["idle", "constant", "duplicate", "stuck", "gaps", "one wild value"],
)
def test_a_poor_sensor_costs_little(seen):
    wastes = [run(site(seed, ["load", "other"]), 220, seen=seen)[0][100:, 0] for seed in range(2)]
    assert np.mean(wastes) < 0.003


def test_a_context_that_follows_the_setpoint_is_named_and_set_aside():
    for seed in range(2):
        optimizer, rng, events = site(seed, ["load", "flow"]), np.random.default_rng(seed), []
        for step in range(300):
            trial = optimizer.ask(context={"load": load_at(step)})
            cost = waste(trial.x, load_at(step)) + rng.normal(0, NOISE)
            events += optimizer.tell(
                trial, cost, context={"flow": 9 * trial.x[1] + rng.normal(0, 0.01)}
            )
        assert [e.name for e in events if e.kind == "context_follows_setpoint"] == ["flow"]
        assert optimizer.recommend({"load": 50}).x == pytest.approx([0.5, 0.5], abs=0.05)


def test_context_says_which_of_two_peaks_is_best():
    right = []
    for seed in range(3):
        optimizer = Optimizer([(0, 1)], start=[0.2], context=["load"], seed=seed)
        rng = np.random.default_rng(seed)
        for step in range(400):
            load = load_at(step)
            x = optimizer.ask(context={"load": load}).x[0]
            hills = np.array([100 - load, load]) * np.exp(-30 * (x - np.array([0.2, 0.8])) ** 2)
            optimizer.tell(optimizer.ask(), hills.max() + rng.normal(0, 0.3))
        right += [
            abs(optimizer.recommend({"load": c}).x[0] - x) < 0.05 for c, x in ((35, 0.2), (65, 0.8))
        ]
    assert sum(right) >= 5


@pytest.mark.parametrize("start", [(0.3, 0.3), (0.9, 0.8)], ids=["inside", "outside"])
@pytest.mark.rates
def test_it_settles_close_to_a_limit_from_the_inside(start):
    heats = []
    for seed in range(3):
        rows, _ = run(site(seed, start=start, limits={"heat": (None, 60)}), 300)
        heats += [rows[step, 1] for step in range(30, 300) if load_at(step) > 50]
    assert np.mean(np.array(heats) > 60) < 0.02
    assert np.median(heats) > 59.6


def test_it_is_warier_in_conditions_that_it_has_not_met():
    def curved(x, load):
        return heat(x, load) + 0.002 * (load - 50) ** 2

    rooms = []
    for seed in range(9):
        optimizer = site(seed, limits={"heat": (None, 60)})
        run(optimizer, 200, output=curved)
        rooms.append([60 - curved(optimizer.recommend({"load": c}).x, c) for c in (60, 95)])
    known, new = np.median(rooms, axis=0)
    assert 0 < known < new


def test_limits_that_cannot_be_kept_are_reported_once_and_the_least_bad_setpoint_is_held():
    for seed in range(2):
        rows, events = run(site(seed, limits={"heat": (None, 25)}), 200)
        assert kinds(events).count("limits_unreachable") == 1
        assert np.median(rows[100:, 2:]) < 0.02


def test_a_limit_that_the_device_will_not_let_it_keep_breaks_nothing():
    optimizer = site(0, limits={"heat": (None, 45)})
    for step in range(400):
        applied, load = np.clip(optimizer.ask({"load": load_at(step)}).x, 0.4, 0.6), load_at(step)
        outputs = {"heat": heat(applied, load) + 40 * (applied[0] - 0.3) ** 2}
        optimizer.tell(optimizer.ask(), waste(applied, load), applied=applied, outputs=outputs)
    assert np.isfinite(optimizer.best.x).all()


def test_a_limit_on_a_flag_is_kept_as_a_guard_is():
    late = []
    for seed in range(3):
        optimizer = Optimizer([(0, 5)], start=[1], limits={"trip": (None, 0.5)}, seed=seed)
        for step in range(400):
            x = optimizer.ask().x[0]
            optimizer.tell(optimizer.ask(), x, outputs={"trip": float(x > 2.5)})
            late += [x] * (step >= 200)
    assert np.mean(np.array(late) > 2.5) < 0.05
    assert np.median(late) > 2.2


def test_steps_move_limits_and_logs_work_with_context_and_a_limit():
    params = [Param(0, 1, step=0.01, max_move=0.1), Param(0.05, 1, log=True)]
    for seed in range(2):
        optimizer = site(seed, params=params, limits={"heat": (None, 60)})
        rows, _ = run(optimizer, 300, load=lambda step: load_at(step / 3))
        assert np.abs(np.diff(rows[:, 2])).max() < 0.1 + 1e-9
        assert np.mean(rows[:, 1] > 60) < 0.03
        loads = [load_at(step / 3) for step in range(150, 300)]
        least = [max(heat(top_at(load), load) - 60, 0) ** 2 / (30**2 + 20**2) for load in loads]
        assert rows[150:, 0].mean() - np.mean(least) < 0.005  # the start wastes 0.1 more


def history(optimizer, setpoint, count=200, shift=0.0):
    rng = np.random.default_rng(1)
    for step in range(-count, 0):
        load = load_at(step)
        x = setpoint(load, rng)
        cost = 0.05 * load + waste(x + shift, load) + rng.normal(0, NOISE)
        optimizer.learn(x, cost, context={"load": load})
    return optimizer


def varied(load, rng):
    return rng.uniform(0.2, 0.8, 2)


@pytest.mark.rates
def test_a_history_of_varied_setpoints_pays_from_the_first_readings():
    warm = [run(history(site(seed), varied), 60)[0][:, 0].mean() for seed in range(3)]
    cold = [run(site(seed), 60)[0][:, 0].mean() for seed in range(3)]
    assert np.mean(warm) < np.mean(cold) / 3


@pytest.mark.parametrize(
    ("setpoint", "shift"),
    [
        (lambda load, rng: np.array([0.3, 0.3]), 0.0),
        (lambda load, rng: np.array([0.1 + load / 200, 0.3]), 0.0),
        (varied, 0.2),
    ],
    ids=["never varied", "follows the load", "out of date"],
)
@pytest.mark.rates
def test_a_poor_history_does_not_make_it_sure_of_a_wrong_optimum(setpoint, shift):
    wastes = [run(history(site(s), setpoint, shift=shift), 250)[0][150:, 0] for s in range(2)]
    assert np.mean(wastes) < 0.003
