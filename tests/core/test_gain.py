"""The baseline's blocks, and whether the interval of `gain` is honest."""

import json

import numpy as np
import pytest
from driving import bowl, drive, scripted
from scipy import stats

from alspt_stream import Optimizer, Param
from alspt_stream._gain.comparison import Comparison
from alspt_stream._gain.regression import PENALTIES, Regression, student_95
from alspt_stream._storable import dump
from alspt_stream.simulators import make_simulator


def plant(monkeypatch, seed, *, lag=0.0, move=None, told="air", steps=400, saving=1.0):
    """A cost that wanders, wears and follows the air. Returns the gain, and the true one."""
    options = {"start": [0], "seed": seed, "context": ["air"], "baseline": 0.2}
    params = [Param(0, 1, max_move=move)]
    optimizer, strategy = scripted(monkeypatch, params, direction="minimize", **options)
    strategy.goal, strategy.lingering = [1], lag
    rng, wander, shown, true = np.random.default_rng([seed, 5]), 0.0, 0.0, 0.0
    for step in range(steps):
        (x,), air = optimizer.ask().x, rng.normal()
        wander = 0.98 * wander + 0.05 * rng.normal()
        cost = wander + step / 200 + (told != "nothing to tell") * air - saving * x
        shown, true = lag * shown + (1 - lag) * cost, true + saving * x / steps
        sensor = {"air": air, "follower": x + 0.01 * rng.normal()}.get(told)
        optimizer.tell(optimizer.ask(), shown + 0.05 * rng.normal(), context={"air": sensor})
    return optimizer.gain, true


@pytest.mark.parametrize(
    "case",
    [{}, {"saving": 0}, {"told": "follower"}, {"lag": 0.5, "move": 0.4, "told": "nothing to tell"}],
    ids=str,
)
@pytest.mark.rates
def test_the_interval_holds_the_true_gain_nine_times_in_ten(monkeypatch, case):
    runs = [plant(monkeypatch, seed, **case) for seed in range(30)]
    errors = np.array(
        [(gain.value - true) / (gain.high - gain.value) for gain, true in runs if gain]
    )
    assert len(errors) >= 20
    assert (np.abs(errors) <= 1).mean() >= 0.75
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1 / 1.7, rel=0.4)


def test_what_lingers_in_settled_readings_stays_within_the_interval(monkeypatch):
    for seed in range(3):
        optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0], baseline=0.3, seed=seed)
        strategy.goal, shown, setpoints = [1], 0.0, []
        for step in range(600):
            strategy.lingering = 0.35 * (step > 30)  # a model takes a while to tell it
            setpoints.append(optimizer.ask().x[0])
            shown += 0.65 * (setpoints[-1] - shown)
            optimizer.tell(optimizer.ask(), shown)
        gain = optimizer.gain
        assert gain.low <= np.mean(setpoints) <= gain.high < gain.low + 0.05


def test_context_narrows_the_interval(monkeypatch):
    (told, _), (blind, _) = plant(monkeypatch, 1), plant(monkeypatch, 1, told=None)
    assert told.high - told.low < 0.3 * (blind.high - blind.low)


@pytest.mark.parametrize(("move", "lag"), [(None, 0.0), (0.3, 0.0), (None, 0.4)])
def test_the_share_is_taken_at_the_start_at_random_times(monkeypatch, move, lag):
    optimizer, strategy = scripted(
        monkeypatch, [Param(0, 1, max_move=move)], start=[0.1], baseline=0.2
    )
    strategy.goal, strategy.lingering, trials = [0.9], lag, []
    for _ in range(4000):
        trials.append(optimizer.ask())
        optimizer.tell(trials[-1], 1.0)
    taken = [trial for trial in trials if trial.purpose == "baseline"]
    assert len(taken) == pytest.approx(800, rel=0.15)
    assert {trial.params["x0"] for trial in taken} == {0.1}
    assert len(set(np.diff([trial.id for trial in taken]))) > 10
    assert np.abs(np.diff([trial.x[0] for trial in trials])).max() <= (move or 1)


