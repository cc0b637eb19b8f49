"""Models of a whole log, against plants and posteriors that can be worked out directly."""

import numpy as np
import pytest

from alspt_stream._model.hindcast import LoggedRows, fit_hindcasts
from alspt_stream._model.hindcast.lagged import grouped
from alspt_stream._model.hindcast.quick import QuickHindcast
from alspt_stream._model.hindcast.smoother import Motion, Smoother


def lagging(values, steps):
    shown = values.copy()
    for row in range(1, len(shown)):
        shown[row] += np.exp(-1 / steps) * (shown[row - 1] - shown[row])
    return shown


def rows_of(points, context=None, seconds=None):
    seconds = 60.0 * np.arange(len(points)) if seconds is None else seconds
    context = np.empty((len(points), 0)) if context is None else context[:, None]
    return LoggedRows(seconds, points[:, None], context)


def paying_back(points, steps=25):
    """A cut saves 3 at once, and 1 in the end."""
    return 10 + 3 * points - 2 * (0.5 + lagging(np.append(0, points - 0.5), steps)[:-1])


def test_the_smoother_gives_the_posterior_that_one_large_regression_gives():
    rng, count = np.random.default_rng(0), 12
    motion = Motion(np.array([[1, 0.5], [0, 0.8]]), np.diag([0.1, 0.2]), np.array([0, 0, 0.3]))
    prior, noises = np.diag([4.0, 1.0, 2.0]), rng.uniform(0.1, 0.3, count)
    features, contrasts = rng.normal(size=(2, count, 3))
    readings = np.where(np.arange(count) == 5, np.nan, rng.normal(size=count))
    smoother = Smoother(prior, [motion] * count, features, noises)

    step = np.eye(3)
    step[:2, :2] = motion.transition
    mixing = np.block(
        [
            [
                np.linalg.matrix_power(step, max(row - shock, 0)) * (shock <= row)
                for shock in range(count + 1)
            ]
            for row in range(1, count + 1)
        ]
    )
    covariance = mixing * np.append(prior.diagonal(), [0.1, 0.2, 0.3] * count) @ mixing.T
    read = np.isfinite(readings)
    design = (np.eye(count)[:, :, None] * features).reshape(count, -1)[read]
    gain = np.linalg.solve(
        design @ covariance @ design.T + np.diag(noises[read]), design @ covariance
    ).T
    left, contrast = covariance - gain @ design @ covariance, contrasts.ravel()
    assert smoother.states(readings)[0].ravel() == pytest.approx(gain @ readings[read])
    assert smoother.deviation(contrasts, readings) ** 2 == pytest.approx(contrast @ left @ contrast)


@pytest.mark.parametrize("seed", range(3))
def test_a_quick_plant_is_seen_through_its_sensors_lag(seed):
    rng = np.random.default_rng(seed)
    points, context = rng.random((2, 300))
    settled = np.sin(3 * points) + context**2
    values = rng.normal(lagging(settled, -1 / np.log(0.6)), 0.02)
    (model,) = fit_hindcasts(rows_of(points, context), [values])
    assert not model.is_slow
    assert np.abs(model.settled(points[:, None], np.arange(300)) - settled).mean() < 0.02
    assert model.noise == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_difference_over_some_rows_leaves_out_what_their_conditions_do(seed):
    rng = np.random.default_rng(seed)
    points, context = rng.random((2, 300))
    values = rng.normal(points + 5 * context, 0.02)
    (model,) = fit_hindcasts(rows_of(points, context), [values])
    rows = np.flatnonzero(context > 0.7)
    found, *_ = model.difference(np.full((len(rows), 1), 0.8), rows)
    assert found.value == pytest.approx(0.8 - points.mean(), abs=0.05)


@pytest.mark.parametrize("lag", [0.08, 0.23, 0.52])
def test_a_quiet_sensors_lag_is_no_slow_effect(lag):
    rng = np.random.default_rng(0)
    points = rng.random(400)
    values = rng.normal(lagging(points, -1 / np.log(lag)), 0.01)
    (model,) = fit_hindcasts(rows_of(points), [values])
    assert not model.is_slow
    assert model.lag == pytest.approx(lag, abs=0.02)


