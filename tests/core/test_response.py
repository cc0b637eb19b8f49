"""The model of the response, alone."""

import numpy as np
import pytest
from scipy import fft, signal, stats

from alspt_stream._model.readings import LANDMARKS, RECENT, SPARE, History, Reading
from alspt_stream._model.response import disturbance, lags
from alspt_stream._model.response.denoise import denoised
from alspt_stream._model.response.dynamics import Dynamics
from alspt_stream._model.response.evidence import Sample, Variances
from alspt_stream._model.response.terms import layout_for

NONE = np.empty(0)


def test_the_bank_is_a_chain_of_first_order_lags():
    steps = np.arange(80.0)
    for link, found in enumerate(lags.step_responses(steps)[:, 2:].T):
        chain = np.poly(-1 / lags.TIME_CONSTANTS[: link + 1])
        assert found == pytest.approx(signal.step(([chain[-1]], chain), T=steps)[1], abs=1e-8)


def test_a_forecast_is_what_the_bank_then_does():
    rng, horizons = np.random.default_rng(0), lags.Horizons(0, 1, 5, 30)
    bank, held = lags.Bank.settled_at(np.zeros(2)), np.array([0.3, -1.0])
    bank.advance(rng.normal(size=(50, 2)), rng.uniform(0.2, 5, 50), np.zeros((50, 2)))
    forecast = bank.past(horizons) + horizons.shares[:, :, None] * held
    assert bank.advance(np.tile(held, (31, 1)), np.ones(31), np.zeros((31, 2)))[
        [0, 1, 5, 30]
    ] == pytest.approx(forecast)


def test_the_transform_is_the_cosine_transform():
    rows = np.random.default_rng(0).normal(size=(37, 3))
    assert disturbance.transformed(rows) == pytest.approx(fft.dct(rows, axis=0, norm="ortho")[1:])


@pytest.mark.parametrize("rows", [12, 90], ids=["fewer rows", "fewer weights"])
def test_the_posterior_agrees_with_the_direct_solution(rows):
    rng, layout = np.random.default_rng(1), layout_for(1, 0)
    sample = Sample.of(rng.normal(size=(rows, 16)), rng.normal(size=rows), [], [])
    variances = Variances.guess(sample, layout, lags.LAGS)
    posterior, features = variances.posterior(sample, layout), sample.features
    prior = np.diag(variances.each[:, layout.kinds].ravel())
    covariance = features @ prior @ features.T + np.diag(sample.spectra @ variances.disturbance)
    gain = prior @ features.T @ np.linalg.inv(covariance)
    assert posterior.mean == pytest.approx(gain @ sample.values)
    assert posterior.covariance(16) == pytest.approx(prior - gain @ features @ prior)
    direct = stats.multivariate_normal(cov=covariance).logpdf(sample.values)
    assert posterior.log_evidence == pytest.approx(direct + (rows - 1) / 2 * np.log(2 * np.pi))


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_a_dead_time_and_an_inverse_response_through_drift_and_spikes(seed):
    rng, steps = np.random.default_rng(seed), np.arange(700)
    since = np.maximum(steps - 5, 0)
    true = 3 * (1 - np.exp(-since / 10)) - 2 * (1 - np.exp(-since / 2))
    moves = 0.1 * np.sign(rng.normal(size=70)).repeat(10)
    values = np.convolve(np.diff(moves, prepend=0), true)[:700] + rng.normal(0, 0.01, 700)
    values += rng.normal(0, 0.002, 700).cumsum() + 50 * (steps % 170 == 90)
    history, dynamics = History.empty(1, 0, 0), None
    for move, value in zip(moves, values, strict=True):
        history.append(Reading(np.array([0.5 + move]), value, NONE, NONE, np.array([0.5])))
        if len(history) % 100 == 0:
            dynamics = Dynamics.fit(history, NONE.astype(bool), dynamics)
    learnt, _ = dynamics.step_response(0, dynamics.terms.entries(np.array([0.5]), NONE), 60)
    assert learnt[:, 0] == pytest.approx(true[:60], abs=0.15)


def test_the_history_is_bounded_and_keeps_rare_conditions():
    history, point = History.empty(1, 1, 0), np.array([0.5])
    for step in range(3 * RECENT):
        air = np.array([-20.0 if step == 100 else np.sin(step)])
        history.append(Reading(point, float(step), air, NONE, point))
        assert len(history) <= RECENT + LANDMARKS + SPARE
    assert history.context.min() == -20
    assert history.measured[-RECENT:, 0].tolist() == list(range(2 * RECENT, 3 * RECENT))


@pytest.mark.parametrize("seed", range(3))
def test_denoising_takes_out_noise_without_delay_and_leaves_a_clean_series(seed):
    course, noise = np.sin(np.arange(128) / 12), np.random.default_rng(seed).normal(0, 0.1, 128)
    noise[40] = np.nan
    errors = denoised(course + noise) - course
    assert np.flatnonzero(np.isnan(errors)).tolist() == [40]
    assert np.nanstd(errors) < 0.045
    assert denoised(course) == pytest.approx(course, abs=1e-3)
