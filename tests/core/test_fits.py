"""The fits find the variances that the readings were made with."""

import math

import numpy as np
import pytest
from scipy import optimize

from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response import disturbance, evidence, lags
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.evidence import Sample, Variances
from alspt_stream._model.response.quickness import _late_share
from alspt_stream._model.response.series import Series
from alspt_stream._model.response.terms import layout_for
from alspt_stream._model.surface import calibration
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._model.surface.evidence import Evidence, fit
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.log import Column, ages
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.prior import prior_for
from alspt_stream._model.surface.warp import Warp

NONE, POINT = np.empty(0), np.array([0.5])


def fed(values, points=None, estimator=None, **options):
    estimator = estimator or Estimator.empty(1, **options)
    for point, value in zip(0 * values if points is None else points, values, strict=True):
        estimator.tick()
        estimator.learn(Measurement(np.array([point]), NONE, estimator.count, value, value))
    return estimator


def wandering(seed, walk):
    rng = np.random.default_rng(seed)
    points = rng.random(60)
    estimator = fed(rng.normal(points + rng.normal(0, walk, 60).cumsum(), 0.01), points)
    table = estimator.log.table
    return Evidence(Frame.of(table, POINT, Warp(), 0.0), table, ages(table, estimator.clocks))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("walk", [0.0, 0.1])
def test_a_few_newton_steps_come_near_the_best_hyperparameters(seed, walk):
    likelihood = wandering(seed, walk)
    prior = prior_for(1, 0, likelihood.spread, float(likelihood.inputs.var()), None)
    found = fit(likelihood, None, None, None, 8)

    def cost(logs):
        value = likelihood.evaluate(logs).cost + prior.penalty(logs)
        return value, likelihood.derivatives()[0] + prior.precision @ (logs - prior.mean)

    logs = found.best.hyper.logs
    assert found.cost == pytest.approx(cost(logs)[0])
    assert found.cost < optimize.minimize(cost, logs, jac=True, method="L-BFGS-B").fun + 2


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_that_was_all_but_ruled_out_is_found_in_two_steps(seed):
    calm = fit(wandering(seed, 0.0), None, None, None, 8).best.hyper.logs
    calm[V.LEVEL_DRIFT : V.SHAPE_DRIFT] = -20
    logs = fit(wandering(seed, 0.01), calm, None, None, 2).best.hyper.logs
    assert logs[V.LEVEL_DRIFT : V.SHAPE_DRIFT].max() > -14


def test_a_fit_hands_on_its_likelihood_with_the_right_slope():
    likelihood = wandering(0, 0.0)
    logs = fit(likelihood, None, None, None, 8).best.hyper.logs + 0.3
    *precision, pulled = fit(likelihood, logs, None, None, 0).likelihood
    assert precision @ logs - pulled == pytest.approx(likelihood.derivatives()[0])


def test_earlier_fits_count_for_less_and_less_and_follow_a_change_of_scale():
    rng, weights = np.random.default_rng(0), []
    estimator = fed(rng.normal(np.linspace(0, 1, 20), 0.01), np.linspace(0, 1, 20))
    estimator.refit(POINT, rng)
    for _ in range(12):
        points = rng.random(130)
        estimator = fed(rng.normal(points, 0.01), points, estimator)
        estimator.refit(POINT, rng)
        weights.append(estimator.calibration.earlier[V.NOISE, V.NOISE])
    assert weights[-1] / weights[0] == pytest.approx(1 / (1 - calibration.MEMORY), rel=0.3)
    known = estimator.calibration
    slope, noise = known.earlier[:-1] @ known.logs - known.earlier[-1], known.logs[V.NOISE]
    known.rescale(4.0)
    assert known.logs[V.NOISE] == pytest.approx(noise + math.log(4))
    assert known.earlier[:-1] @ known.logs - known.earlier[-1] == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize(
    ("span", "count", "plain", "warped"),
    [
        (1.1, 200, math.inf, 0),
        (1.5, 200, 10, 0),
        (4, 50, 10, 0),
        (4, 200, -10, 10),
        (40, 200, math.inf, -math.inf),
    ],
)
def test_the_logarithm_is_favoured_for_readings_that_span_a_middling_ratio(
    span, count, plain, warped
):
    log = fed(np.random.default_rng(0).choice([0.1, 0.1 * span], count), np.ones(count)).log
    frames = (Frame.of(log.table, POINT, warp, 0.0) for warp in (Warp(), Warp(0.1 * span)))
    assert [calibration._margin_to_switch(frame, log) for frame in frames] == [plain, warped]


