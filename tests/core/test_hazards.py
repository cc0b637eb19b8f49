"""Breaches that are false, that slant, or whose limit moves."""

from functools import partial

import numpy as np
import pytest
from driving import bowl, scripted
from scipy import stats

from alspt_stream import Optimizer, Param
from alspt_stream._safety.boundary import BLUR, Boundary
from alspt_stream._strategies import STRATEGIES
from alspt_stream._strategies.base import Signal

every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def press(optimizer, excess, steps, objective=lambda x, step: 1.0):
    """Run against a limit, and return how far past it each trial was."""
    past = []
    for step in range(steps):
        trial = optimizer.ask()
        past.append(excess(trial.x, step))
        optimizer.tell(trial, objective(trial.x, step), unsafe=bool(past[-1] > 0))
    return np.array(past)


def pressing(monkeypatch, param=(0, 1), start=0.1):
    optimizer, strategy = scripted(monkeypatch, [param], start=[start])
    optimizer.tell(optimizer.ask(), 1.0)
    strategy.goal = [1]
    return optimizer, strategy


@pytest.mark.parametrize("unsafe", [False, True])
def test_an_update_has_the_moments_of_the_true_posterior(unsafe):
    boundary = Boundary.between(np.array([0.6, 0.5]), np.array([1.0, 0.0]), 0.1)
    boundary.covariance *= 0.1  # so that scaling to a unit normal is nearly linear
    point, rng = np.array([0.55, 0.53]), np.random.default_rng(0)
    planes = rng.multivariate_normal(boundary.plane, boundary.covariance, 100_000)
    weights = stats.norm.cdf((1 if unsafe else -1) * (planes @ [*point, 1]) / BLUR)
    boundary.update(point, unsafe)
    for place in (point, np.array([0.5, 0.4])):
        past = planes @ [*place, 1]
        mean, variance = np.average(past, weights=weights), np.cov(past, aweights=weights)
        expected = mean, np.sqrt(variance + BLUR**2)
        assert boundary.locate(place)[:2] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize("param", [(0, 1), Param(0, 1, step=0.1), Param(0, 1, max_move=0.05)])
def test_a_true_limit_is_tested_ever_more_rarely_and_from_close_by(monkeypatch, param):
    optimizer, _ = pressing(monkeypatch, param)
    past = press(optimizer, lambda x, step: x[0] - 0.55, 2500)
    assert (past > 0).sum() <= 12
    assert 1 <= (past[1500:] > 0).sum() <= 2
    assert past[200:].max() <= 0.051
    assert past[200:].mean() > -0.06


def test_a_limit_that_loosens_is_found(monkeypatch):
    optimizer, _ = pressing(monkeypatch)
    past = press(optimizer, lambda x, step: x[0] - (0.4 if step < 800 else 0.8), 1700)
    assert past[-100:].mean() > -0.1
    assert past[200:].max() < 0.05


def test_a_detected_change_brings_the_test_forward_and_opens_nothing_else(monkeypatch):
    optimizer, strategy = pressing(monkeypatch)
    press(optimizer, lambda x, step: x[0] - 0.4, 800)
    strategy.findings = [Signal.CHANGE]
    press(optimizer, lambda x, step: -1, 1)
    strategy.findings = []
    reached = press(optimizer, lambda x, step: x[0] - 2, 80) + 2
    assert np.diff(reached).max() < 0.05
    assert reached[0] < 0.45 and reached[-1] > 0.9


@pytest.mark.parametrize(
    "limit",
    [lambda step: max(0.8 - step / 2000, 0.3), lambda step: 0.6 + 0.1 * np.sin(step / 8)],
    ids=["tightening", "daily"],
)
def test_a_moving_limit_is_followed_from_the_inside(monkeypatch, limit):
    optimizer, _ = pressing(monkeypatch)
    past = press(optimizer, lambda x, step: x[0] - limit(step), 1500)[100:]
    assert (past > 0).mean() < 0.05
    assert past.max() < 0.06
    assert past.mean() > -0.2


