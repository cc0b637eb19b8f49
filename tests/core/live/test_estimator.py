"""The estimator alone, against direct solutions of the same model."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from alspt_stream._model.surface import basis, drift
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._model.surface.evidence import Evidence
from alspt_stream._model.surface.expansion import expand
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.kalman import KalmanFilter, inverse_root
from alspt_stream._model.surface.lag import LAGS, LagProfile
from alspt_stream._model.surface.log import Column, ages
from alspt_stream._model.surface.prior import Hyperparameters
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.surface import Surface
from alspt_stream._model.surface.warp import Warp
from alspt_stream._space.quadratic import Problem
from alspt_stream._strategies.live.quick.motion import TopMotion

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NO_CONTEXT = np.empty(0)


def positive_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("at_once", [False, True])
def test_the_filter_gives_the_posterior_of_least_squares(seed, at_once):
    rng = np.random.default_rng(seed)
    prior, features = positive_definite(rng, 5), rng.normal(size=(50, 5))
    readings, noises = rng.normal(size=50), rng.uniform(0.1, 2, 50)
    kalman = KalmanFilter(np.zeros(5), prior.copy())
    if at_once:
        kalman.update_many(features, readings, np.diag(noises))
    else:
        for row, reading, noise in zip(features, readings, noises, strict=True):
            kalman.update(*kalman.innovation(row, reading), noise)
    covariance = np.linalg.inv(np.linalg.inv(prior) + features.T @ (features / noises[:, None]))
    assert kalman.covariance == pytest.approx(covariance, abs=1e-7)
    assert kalman.mean == pytest.approx(covariance @ features.T @ (readings / noises), abs=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_a_covariance_that_rounding_has_spoilt_is_mended_by_next_to_nothing(size):
    root = inverse_root(size * np.diag([1.0, -1e-15]))
    assert root[0, 0] == pytest.approx(size**-0.5, rel=1e-9)
    assert root[1, 1] > 1e5 * root[0, 0]


def test_a_prediction_is_the_textbooks():
    rng = np.random.default_rng(0)
    mean, prior, walk = rng.normal(size=5), positive_definite(rng, 5), rng.random(5)
    transition, noise = np.eye(5), np.diag(walk)
    transition[:3, :3], leading = rng.normal(size=(3, 3)), positive_definite(rng, 3)
    noise[:3, :3] += leading
    kalman = KalmanFilter(mean.copy(), prior.copy())
    kalman.predict(transition[:3, :3], leading, walk)
    assert kalman.mean == pytest.approx(transition @ mean)
    assert kalman.covariance == pytest.approx(transition @ prior @ transition.T + noise)


def test_two_steps_of_drift_make_one_of_twice_the_length():
    variances, clocks = np.linspace(0.5, 2, len(V)).tolist(), np.array([3.0, 3.0, 0, 0, 0])
    (f, q, share), twice = (drift.step(2, variances, n * clocks) for n in (1, 2))
    for both, one in zip((f @ f, f @ q @ f.T + q, 2 * share), twice, strict=True):
        assert both == pytest.approx(one)


def matern(a, b, lengths):
    r = math.sqrt(5) * np.linalg.norm((a[:, None] - b) / lengths, axis=2)
    return (1 + r + r * r / 3) * np.exp(-r)


def integrated_trend(times, damping):
    """By summing the trend's covariance over a fine grid."""
    fine = (np.arange(20 * times[-1]) + 0.5) / 20
    within = (fine < times[:, None]) / 20
    return within @ np.exp(-np.abs(fine[:, None] - fine) / damping) @ within.T