def test_where_the_start_would_breach_it_is_forecast_and_not_read(monkeypatch):
    options = {"start": [0], "baseline": 0.3, "context": ["cold"], "limits": {"room": (20, None)}}
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], **options)
    strategy.goal, strategy.safe, gains = [1], lambda context: not context[0], []
    for step in range(400):
        cold = step // 20 % 2
        trial = optimizer.ask(context={"cold": cold})
        assert not (cold and trial.purpose == "baseline")
        gains.append(trial.x[0] * (3 if cold else 1))
        optimizer.tell(trial, cold + gains[-1])
    assert optimizer.gain.value == pytest.approx(np.mean(gains))
    # Half of the readings rest on forecasts, whose standard deviation is 0.5.
    assert optimizer.gain.high - optimizer.gain.value == pytest.approx(1.645 * 0.25, abs=0.001)


def test_a_start_outside_a_limit_is_not_read_while_there_is_no_model_yet():
    for seed in range(6):
        options = {"start": [0.9, 0.5], "limits": {"heat": (None, 0.7)}, "baseline": 0.5}
        optimizer = Optimizer([(0, 1)] * 2, seed=seed, **options)
        for _ in range(30):
            trial = optimizer.ask()
            assert trial.purpose != "baseline"
            optimizer.tell(trial, trial.x.sum(), outputs={"heat": trial.x[0]})


def test_a_start_that_proved_unsafe_is_seldom_read_again():
    optimizer, breaches = (
        Optimizer([(0, 1)], strategy="paper", start=[0.9], baseline=0.3, seed=1),
        0,
    )
    for _ in range(500):
        trial = optimizer.ask()
        breaches += trial.purpose == "baseline"
        optimizer.tell(trial, -abs(trial.x[0] - 0.3), unsafe=bool(trial.x[0] > 0.7))
    assert (breaches, optimizer.gain) == (0, None)


@pytest.mark.parametrize("move", [None, 0.2])
def test_the_baseline_goes_on_beside_a_closed_region(monkeypatch, move):
    params = [Param(0, 1, max_move=move)] * 2
    optimizer, strategy = scripted(monkeypatch, params, start=[0.15, 0.72], baseline=0.2)
    strategy.goal, visits = [0.9, 0.4], []
    for _ in range(600):
        trial = optimizer.ask()
        visits.append(trial.purpose == "baseline")
        optimizer.tell(trial, trial.x[0], unsafe=bool(trial.x.sum() > 1))
    assert np.mean(visits[200:]) > 0.12


def test_wild_and_failed_readings_do_not_count_and_the_state_is_bounded(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0], baseline=0.5)
    strategy.goal, sizes = [1], []
    assert optimizer.gain is None
    for _ in range(2):
        drive(optimizer, lambda x, n: {3: 1e9, 50: None, 77: -1e300}.get(n % 100, x[0]), 600)
        sizes.append(len(json.dumps(dump(optimizer._run.baseline))))
    assert optimizer.gain.value == pytest.approx(0.5, abs=0.05)
    assert sizes[1] == pytest.approx(sizes[0], abs=20)


def test_without_a_baseline_there_is_no_gain():
    optimizer = Optimizer([(0, 1)], strategy="paper", start=[0.5], seed=1)
    drive(optimizer, lambda x, step: x[0], 200)
    assert optimizer.gain is None


def test_the_regression_agrees_with_refitting_without_each_row():
    rng = np.random.default_rng(0)
    covariates, weights = rng.normal(size=(20, 3)) * [1, 10, 100], rng.dirichlet([5] * 20)
    values = covariates @ [1, 0.1, 0] + rng.normal(size=20)
    spread = np.sqrt(np.cov(covariates.T, aweights=weights, ddof=0).diagonal())
    design = np.column_stack([np.ones(20), covariates])

    def solve(weights, penalty):
        normal = design.T * weights @ design + penalty * np.diag([0, *spread**2])
        return np.linalg.solve(normal, design.T * weights @ values)

    def error(penalty):
        left_out = [design[i] @ solve(weights * (np.arange(20) != i), penalty) for i in range(20)]
        return np.sum((weights * (values - left_out)) ** 2)

    best, regression = min(PENALTIES, key=error), Regression(values, covariates, weights)
    assert regression.error == pytest.approx(error(best))
    assert regression.predict_mean(np.ones(3))[0] == pytest.approx(solve(weights, best).sum())
    assert student_95(6) == pytest.approx(stats.t.ppf(0.95, 6), rel=0.005)