def test_the_doubt_about_a_quick_plants_difference_is_calibrated():
    rng, scores = np.random.default_rng(0), []
    for _ in range(30):
        points = rng.random(60)
        model = QuickHindcast(rows_of(points), rng.normal(np.sin(3 * points), 0.05), 0.0)
        change, deviation = model.difference(np.full((60, 1), 0.5), np.arange(60)).over_the_log
        scores.append((change - np.sin(1.5) + np.sin(3 * points).mean()) / deviation)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("seed", range(3))
def test_two_peaks_that_are_swept_in_order_do_not_pass_for_lags(seed):
    def peaks(x):
        return np.exp(-(((x - 0.2) / 0.1) ** 2)) + 2 * np.exp(-(((x - 0.7) / 0.1) ** 2))

    rng = np.random.default_rng(seed)
    points = np.concatenate([np.linspace(0, 1, rng.integers(18, 24)) for _ in range(25)])
    (model,) = fit_hindcasts(rows_of(points), [rng.normal(peaks(points), 0.02)])
    tops = np.array([0.2, 0.45, 0.7])
    assert not model.is_slow
    assert model.settled(tops[:, None], np.full(3, 200)) == pytest.approx(peaks(tops), abs=0.05)


@pytest.mark.parametrize(
    ("count", "steps", "delay"), [(800, 25, 0), (800, 25, 9), (12_000, 400, 0)]
)
def test_a_slow_plant_is_run_through_time(count, steps, delay):
    def plant(points):
        return paying_back(np.append(np.full(delay, 0.5), points)[:count], steps)

    rng = np.random.default_rng(count + delay)
    points, tried = rng.random(20).repeat(count // 20), np.full(count, 0.1)
    (model,) = fit_hindcasts(rows_of(points), [rng.normal(plant(points), 0.02)])
    rows, play = np.arange(model.stride - 1, count, model.stride), model.player()
    assert model.is_slow
    played = np.array([play(tried[:1], row).value for row in rows])
    assert np.abs(played - plant(tried)[rows]).mean() < 0.05
    difference = model.difference(tried[rows, None], rows)
    assert difference.over_the_log.value == pytest.approx(
        (plant(tried) - plant(points)).mean(), rel=0.1
    )
    assert difference.for_good.value == pytest.approx(0.1 - points.mean(), rel=0.15)
    assert difference.at_once == pytest.approx(3 * (0.1 - points.mean()), rel=0.15)


def test_a_slow_plants_doubt_holds_the_truth_under_an_unmeasured_drift():
    rng, scores = np.random.default_rng(0), []
    for _ in range(20):
        points, tried = rng.random(30).repeat(30), np.full(900, 0.1)
        values = rng.normal(paying_back(points), 0.05) + rng.normal(0, 0.02, 900).cumsum()
        (model,) = fit_hindcasts(rows_of(points), [values], is_slow=True)
        change, deviation = model.difference(tried[:, None], np.arange(900)).over_the_log
        scores.append((change - (paying_back(tried) - paying_back(points)).mean()) / deviation)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize(("size", "period"), [(0.3, 130), (0.1, 300), (1.0, 600)])
def test_a_smooth_swing_that_nobody_measured_is_no_slow_effect(size, period):
    rng, rows, scores = np.random.default_rng(period), np.arange(900), []
    for _ in range(6):
        points = rng.random(30).repeat(30)
        swing = size * np.sin(2 * np.pi * (rows / period + rng.random()))
        values = rng.normal(paying_back(points) + swing, 0.05)
        (model,) = fit_hindcasts(rows_of(points), [values], is_slow=True)
        settled, deviation = model.difference(np.full((900, 1), 0.2), rows).for_good
        scores.append((settled - 0.2 + points.mean()) / deviation)
        assert deviation < 0.3
    assert np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("seed", range(3))
def test_missing_rows_count_for_the_time_that_they_took(seed):
    rng = np.random.default_rng(seed)
    points = rng.random(30).repeat(40)
    values, kept = rng.normal(paying_back(points), 0.02), np.arange(1200) % 40 >= 10
    kept[600:720] = False
    logged = rows_of(points[kept], seconds=60.0 * np.flatnonzero(kept))
    (model,) = fit_hindcasts(logged, [values[kept]])
    difference = model.difference(np.zeros((len(logged), 1)), np.arange(len(logged)))
    settled, deviation = difference.for_good
    assert abs(settled + points[kept].mean()) < 2.5 * deviation < 0.25


def test_one_slow_output_makes_a_slow_plant_and_a_constant_one_stays_constant():
    rng = np.random.default_rng(0)
    points = rng.random(15).repeat(30)
    at_once, slowly = rng.normal([points, lagging(points, 20)], 0.01)
    models = fit_hindcasts(rows_of(points), [at_once, slowly, np.full(450, 7.0)])
    assert [each.is_slow for each in models] == [True, True, False]
    assert models[2].player()(np.zeros(1), 3).value == pytest.approx(7)
    assert not fit_hindcasts(rows_of(points), [at_once])[0].is_slow


@pytest.mark.parametrize("seed", range(3))
def test_a_shape_that_is_no_quadratic_hides_no_slow_effect(seed):
    rng = np.random.default_rng(seed)
    points = rng.random(24).repeat(25)
    values = np.exp(3 * points) / 3 + 0.3 * np.sin(8 * points) - 1.5 * lagging(points, 25)
    assert fit_hindcasts(rows_of(points), [rng.normal(values, 0.02)])[0].is_slow


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_of_the_level_hides_no_slow_effect(seed):
    rng = np.random.default_rng(seed)
    points = rng.random(20).repeat(30)
    values = rng.normal(paying_back(points), 0.02) + 5 * (np.arange(600) > 315)
    (model,) = fit_hindcasts(rows_of(points), [values])
    assert model.is_slow
    settled = model.difference(np.zeros((600, 1)), np.arange(600)).for_good.value
    assert settled == pytest.approx(-points.mean(), rel=0.3)


def test_a_quick_plant_is_played_through_its_sensors_lag():
    rng = np.random.default_rng(0)
    points, tried = rng.random((2, 300))
    model = QuickHindcast(rows_of(points), rng.normal(lagging(5 + points, 2), 0.01), np.exp(-0.5))
    play, rows = model.player(), np.delete(np.arange(300), 50)
    tried[50] = tried[51]  # a row that is left out still takes its time
    played = [play(tried[row : row + 1], row).value for row in rows]
    assert played == pytest.approx(lagging(5 + tried, 2)[rows], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_plants_noise_its_settled_values_and_its_errors_are_the_true_ones(seed):
    rng = np.random.default_rng(seed)
    points, rows = rng.random(30).repeat(30), np.arange(900)
    noise = rng.normal(0, 0.05, 900)
    (model,) = fit_hindcasts(rows_of(points), [paying_back(points) + noise], is_slow=True)
    assert model.noise == pytest.approx(0.05, rel=0.1)
    low, high = (model.settled(np.full((900, 1), x), rows) for x in (0.2, 0.8))
    assert np.mean(high - low) == pytest.approx(0.6, abs=0.25)
    assert np.mean(high + low) / 2 == pytest.approx(10.5, abs=0.15)
    held = rows % 10 == 5
    assert np.corrcoef(model.errors(held)[held], noise[held])[0, 1] > 0.7
    assert model.errors(held)[held].std() < 0.08


def test_the_noise_is_read_from_repeats_where_a_jump_would_add_to_it():
    rng = np.random.default_rng(0)
    points = rng.random(100).repeat(5)
    values = rng.normal(points + np.arange(500) // 100 % 2, 0.01)
    assert QuickHindcast(rows_of(points), values, 0.0).noise == pytest.approx(0.01, rel=0.15)
    assert QuickHindcast(rows_of(points), 7 * points, 0.0).noise == 0


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_unit_of_the_readings_changes_nothing(unit):
    rng = np.random.default_rng(0)
    points, rows = rng.random(20).repeat(30), np.arange(600)
    values = rng.normal(paying_back(points) + 0.3 * np.sin(rows / 40), 0.05)
    plain, scaled = (
        fit_hindcasts(rows_of(points), [each], is_slow=True)[0].difference(
            0 * points[:, None], rows
        )
        for each in (values, unit * values)
    )
    assert np.divide(scaled.for_good, unit) == pytest.approx(plain.for_good, rel=1e-3)


def test_a_long_log_is_averaged_in_groups_that_pass_over_unknown_values():
    rows = np.array([[1, np.nan], [3, np.nan], [np.nan, 5], [8, 7], [2, 4]])
    expected = np.array([[2, np.nan], [8, 6], [2, 4]])
    assert grouped(rows, 2) == pytest.approx(expected, nan_ok=True)