class World:
    """Readings of two parameters and one context value, and their covariance written out."""

    def __init__(self, seed, lag, count=30, shape_drift=1e-30, fineness=1):
        self.rng = rng = np.random.default_rng(seed)
        self.v = v = rng.uniform(0.5, 2, len(V))
        v[[V.NOISE, V.SHAPE_DRIFT]] = 1e-3, shape_drift
        v[V.LEVEL_DRIFT : V.SHAPE_DRIFT] *= 1e-3
        self.lengths = np.array([0.6 / fineness, 0.9 / fineness, 2.0, 1.5])
        self.hyper = Hyperparameters(np.log(np.append(v, self.lengths)))
        self.frame = Frame(np.zeros(3), np.ones(3), 0.0, 2, Warp(), lag)
        self.inputs, self.values = rng.uniform(-0.5, 0.5, (count, 3)), rng.normal(size=count + 1)
        self.table = np.zeros((count, len(Column) + 3))
        self.table[:, : Column.VOLATILITY] = np.c_[self.values[1:], self.values[:-1]]
        self.table[:, Column.VOLATILITY], self.table[:, len(Column) :] = 1, self.inputs
        self.table[:, Column.SERIAL : Column.JUMPS] = np.arange(1, count + 1)[:, None]
        self.settled = (self.values[1:] - lag * self.values[:-1]) / (1 - lag)
        settling = (np.eye(count + 1) - lag * np.eye(count + 1, k=-1))[1:] / (1 - lag)
        self.noise = v[V.NOISE] * settling @ settling.T

    def signal(self, inputs, times, level):
        v, u, z = self.v, inputs[:, :2], inputs[:, 2:]
        terms = {
            V.BOWL: (u * u).sum(axis=1, keepdims=True),
            V.CURVATURE: u * u,
            V.COUPLING: u[:, :1] * u[:, 1:],
            V.CONTEXT: z,
            V.CROSS: u * z,
        }
        shape = sum(v[group] * each @ each.T for group, each in terms.items())
        shape += v[V.JOINT_KERNEL] * matern(inputs, inputs, self.lengths[:3])
        shape += v[V.CONTEXT_KERNEL] * matern(z, z, self.lengths[3:])
        walk, trend = np.minimum.outer(times, times), integrated_trend(times, drift.TREND_TIME)
        moving = v[V.LEVEL_DRIFT] * walk + v[V.LEVEL_TREND] * trend
        moving += v[V.LEVEL_SWING] * integrated_trend(times, drift.SWING_TIME)
        moving += u @ u.T * (v[V.GRADIENT_DRIFT] * walk + v[V.GRADIENT_TREND] * trend)
        return level + v[V.GRADIENT] * u @ u.T + shape * (1 + v[V.SHAPE_DRIFT] * walk) + moving


@pytest.mark.parametrize("lag", [0.0, 0.6])
@pytest.mark.parametrize("seed", range(2))
def test_reading_by_reading_it_equals_a_gaussian_process(seed, lag):
    world, count = World(seed, lag), 30
    # One centre to begin with, so the others are added on the way.
    model = Surface.unread(world.frame, world.hyper, world.inputs[:1], 0.0)
    level, keep = model.filter.covariance[0, 0], model.polynomial.last_noise
    model.filter.reset(keep, model.noise)
    for row, reading in zip(world.inputs, world.settled, strict=True):
        model.tick(1.0)
        features, residual = model.reading_at(row[:2], row[2:])
        grown = model.grow(row[:2], row[2:], features, residual)
        innovation = model.filter.innovation(features if grown is None else grown, reading)
        model.filter.update(*innovation, model.noise, keep)
    asked = world.rng.uniform(-0.5, 0.5, (4, 3))
    asked[:, 2], times = 0.3, np.r_[1 : count + 1, [count] * 4]
    signal = world.signal(np.vstack([world.inputs, asked]), times, level)
    gain = np.linalg.solve(signal[:count, :count] + world.noise, signal[:count, count:]).T
    forecast = model.forecast(asked[:, :2], np.array([0.3]))
    assert forecast.mean == pytest.approx(gain @ world.settled, abs=2e-3)
    variances = (signal[count:, count:] - gain @ signal[:count, count:]).diagonal()
    assert model.variances(forecast) == pytest.approx(variances, rel=1e-3)


def test_a_replay_in_blocks_comes_near_to_reading_one_by_one():
    world = World(0, 0.0, count=90, fineness=7)
    world.hyper.logs[V.LEVEL_DRIFT : V.SHAPE_DRIFT] -= 7
    world.table[:, Column.VALUE] = np.sin(3 * world.inputs.sum(axis=1))
    blocks, singly = (Surface.unread(world.frame, world.hyper, world.inputs, 1.0) for _ in "ab")
    blocks.replay(world.table, ages(world.table, [90, 90, 0, 0, 0]))
    for row in world.table:
        singly.replay(row[None], np.array([[1.0, 1, 0, 0, 0]]) * (row[Column.TIME] < 90))
    near, exact = (each.forecast(world.inputs[:9, :2], np.zeros(1)) for each in (blocks, singly))
    deviations = np.sqrt(singly.variances(exact))
    assert (np.abs(near.mean - exact.mean) < 0.1 * deviations).all()
    assert np.sqrt(blocks.variances(near)) == pytest.approx(deviations, rel=0.05)