def compared(visits):
    """Each visit is a reading and the readings that it stands for. All ordinary ones read 0."""
    comparison, nothing = Comparison.empty(0), np.empty(0)
    for value, weight in visits:
        comparison.add(0.0, nothing, counts=True, ordinary=True, sample=False)
        comparison.add(value, nothing, counts=True, ordinary=False, sample=True)
        comparison.end_block(weight)
    return comparison.gain()


def test_with_nothing_to_regress_on_the_interval_is_students():
    values = np.random.default_rng(0).normal(5, 2, 40)
    gain = compared((value, 1.0) for value in values)
    low, high = stats.t.interval(0.9, 39, scale=stats.sem(values))
    assert gain.value == pytest.approx(-values.mean() / 2)
    assert gain.high - gain.low == pytest.approx(high - low, rel=0.02)


def test_a_visit_counts_by_the_readings_that_it_stands_for():
    assert compared([(4.0, 3.0), (8.0, 1.0)] * 10).value == pytest.approx(3 - 5)


def lagging(strategy, lag, readings, seed, late=0, **options):
    """A cost that follows its setpoint slowly. Returns the optimizer, and the true gain."""
    options = {"start": [0.2], "baseline": 0.2, "seed": seed, "strategy": strategy} | options
    optimizer, shown = Optimizer([(0, 1)], direction="minimize", **options), [60.0] * (1 + late)
    for _ in range(readings):
        cost = 50 + 40 * (optimizer.ask().x[0] - 0.7) ** 2
        shown.append(lag * shown[-1] + (1 - lag) * cost)
        optimizer.tell(optimizer.ask(), shown[-1 - late])
    return optimizer, 60 - np.mean(shown[1 + late :])


@pytest.mark.parametrize("strategy", ["search", "paper"])
@pytest.mark.parametrize(("lag", "late"), [(0.0, 0), (0.6, 0), (0.0, 1), (0.85, 0)])
@pytest.mark.rates
def test_visits_grow_as_long_as_the_plant_needs_for_a_strategy_without_a_model(strategy, lag, late):
    runs = [lagging(strategy, lag, 3000, seed, late) for seed in range(4)]
    told = [(optimizer.gain, true) for optimizer, true in runs if optimizer.gain]
    assert len(told) >= 3
    assert all(gain.low <= true <= gain.high for gain, true in told)
    assert np.median([gain.high - gain.low for gain, _ in told]) < 2


@pytest.mark.parametrize("lag", [0.4, 0.6])
def test_visits_that_wait_as_long_as_the_model_says_are_not_set_aside(lag):
    for seed in range(3):
        optimizer, true = lagging("live", lag, 500, seed, response_time=0)
        assert optimizer._run.baseline.least_wait == 0
        assert optimizer.gain.low <= true <= optimizer.gain.high


def test_readings_before_there_is_a_model_count_towards_the_total():
    options = {"start": [0.2], "limits": {"heat": (None, 2)}, "baseline": 0.2, "response_time": 0}
    optimizer, rng = Optimizer([(0, 1)], seed=0, **options), np.random.default_rng(0)
    for _ in range(200):
        x = optimizer.ask().x[0]
        heat, value = np.array([x, -((x - 0.7) ** 2)]) + rng.normal(0, 0.002, 2)
        optimizer.tell(optimizer.ask(), value, outputs={"heat": heat})
    assert optimizer.gain.total == pytest.approx(200 * optimizer.gain.value)


def test_a_forecast_in_place_of_visits_is_doubted_more_as_it_ages(monkeypatch):
    options = {"start": [0], "baseline": 0.3, "context": ["cold"], "limits": {"room": (20, None)}}
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], **options)
    strategy.goal, strategy.safe, gains = [1], lambda context: not context[0], []
    for step in range(1200):
        trial = optimizer.ask(context={"cold": int(step >= 200)})
        gains.append(10 * trial.x[0])
        worn = max(step - 200, 0) / 200  # unseen, the start has become as much better
        optimizer.tell(trial, (step >= 200) + gains[-1])
        gains[-1] -= worn
    assert optimizer.gain.low < np.mean(gains) < optimizer.gain.value


