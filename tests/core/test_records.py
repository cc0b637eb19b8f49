"""What is kept of the readings, how they are scaled, and when they are fitted again."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from alspt_stream._model.conditions import BATCH, Conditions
from alspt_stream._model.coverage import coverage
from alspt_stream._model.readings import History, Reading, spread_out
from alspt_stream._model.screen import LEAST_ABSENCE, LEAST_RUN, RUN_FACTOR, Channel
from alspt_stream._model.surface import estimator as estimators
from alspt_stream._model.surface import log as logs
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.log import Column, Log
from alspt_stream._model.surface.prior import BELIEFS, Prior, prior_for
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.warp import Warp

NONE, POINT = np.empty(0), np.array([0.5])


def log_of(points):
    log = Log.empty(1)
    for serial, point in enumerate(points):
        log.append([0, 0, 1, serial, serial, serial, 0, 0, 0, point])
    return log


@pytest.mark.parametrize("count", [100, 600, 1500])
def test_the_log_is_cut_only_when_full_and_keeps_a_far_reading_with_its_neighbour(count):
    rng = np.random.default_rng(0)
    log = log_of(np.where(np.arange(count) == 7, 0.95, rng.uniform(0.2, 0.3, count)))
    chosen = log.thin_and_sample(log.inputs, 1, rng)
    serials = set(log.table[chosen, Column.SERIAL].tolist())
    assert len(serials) == min(count, logs.SAMPLE)
    assert {6, 7, *range(count - logs.SAMPLE // 3, count)} <= serials
    assert log.count == count if count <= logs.CAPACITY else 850 < log.count <= logs.CAPACITY


def test_an_age_counts_in_full_and_then_by_its_logarithm():
    ages = logs.ages(log_of(np.zeros(6000)).table, [6000, 6000, 0, 0, 0])[:, 0]
    assert ages[[-1000, 0]] == pytest.approx([1000, logs.FULL_AGE * (1 + math.log(4))], rel=1e-3)


def test_rows_that_are_spread_out_begin_with_the_last_and_the_farthest():
    assert spread_out(np.array([[0.0], [0.45], [0.3], [0.9], [1.0]]), 3) == [4, 0, 1]


def test_a_row_of_several_readings_is_their_mean_and_a_gap_shows_in_its_steps():
    history = History.empty(1, 0, 0)
    history.stride = 3
    values = [1, 2, 6, math.nan, 4, 4, 5, 5, 5]
    for value, seconds in zip(values, [10] * 8 + [100], strict=True):
        history.append(Reading(POINT, value, NONE, NONE, POINT, seconds))
    assert history.measured[:, 0].tolist() == [3, 4, 5]
    assert (history.interval(), history.steps(0).tolist()) == (10, [1, 1, 4])
    history.void(0, 4)
    assert (history.results(), history.last_row) == (1, 2)


@pytest.mark.parametrize("warp", [Warp(), Warp(5.0)], ids=["plain", "logarithmic"])
def test_a_frame_standardises_the_context_and_settles_a_reading_both_ways(warp):
    table = np.zeros((4, len(Column) + 3))
    table[:, Column.VALUE], table[:, -2], table[:, -1] = [4, 5, 5, 9], [1, 5, 1, 5], 7
    frame = Frame.of(table, POINT, warp, 0.6)
    assert frame.inputs(np.array([[0.7, 7, 9], [0.5, math.nan, 9]])) == pytest.approx(
        np.array([[0.2, 2, 0], [0, 0, 0]])
    )
    assert frame.unsettled(frame.settled(6.0, 4.0), 4.0) == pytest.approx(6)
    assert frame.settled(5.0, 5.0) == pytest.approx(frame.offset)


def test_the_prior_has_no_units_and_multiplies_as_a_gaussian():
    prior, logs = prior_for(1, 0, spread=100.0, reach=0.25, noise=None), np.zeros(len(V) + 1)
    assert np.exp(prior.mean[[V.NOISE, V.RELIEF, V.BOWL]]) == pytest.approx(
        [100 * BELIEFS[V.NOISE].ratio, 400, 400 * BELIEFS[V.BOWL].ratio]
    )
    density = multivariate_normal(prior.mean, np.linalg.inv(prior.precision)).logpdf
    assert prior.penalty(logs) == pytest.approx(density(prior.mean) - density(logs))
    told = prior_for(1, 0, 100.0, 0.25, noise=7.0)
    assert math.exp(told.mean[V.NOISE]) == pytest.approx(7)
    assert np.linalg.inv(told.precision)[V.NOISE, V.NOISE] == pytest.approx(0.3**2, rel=0.01)
    product = Prior(np.array([1.0]), np.array([[2.0]])).times(np.array([[6.0], [6.0 * 5]]))
    assert (product.mean.tolist(), product.precision.tolist()) == ([4], [[8]])


def fitted(walk=0.0, swing=0.0, readings=120):
    """Of a slope with a noise of 0.01, on a level that may wander or swing."""
    estimator, rng, level = Estimator.empty(1), np.random.default_rng(0), 0.0
    for serial in range(readings):
        level += walk * rng.normal() + swing * math.cos(serial / 4)
        point = rng.random(1)
        estimator.tick()
        estimator.learn(Measurement(point, NONE, serial, rng.normal(point[0] + level, 0.01)))
    for _ in range(3):
        estimator.refit(POINT, rng)
    return estimator


def test_the_scatter_is_half_the_variance_of_the_change_between_two_readings():
    calm, wandering = fitted(), fitted(walk=0.05)
    assert (calm.restless, wandering.restless) == (False, True)
    assert calm.scatter == pytest.approx(0.01**2, rel=0.3)
    assert wandering.scatter == pytest.approx(0.01**2 + 0.05**2 / 2, rel=0.35)
    assert 0.2 < fitted(swing=0.1).scatter / (0.01**2 + 0.1**2 / 4) < 1.2


@pytest.mark.parametrize(
    ("fitted_at", "schooled_at", "trouble", "interval"),
    [
        (40, 0, None, 10),
        (1040, 1000, None, 10),
        (263, 0, None, 100),
        (9000, 0, None, estimators.MAX_INTERVAL),
        (120, 0, "misfit", 10),
        (120, 0, 4.0, 10),
        (120, 0, 0.25, 10),
    ],
)
def test_a_fit_is_due_as_the_readings_grow_and_sooner_in_trouble(
    fitted_at, schooled_at, trouble, interval
):
    estimator = fitted(readings=20)
    estimator.fitted_at, estimator.schooled_at = fitted_at, schooled_at
    estimator.misfit, estimator.fitted_volatility = trouble == "misfit", 2.0
    estimator.volatility = 2 * trouble if isinstance(trouble, float) else 2.0
    for estimator.count in (fitted_at + interval - 1, fitted_at + interval):
        assert estimator.due == (estimator.count == fitted_at + interval)


def test_the_volatility_follows_the_squared_errors_but_not_a_wild_one():
    for score, square in [(0.0, 0.0), (2.0, 4.0), (-99.0, estimators.OUTLYING**2)]:
        estimator = Estimator.empty(1)
        estimator.revise_volatility(score)
        assert estimator.volatility == pytest.approx(1 + (square - 1) / 30)


def test_a_reading_repeats_the_last_only_at_its_setpoint_and_within_the_noise():
    estimator = fitted()
    point, value = estimator.log.inputs[-1], estimator.log.values[-1]
    readings = (point, value + 0.01), (point, value - 0.05), (point / 2, value)
    assert [estimator.repeats(*each, deviations=2) for each in readings] == [True, False, False]
    clock = estimator.clocks[0]
    estimator.tick()
    assert estimator.clocks[0] == clock + 2


def test_a_jump_makes_the_level_twice_as_unsure_as_its_size():
    estimator, reading = fitted(), Measurement(POINT, NONE, 200, 0.5)
    estimator.jump(3.0, reshapes=False)
    assert estimator.innovation(reading).deviation == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(("share", "followers"), [(0.0, []), (0.1, []), (1.0, [1]), (-1.0, [1])])
def test_a_context_value_follows_the_setpoint_if_it_moves_well_with_the_dither(share, followers):
    conditions, rng, found = Conditions.unknown(2, 2, 1), np.random.default_rng(0), []
    for dither, *context in rng.normal(size=(60 * BATCH, 3)):
        conditions.sense(np.array(context) * 100 + [0, 100 * share * dither])
        found += conditions.record(np.array([dither / 50]))
    assert found == followers
    assert np.isnan(conditions.usable(np.zeros(2))).tolist() == [False, bool(followers)]


def test_conditions_are_far_by_the_range_that_was_seen():
    conditions = Conditions.unknown(1, 1, 1)
    conditions.recall(np.array([[10.0], [math.nan], [30.0]]))
    assert [conditions.is_far(np.array([x]), 0.5) for x in (-1, 1, 39, 41)] == [1, 0, 0, 1]


def test_coverage_finds_the_nearest_conditions_and_knows_a_light_duty():
    load = np.arange(20.0)[:, None]
    values, read = -load[:, 0], (load[:, 0] >= 8) & (load[:, 0] <= 12)
    light, middling, heavy = (coverage(load, values, read, np.array([x])) for x in (2, 6, 18))
    assert light == (pytest.approx(6 / load.std()), True, 8)
    assert (middling.lighter, heavy.lighter, heavy.nearest) == (False, False, 12)
    assert coverage(load, values, read & False, np.array([2.0]))[:2] == (math.inf, True)


def channel_after(*values):
    channel = Channel()
    for value in (*np.linspace(10, 20, 30).tolist(), *values):
        channel.record(value, far=1.0)
    return channel


def test_a_channel_measures_distance_in_ranges_and_believes_a_far_value_that_moves():
    assert [channel_after().distance(x) for x in (-5, 15, 50)] == [1.5, 0, 3]
    assert (channel_after(99).high, channel_after(99, 98).high) == (20, 98)
    assert channel_after(99).is_code(99, 1.0) and not channel_after(25).is_code(25, 1.0)


def test_a_channels_patience_grows_with_what_it_has_seen_to_be_harmless():
    assert [channel_after(*[15] * n).frozen for n in (LEAST_RUN - 1, LEAST_RUN)] == [False, True]
    assert channel_after(15, 15, 15, 16).patience == 3 * RUN_FACTOR
    assert channel_after(*[math.nan] * LEAST_ABSENCE).missing
    assert not channel_after(*[math.nan] * 20, 15, *[math.nan] * 79).missing


@pytest.mark.parametrize(
    ("value", "output", "whole"), [(1, 2, True), (math.nan, 2, False), (1, math.nan, False)]
)
def test_a_reading_is_whole_only_with_its_value_and_every_output(value, output, whole):
    point = np.array([0.5])
    assert Reading(point, value, np.empty(0), np.array([3.0, output]), point).is_whole is whole