@pytest.mark.parametrize("lag", [0.0, 0.6])
def test_the_evidence_is_the_normal_density_and_its_gradient_is_right(lag):
    world = World(1, lag, shape_drift=1e-3)
    evidence = Evidence(world.frame, world.table, ages(world.table, [31, 31, 0, 0, 0]))
    signal = world.signal(world.inputs[::-1], np.arange(1, 31), 100 * evidence.spread)[::-1, ::-1]
    density = multivariate_normal(cov=signal + world.noise).logpdf(world.settled)
    logs = world.hyper.logs
    cost = evidence.evaluate(logs).cost
    assert cost == pytest.approx(-density - 15 * math.log(2 * math.pi), rel=1e-3)
    gradient, _ = evidence.derivatives()
    ends = [
        [evidence.evaluate(logs + s * 1e-4 * axis).cost for s in (1, -1)]
        for axis in np.eye(len(logs))
    ]
    assert gradient == pytest.approx(np.array(ends) @ [5e3, -5e3], rel=1e-3, abs=1e-3)


def test_the_warp_has_the_slope_that_it_says_and_can_be_undone():
    warp, readings = Warp(40.0), np.array([-3.0, 0.0, 5.0, 40.0, 900.0])
    slopes = (warp.apply(readings + 1e-6) - warp.apply(readings - 1e-6)) / 2e-6
    assert warp.slope(readings) == pytest.approx(slopes, rel=1e-5)
    assert warp.undo(warp.apply(readings)) == pytest.approx(readings, abs=1e-9)


def test_the_evidence_on_the_log_scale_is_a_density_of_the_readings_themselves():
    world, warp = World(1, 0.0), Warp(2.0)
    clocks, warped = ages(world.table, [31, 31, 0, 0, 0]), world.table.copy()
    values = world.table[:, Column.VALUE]
    warped[:, Column.VALUE] = warp.apply(values)
    plain = Evidence(world.frame, warped, clocks).evaluate(world.hyper.logs).cost
    logged = Evidence(replace(world.frame, warp=warp), world.table, clocks).evaluate(
        world.hyper.logs
    )
    assert logged.cost == pytest.approx(plain - np.log(warp.slope(values)).sum())


def test_a_slip_adds_its_variance_to_the_gradient_in_the_filter_and_in_the_evidence():
    _, noise, _ = drift.step(2, [0.0] * len(V), [0, 0, 0, 0, 3.0])
    assert noise[1:3, 1:3] == pytest.approx(3 * np.eye(2))
    offsets, clocks = np.eye(2), np.array([[0, 0, 0, 0, 3.0]] * 2)
    assert drift.Drifts(clocks, offsets, known=False).fixed == pytest.approx(3 * np.eye(2))


def fed(seed, plant, count, *, lag=0.0, noise=0.02, **options):
    """An estimator that has read a plant at random points, and the scores of its innovations."""
    rng, estimator, scores = np.random.default_rng(seed), Estimator.empty(2, **options), []
    shown = previous = None
    for step in range(count):
        point = rng.uniform(0.3, 0.7, 2)
        true = plant(point, step)
        shown = true if shown is None else lag * shown + (1 - lag) * true
        value = shown + noise * rng.normal()
        measured = Measurement(point, NO_CONTEXT, step, value, previous or value)
        estimator.tick()
        if estimator.surface is not None:
            scores.append(estimator.innovation(measured).score)
        estimator.learn(measured)
        if estimator.due and estimator.can_fit(2):
            estimator.refit(np.full(2, 0.5), rng)
        previous = value
    return estimator, np.array(scores)


def moving_bowl(x, step):
    a, b = x - 0.5 - 0.1 * math.sin(step / 150)
    return 5 + math.sin(step / 60) - 8 * a * a - 3 * a * b - 4 * b * b