@pytest.mark.parametrize(
    "shown",
    [lambda x: np.round(x * 12) / 12, lambda x: x + 0.03, lambda x: np.maximum(x, 0.26)],
    ids=["rounds", "is offset", "clamps"],
)
def test_a_device_that_shows_the_start_a_little_differently_still_has_a_baseline(
    monkeypatch, shown
):
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0.2], baseline=0.2)
    strategy.goal, setpoints = [0.9], []
    for _ in range(200):
        setpoints.append(shown(optimizer.ask().x))
        optimizer.tell(optimizer.ask(), setpoints[-1], applied=setpoints[-1])
    assert optimizer.gain.value == pytest.approx(np.mean(setpoints) - shown(0.2))


def test_a_missed_command_is_no_visit_and_a_withheld_gain_has_its_reason(monkeypatch):
    assert "no baseline" in Optimizer([(0, 1)]).gain_withheld
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0.2], baseline=0.2)
    strategy.goal = [0.9]
    assert "too seldom" in optimizer.gain_withheld
    for _ in range(200):
        optimizer.tell(optimizer.ask(), 1.0, applied=[0.9])
    assert optimizer.gain is None
    assert "does not go to the usual" in optimizer.gain_withheld
    drive(optimizer, lambda x, step: x[0], 200)
    assert optimizer.gain_withheld is None


def test_a_loss_gives_the_plant_back_and_the_next_attempt_is_gentler(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0.2], baseline=0.1)
    strategy.goal = [0.9]
    setpoints, events = drive(optimizer, bowl(0.2, noise=0.01), 1500)
    fell, took_over, fell_again, *_ = events
    assert (fell.reason, took_over.kind, fell_again.reason) == ("loss", "took_over", "loss")
    assert 300 <= fell.trial_id <= 350
    assert np.abs(setpoints[fell.trial_id + 30 : took_over.trial_id] - 0.2).max() < 0.01
    assert np.abs(setpoints[took_over.trial_id :][:200] - 0.2).max() < 0.11


@pytest.mark.parametrize("seed", range(3))
def test_a_gain_or_a_start_that_is_cheap_by_breaching_gives_nothing_back(monkeypatch, seed):
    for top, safe in [(0.9, lambda context: True), (0.2, lambda context: context[0] > 0.5)]:
        options = {"context": ["air"], "limits": {"room": (20, None)}, "seed": seed}
        optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0.2], baseline=0.2, **options)
        strategy.goal, strategy.safe, objective = [0.9], safe, bowl(top, noise=0.1, seed=seed)
        for step in range(800):
            trial = optimizer.ask({"air": step % 100 / 100})
            assert optimizer.tell(trial, objective(trial.x, step)) == ()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("feedback", [0.0, 3.0])
def test_a_slow_gain_is_withheld_where_the_usual_setpoint_reacts_to_the_plant(feedback, seed):
    house, room = make_simulator("house", seed=seed), 21.0
    options = {"context": house.context_names, "limits": house.limits, "baseline": 0.1}
    optimizer = Optimizer(
        house.bounds, direction="minimize", start=house.usual, seed=seed, **options
    )
    for _ in range(400):
        usual = house.usual | {"flow": house.usual["flow"] + feedback * (21 - room)}
        trial = optimizer.ask(house.context, usual=usual, time=house.time)
        reading = house.measure(trial.x)
        optimizer.tell(trial, reading.value, outputs=reading.outputs, time=house.time)
        room = reading.outputs["room"]
    assert (optimizer.gain is None) == bool(feedback)
    assert ("reacts to the plant" in (optimizer.gain_withheld or "")) == bool(feedback)


@pytest.mark.rates
def test_a_smooth_swing_of_the_load_is_not_claimed_as_a_gain():
    overclaims = 0
    for seed, (size, period) in enumerate([(0.3, 130), (0.3, 300), (1.0, 600)] * 3):
        optimizer = Optimizer([(0, 1)], direction="minimize", start=[0.5], baseline=0.1, seed=seed)
        rng, stored, costs = np.random.default_rng(seed), 0.0, []
        for step in range(1200):
            trial = optimizer.ask(usual=[0.5], time=60.0 * step)
            offset = trial.x[0] - 0.5
            costs.append(3 * offset - 2 * stored + 4 * offset**2)
            stored += (offset - stored) / 25
            load = 10 + size * np.sin(2 * np.pi * step / period + seed)
            optimizer.tell(trial, rng.normal(load + costs[-1], 0.05), time=60.0 * step)
        overclaims += optimizer.gain is not None and optimizer.gain.low > -np.mean(costs)
    assert overclaims <= 2