@pytest.mark.parametrize(("storm", "afresh"), [(1e3, True), (3, False)])
def test_a_storm_of_noise_that_a_better_fit_explains_is_forgotten(storm, afresh):
    rng = np.random.default_rng(0)
    points = rng.random(100)
    estimator = fed(rng.normal(points, 0.01), points)
    estimator.log.table[40:, Column.VOLATILITY] = storm
    estimator.refit(POINT, rng)
    assert estimator.calibration.started_afresh == afresh
    assert (np.ptp(estimator.log.table[:, Column.VOLATILITY]) == 0) == afresh


@pytest.mark.parametrize(("wild", "kept"), [(0.5, 60), (1e4, 59)])
def test_a_wild_reading_from_before_the_first_fit_is_weighted_down_or_dropped(wild, kept):
    rng = np.random.default_rng(0)
    points = rng.random(60)
    estimator = fed(rng.normal(5 + points, 0.01) + wild * (np.arange(60) == 20), points)
    for _ in range(4):
        estimator.refit(POINT, rng)
    weighted = np.flatnonzero(estimator.log.table[:, Column.VOLATILITY] > 4).tolist()
    assert (estimator.log.count, weighted) == (kept, [20] * (kept == 60))
    assert math.sqrt(estimator.noise) < 0.03


@pytest.mark.parametrize("seed", range(2))
def test_mackays_rule_finds_the_noise_the_lag_that_matters_and_the_days_pattern(seed):
    rng, layout, size = np.random.default_rng(seed), layout_for(1, 0), 2 * lags.LAGS
    features, weights = rng.normal(size=(250, size + 16)), np.zeros(size + 16)
    weights[[6, size + 2, size + 3]] = 3, 2, -2
    sample = Sample.of(features, rng.normal(features @ weights, 0.1), [], [])
    variances = Variances.guess(sample, layout, lags.LAGS)
    posterior = variances.fit(sample, layout, 30)
    assert (sample.spectra @ variances.disturbance).mean() == pytest.approx(0.01, rel=0.25)
    assert posterior.leverage.sum() == pytest.approx(posterior.determined.sum())
    assert (variances.shares.sum(), variances.shares.argmax()) == (pytest.approx(1), 3)
    assert variances.each[3, 0] == pytest.approx(
        (9 + variances.shares[3] * variances.sizes[0]) / 2, rel=0.02
    )
    prior = evidence.WIDE_NU * evidence.DAILY * sample.spread
    expected = (prior + 8 * (np.arange(8) == 1)) / (2 + evidence.WIDE_NU)
    assert variances.daily[:3] == pytest.approx(expected[:3], rel=0.05)


@pytest.mark.parametrize("rows", [12, 90])
def test_both_forms_of_the_posterior_say_alike_how_well_each_weight_is_known(rows):
    rng, layout = np.random.default_rng(1), layout_for(1, 0)
    sample = Sample.of(rng.normal(size=(rows, 16)), rng.normal(size=rows), [], [])
    variances = Variances.guess(sample, layout, lags.LAGS)
    posterior, noise = variances.posterior(sample, layout), sample.spectra @ variances.disturbance
    covariance, features = posterior.covariance(16), sample.features
    assert posterior.determined == pytest.approx(
        1 - covariance.diagonal() / posterior.deviations**2
    )
    assert posterior.leverage == pytest.approx((features @ covariance * features).sum(1) / noise)


def test_old_stretches_count_for_less_and_a_gap_fades_from_its_own_row_on():
    values = np.random.default_rng(0).normal(size=600)
    sample = Sample.of(values[:, None], values, [], [500])
    stops, counts = np.unique(600 - evidence.MEMORY * np.log(sample.ages), return_counts=True)
    assert (stops, counts.tolist()) == (pytest.approx([244, 500, 600]), [243, 255, 99])
    fading = disturbance.transformed(np.exp(-np.arange(100.0)[:, None] / evidence.AFTERMATH))
    assert sample.features[:, 1:] == pytest.approx(np.vstack([np.zeros((498, 2)), fading]))


@pytest.mark.parametrize(("doubt", "late"), [(0.0, 0.0), (0.1, 0.1)])
def test_a_slow_effect_that_is_only_not_ruled_out_counts_as_late(doubt, late):
    history = History.empty(1, 0, 0)
    for point in np.linspace(0.4, 0.6, 20):
        history.append(Reading(np.array([point]), point, NONE, NONE, POINT))
    series, mean = Series.of(history, 20, NONE.astype(bool), Daily()), np.eye(16)[0]
    deviations = doubt * np.eye(16)[8]  # of the slope, after the third lag
    posterior = evidence.Posterior(mean, NONE, NONE, 0.0, deviations, np.eye(16), dual=False)
    assert _late_share(series, posterior) == pytest.approx(late + 1e-9, abs=0.02)