@pytest.mark.parametrize("lag", [0.0, 0.3, 0.7])
def test_it_finds_the_lag_and_the_noise_and_its_innovations_are_calibrated(lag):
    runs = [fed(seed, moving_bowl, 400, lag=lag) for seed in range(3)]
    scores = np.concatenate([each[100:] for _, each in runs])
    assert abs(scores.mean()) < 0.15
    assert 0.85 < scores.var() < 1.15
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.15
    assert [estimator.model.frame.lag for estimator, _ in runs] == pytest.approx(
        [lag] * 3, abs=0.11
    )
    noises = [math.sqrt(estimator.noise) * (1 - estimator.model.frame.lag) for estimator, _ in runs]
    assert np.mean(noises) == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("seed", range(2))
def test_the_expansion_is_the_plants_within_its_own_errors(seed):
    estimator, _ = fed(seed, lambda x, step: moving_bowl(x, 0), 200, noise=0.002)
    local = expand(estimator.model, np.array([0.6, 0.45]), NO_CONTEXT)
    hessian = -np.array([[16, 3], [3, 8]])
    assert local.hessian == pytest.approx(hessian, abs=0.7)
    errors = np.sqrt(local.gradient_covariance.diagonal())
    assert (np.abs(local.gradient - hessian @ [0.1, -0.05]) < 3.5 * errors).all()
    assert errors.max() < 0.05


@pytest.mark.parametrize(("multiplies", "warped"), [(True, True), (False, False)])
def test_a_level_that_multiplies_the_curve_is_modelled_on_the_log_scale(multiplies, warped):
    def plant(x, step):
        sun, curve = 2 + 1.2 * math.sin(step / 9), 1 - 6 * ((x - 0.5) ** 2).sum()
        return sun * curve if multiplies else sun + curve

    runs = [fed(seed, plant, 120, noise=0.002, may_warp=True)[0] for seed in range(3)]
    assert [bool(each.model.frame.warp.usual) for each in runs] == [warped] * 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("speed", "jump"), [(0.0, 0.0), (0.0, 0.3), (5e-4, 0.0)])
def test_the_tops_speed_is_told_from_jitter_and_from_a_jump(seed, speed, jump):
    rng, motion = np.random.default_rng(seed), TopMotion()
    for count in range(1500):
        centre = np.array([speed * count + jump * (count > 1300), 0.5]) + rng.normal(0, 1e-3, 2)
        motion.follow(centre, NO_CONTEXT, count, top_under=None)
    assert motion.speed == pytest.approx(speed, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_quadratic_program_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    hessian, rows, room = positive_definite(rng, 3), rng.normal(size=(5, 3)), rng.uniform(0, 0.5, 5)
    gradients = 3 * rng.normal(size=3) + rng.normal(size=(4, 3))
    problem = Problem(gradients[0], np.linalg.inv(hessian), rows, room, np.full(5, 1e-11))
    steps = problem.solve_many(gradients, problem.solve(gradients[0], room))
    for step, gradient in zip(steps, gradients, strict=True):
        found = minimize(
            lambda s, g=gradient: s @ hessian @ s / 2 - g @ s,
            np.zeros(3),
            constraints={"type": "ineq", "fun": lambda s: room - rows @ s},
            tol=1e-12,
        )
        assert step == pytest.approx(found.x, abs=1e-4)


def test_centres_are_chosen_until_the_kernel_is_covered():
    world = World(0, 0.0, count=60, fineness=7)
    world.hyper.logs[V.JOINT_KERNEL] = math.log(2)
    kernels = basis.Kernels.covering(world.inputs, world.hyper, 2, tolerance=1.5)
    assert 3 < len(kernels.centres) < 60
    assert kernels.features(basis.entries_of(world.inputs))[1].max() < 1.5


@pytest.mark.parametrize(("lead", "kept"), [(5.0, False), (20.0, True)])
def test_a_lag_outlasts_readings_that_say_nothing_only_if_it_was_well_proven(lead, kept):
    profile, lag, nothing = LagProfile(lead * np.abs(LAGS - 0.5) / 0.5), 0.5, np.zeros((20, 20))
    for _ in range(15):
        lag = profile.revise(np.zeros(20), nothing, nothing, np.ones(20), lag, 20)
    assert lag == (0.5 if kept else 0.0)