def test_a_wedge_of_two_limits_that_moves_is_followed_from_the_inside(monkeypatch):
    def excess(x, step, period):
        return abs(x[1] - 0.5) - 0.5 * (x[0] - 0.3 - 0.12 * np.sin(step / period))

    rates = []
    for period in (9, 13, 17, 23):
        optimizer, strategy = scripted(monkeypatch, [(0, 1)] * 2, start=[0.9, 0.45])
        strategy.goal = [0.1, 0.6]
        rates.append((press(optimizer, partial(excess, period=period), 700) > 0).mean())
    assert np.mean(rates) < 0.05


def test_a_guard_that_trips_everywhere_for_a_while_does_no_lasting_harm(monkeypatch):
    optimizer, strategy = pressing(monkeypatch, start=0.3)
    strategy.goal = strategy.top = [0.6]
    press(optimizer, lambda x, step: 1 if 20 <= step < 60 else -1, 300)
    assert optimizer.ask().x == pytest.approx([0.6])


def test_a_limit_that_is_no_longer_met_is_forgotten(monkeypatch):
    optimizer, strategy = pressing(monkeypatch)
    press(optimizer, lambda x, step: x[0] - 0.9, 1)
    strategy.goal = [0.1]
    press(optimizer, lambda x, step: -1, 450)
    strategy.goal = [1]
    assert (optimizer.ask().x.tolist(), optimizer.held_back_by) == ([1], ())


def test_a_known_optimum_beyond_an_unsafe_band_stays_open(monkeypatch):
    optimizer, strategy = pressing(monkeypatch)
    far = strategy.best()
    far.point, strategy.optima, strategy.goal = np.array([0.9]), lambda: [far], [0.5]
    press(optimizer, lambda x, step: 0.1 - abs(x[0] - 0.5), 2)
    allowed = optimizer._run.domain.allows(np.array([[0.1], [0.5], [0.7], [0.9]]))
    assert allowed.tolist() == [True, False, False, True]


def test_the_domain_gives_one_account_of_what_is_closed(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, [(0, 1), Param(0, 1, step=0.05)], start=[0.2, 0.2])
    strategy.goal = [0.9, 0.7]
    press(optimizer, lambda x, step: x.sum() - 1, 60)
    domain, points = optimizer._run.domain, np.random.default_rng(0).random((100, 2))
    allowed = domain.allows(points)
    assert 10 < allowed.sum() < 60
    assert allowed.tolist() == [not domain.bars(point) for point in points]
    assert allowed.tolist() == [domain.faces(domain.snap(p))[1].min() >= 0 for p in points]
    assert domain.allows(np.array([domain.admit(point) for point in points])).all()


@every_strategy
def test_one_false_breach_does_not_close_the_way(strategy):
    for seed in range(2):
        optimizer = Optimizer(
            [Param(0, 1, max_move=0.05)], strategy=strategy, start=[0.1], seed=seed
        )
        lies = iter([1])
        press(optimizer, lambda x, step: next(lies, -1) if x[0] > 0.3 else -1, 700, bowl(0.7))  # noqa: B023
        assert optimizer.best.x == pytest.approx([0.7], abs=0.02)


@every_strategy
def test_it_slides_along_a_slanting_limit(strategy):
    objective, values = bowl(np.array([0.9, 0.6])), []
    for seed in range(3):
        optimizer = Optimizer([(0, 1)] * 2, strategy=strategy, start=[0.05, 0.85], seed=seed)
        assert (press(optimizer, lambda x, step: x.sum() - 1, 700, objective) > 0).sum() < 30
        values.append(objective(optimizer.best.x, 0))
    # The best within the limit is -0.125. Straight ahead it meets the limit at -0.56.
    assert np.median(values) > -0.2
