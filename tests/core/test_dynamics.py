"""What a learnt response foretells, against the plant that it was learnt from."""

import copy
import math

import numpy as np
import pytest

from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response import disturbance, evidence, lags, response
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.dynamics import Dynamics
from alspt_stream._model.response.quickness import quickness
from alspt_stream._model.response.series import Series, delayed
from alspt_stream._model.response.terms import Terms

NONE, USUAL, USED = np.empty(0), np.array([0.5]), np.ones(1, dtype=bool)
DEAD, TAU, NOISE = 2, 8.0, 0.005


def plant(points, air, dead=DEAD, tau=TAU):
    pushes = 2 * (delayed(points, dead) - 0.5)
    shown = [pushes[0]]
    for push in pushes[:-1]:
        shown.append(push + (shown[-1] - push) * math.exp(-1 / tau))
    return 10 + np.array(shown) + 0.3 * air


def history_of(points, air, values):
    history = History.empty(1, 1, 0)
    for point, context, value in zip(points, air, values, strict=True):
        history.append(Reading(np.array([point]), value, np.array([context]), NONE, USUAL))
    return history


class Learnt:
    def __init__(self, seed, rows=400):
        rng = np.random.default_rng(seed)
        self.points = 0.55 + 0.1 * np.sign(rng.normal(size=rows // 8)).repeat(8)
        self.points += 0.03 * rng.normal(size=rows // 4).repeat(4)
        self.points[0] = 0.5  # the plant was on its usual setpoint before
        self.air = rng.normal(size=rows // 20).repeat(20) + 0.3 * rng.normal(size=rows)
        self.values = rng.normal(plant(self.points, self.air), NOISE)
        self.history, self.dynamics = history_of(self.points, self.air, self.values), None
        for _ in range(8):
            self.dynamics = Dynamics.fit(self.history, USED, self.dynamics)
        self.response = self.dynamics.responses[0]

    def truth(self, point, rows):
        """If `point` and the air are held."""
        points = np.append(self.points, [point] * rows)
        return plant(points, np.append(self.air, [self.air[-1]] * rows))[-rows:]

    def take(self, point, value, seconds=math.nan):
        self.history.append(Reading(np.array([point]), value, self.air[-1:], NONE, USUAL, seconds))
        return self.dynamics.take(self.history)


@pytest.fixture(scope="module", params=range(2))
def original(request):
    return Learnt(request.param)


@pytest.fixture
def learnt(original):
    return copy.deepcopy(original)


def test_a_course_is_what_the_plant_then_does_and_its_slopes_are_its_own(learnt):
    horizons = lags.Horizons(0, 3, 11, 36)
    below, course, above = (
        learnt.response.course(learnt.dynamics.held(np.array([x]), learnt.air[-1:], horizons))
        for x in (0.6 - 1e-5, 0.6, 0.6 + 1e-5)
    )
    rows = horizons.steps.astype(int) + learnt.response.dead_time
    assert course.means == pytest.approx(learnt.truth(0.6, 50)[rows], abs=3 * NOISE)
    assert course.slopes[:, 0] == pytest.approx((above.means - below.means) / 2e-5, abs=1e-6)
    changes = (above.variances - below.variances) / 2e-5
    assert course.variance_slopes[:, 0] == pytest.approx(changes, rel=1e-3, abs=1e-10)


def test_it_knows_the_plants_gain_times_and_noise(learnt):
    low, high = learnt.dynamics.levels(0, np.array([[0.45], [0.65]]), learnt.air[-1:])
    assert high - low == pytest.approx(0.4, rel=0.05)
    assert learnt.dynamics.response_time == pytest.approx(DEAD + 3 * TAU, rel=0.25)
    assert learnt.response.rise_time == pytest.approx(TAU + 1, rel=0.3)
    assert learnt.response.noise == pytest.approx(NOISE, rel=0.25)
    entries = learnt.dynamics.terms.entries(np.array([0.55]), np.zeros(1))
    means, deviations = learnt.dynamics.step_response(0, entries, 40)
    true = 2 * (1 - np.exp(-np.maximum(np.arange(40) - DEAD, 0) / TAU))
    assert (np.abs(means[:, 0] - true) <= 4 * deviations[:, 0] + 0.04).all()
    assert deviations.max() < 0.05


@pytest.mark.parametrize(("back", "count"), [(400, 400), (150, 60), (20, 20)])
def test_the_lead_is_what_the_plant_gave_over_its_usual_setpoint(learnt, back, count, monkeypatch):
    monkeypatch.setattr(response, "UNSEEN", 0.0)
    learnt.history.measured[400 - back + 5, 0] = math.nan
    rows = np.delete(np.arange(400 - back, 400 - back + count), 5)
    gains = plant(learnt.points, learnt.air) - plant(0.5 + 0 * learnt.points, learnt.air)
    lead = learnt.dynamics.lead(learnt.history, back, count)
    assert (lead.rows, lead.value) == (count - 1, pytest.approx(learnt.values[rows].sum()))
    assert lead.gain == pytest.approx(gains[rows].sum(), abs=2 * lead.deviation)
    assert 0 < lead.deviation < 0.01 * count


def test_an_effect_is_judged_as_if_the_fit_had_ruled_out_no_lag(learnt):
    model, layout = learnt.response, learnt.dynamics.terms.layout
    series = Series.of(learnt.history, 400, USED, Daily())
    sample = series.sample(series.cleaned(0, None), series.features(model.dead_time))
    narrow, wide = (
        each.posterior(sample, layout)
        for each in (model.variances, model.variances.loosened(response.UNSEEN))
    )
    change = np.random.default_rng(0).random(size := len(model.weights))
    model.weights, model.covariance = narrow.mean[:size], narrow.covariance(size)
    expected = change @ wide.mean[:size], math.sqrt(change @ wide.covariance(size) @ change)
    assert model.effect(change, layout) == pytest.approx(expected, rel=1e-4)


def test_weights_that_are_brought_to_other_terms_give_the_same_differences(learnt):
    points, air = np.array([[0.3], [0.5], [0.8]]), np.array([[1.0], [-2.0], [0.4]])

    def differences(terms):
        return np.diff(terms.of(terms.entries(points, air)) @ learnt.response.settled_weights())

    learnt.response.weights += 0.1
    before, other = differences(learnt.dynamics.terms), Terms.about(points, 3 * air + 1)
    learnt.dynamics._on_the_scale_of(other)
    assert differences(other) == pytest.approx(before)


def test_a_late_result_teaches_what_it_would_have_taught_at_once(learnt, monkeypatch):
    monkeypatch.setattr("alspt_stream._model.response.dynamics.RUN_UP", 1000)
    late, value = copy.deepcopy(learnt), learnt.truth(0.6, 1)[0] + 2 * NOISE
    before = learnt.response.weights
    learnt.take(0.6, value)
    for _ in range(4):
        late.take(0.6, math.nan)
    late.dynamics.amend(late.history, 3, [value])
    assert np.abs(learnt.response.weights - before).max() > 1e-6
    assert late.response.weights == pytest.approx(learnt.response.weights, abs=1e-7)


def test_a_reading_narrows_the_weights_as_least_squares_does(learnt):
    model, rng = learnt.response, np.random.default_rng(0)
    features = learnt.dynamics.recent[-1 - model.dead_time] + rng.normal(0, 0.1, len(model.weights))
    *row, offset = model.disturbance.innovations(np.append(features, 0.0))
    prior, weights, error = model.covariance.copy(), model.weights, NOISE
    variance = row @ prior @ row + model.noise**2
    model.take(features, row @ weights - offset + error)
    assert model.weights == pytest.approx(weights + prior @ row * error / variance)
    assert model.covariance == pytest.approx(prior - np.outer(prior @ row, prior @ row) / variance)
    assert model.unrest == pytest.approx(1 + (error**2 / variance - 1) / response.ERROR_MEMORY)


@pytest.mark.parametrize(
    ("errors", "jumps"),
    [
        ([1, 1, 1], [0, 0, 1]),
        ([-1, -1, -1], [0, 0, 1]),
        ([1, -1, 1], [0] * 3),
        ([1, 1, 0], [0] * 3),
    ],
)
def test_three_surprises_on_one_side_are_a_jump(learnt, errors, jumps):
    values = learnt.truth(0.6, 3) + errors
    assert [learnt.take(0.6, value) for value in values] == jumps


def test_the_disturbance_is_forecast_as_well_as_its_filter_says():
    rng, variances = np.random.default_rng(0), np.array([1.0, 0.5, 0.3, 20.0, 5.0])
    noise, quick, smooth, drift, trend = np.sqrt(variances * disturbance.SIZES)
    state, values = np.zeros(5), []
    for shocks in rng.normal(size=(6000, 6)):
        state = disturbance.TRANSITION @ state + shocks[:5] * [quick, smooth, 0, drift, trend]
        values.append([disturbance.SHOWN @ state + noise * shocks[5]])
    values, horizons, errors = np.array(values), np.array([0, 6]), []
    follower = disturbance.Disturbance.after(values[:100], variances)
    for row in range(100, 5990):
        errors.append(values[row + horizons, 0] - follower.ahead(horizons)[:, 0])
        follower.update(follower.innovations(values[row]))
    assert np.var(errors, axis=0) == pytest.approx(follower.variances[horizons], rel=0.12)
    powers = np.mean(disturbance.transformed(values.reshape(-1, 200).T) ** 2, axis=1)
    assert np.mean(powers / (disturbance.spectra(200) @ variances)) == pytest.approx(1, rel=0.1)


def test_the_time_of_day_goes_round_and_needs_a_clock_of_a_suitable_pace():
    daily = Daily.of(900.0, 0.0)
    in_six_hours = daily.at(np.array([24.0]))
    assert in_six_hours[0, :4] == pytest.approx([0, 1, -1, 0], abs=1e-12)
    for steps in (96 + 20, math.inf, 4):
        daily.advance(steps)
    assert daily.at(np.zeros(1)) == pytest.approx(in_six_hours)
    assert [Daily.of(seconds, 0.0).per_step for seconds in (None, 60.0, 4 * 3600.0)] == [0, 0, 0]


def test_a_series_loses_its_spikes_and_knows_its_jumps_and_gaps():
    rng = np.random.default_rng(0)
    clean = rng.normal(0, 0.01, 100) + 5 * (np.arange(100) >= 70)
    history = history_of(rng.random(100), rng.random(100), clean + 3 * (np.arange(100) == 30))
    history.seconds[:], history.seconds[50], history.measured[10] = 60, 6000, math.nan
    cleaned = Series.of(history, 100, USED, Daily()).cleaned(0, np.zeros(100))
    assert cleaned.values == pytest.approx(np.delete(clean, 10), abs=0.03)
    assert (cleaned.jumps, cleaned.gaps) == ([69], [0, 49])


def test_a_gusty_stretch_counts_for_as_much_less_as_it_moves_more():
    values = np.tile([0.0, 1.0], 32) * np.repeat([1, 1, 10, 1], evidence.GUST)
    sample = evidence.Sample.of(values[:, None], values, [], [], gusty=True)
    sizes = np.linalg.norm(sample.values.reshape(4, -1), axis=1)
    assert sizes == pytest.approx([2, 2, 2, 2])


@pytest.mark.parametrize("seed", range(3))
def test_quickness_tells_at_once_from_a_lag_and_from_a_dead_time(seed):
    rng = np.random.default_rng(seed)
    points, air = 0.5 + 0.1 * rng.normal(size=32).repeat(4), rng.normal(size=128).cumsum() / 10
    at_once, lagging, delayed_only = (
        quickness(history_of(points, air, rng.normal(values, NOISE)), USED, [0.0])[0]
        for values in (2 * points + air, plant(points, air, 0), 2 * delayed(points, 6) + air)
    )
    assert at_once.log_odds > 0 and at_once.late < 0.05
    assert lagging.log_odds < -20 and lagging.late == pytest.approx(math.exp(-3 / TAU), abs=0.05)
    assert delayed_only.log_odds < -20 and delayed_only.late >= 1


def test_quickness_tells_an_output_from_an_objective_that_it_cannot_fit():
    rng = np.random.default_rng(0)
    points, air = rng.random(64), rng.normal(size=64)
    history = History.empty(1, 1, 1)
    for point, context, output in zip(points, air, plant(points, air), strict=True):
        history.append(
            Reading(np.array([point]), 7.0, np.array([context]), np.array([output]), USUAL)
        )
    assert [each.is_output for each in quickness(history, USED, [0.0])] == [True]
    history.measured[:, 0] = points + rng.normal(0, NOISE, 64)
    assert [each.is_output for each in quickness(history, USED, [0.0])] == [False, True]
