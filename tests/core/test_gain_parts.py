"""The parts of the gain, each against figures that can be worked out by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from alspt_stream._gain import baseline as baselines
from alspt_stream._gain import feedback, twin
from alspt_stream._gain.baseline import Baseline, Extremes
from alspt_stream._gain.comparison import Comparison
from alspt_stream._gain.regression import NORMAL_95, student_95
from alspt_stream._gain.settling import Settling
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response.dynamics import Lead
from alspt_stream._strategies.base import Forecast

NONE = np.empty(0)


@pytest.mark.parametrize("freedom", [5, 12, 100])
def test_the_quantile_is_students(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.95, freedom), abs=1.2 / freedom**3)


@pytest.mark.parametrize(("ratio", "too_short"), [(0.2, False), (0.5, True)])
def test_what_is_still_to_come_is_the_rest_of_a_geometric_series(ratio, too_short):
    settling, rng = Settling(), np.random.default_rng(0)
    for level in rng.normal(size=30):
        settling.before, settling.middle, end = level + 4 * (1 - ratio ** np.arange(3))
        settling.finish(rng.normal(end, 0.01))
    assert settling.still_to_come == pytest.approx(4 * ratio**2, rel=0.02)
    assert settling.too_short == too_short


@pytest.mark.parametrize(("errors", "counts"), [(2.3, False), (2.5, True)])
def test_a_late_move_counts_from_two_standard_errors_and_more_while_visits_are_few(errors, counts):
    settling, lates = Settling(), np.tile([-1.0, 1.0], 10)
    for late in lates + errors * stats.sem(lates):
        settling.before, settling.middle = -5.0, 0.0
        settling.finish(late)
    assert bool(settling.still_to_come) == counts


def test_the_twins_interval_has_the_models_doubt_and_an_error_for_its_form():
    booked = twin.TwinGain(gain=100.0, deviation=10.0, value=1100.0, rows=100, readings=500)
    gain = booked.estimate(lambda *_: Lead(300.0, 20.0, 3300.0, 100))
    assert (gain.value, gain.share, gain.total) == (2, 0.1, 1000)
    assert gain.high - 2 == pytest.approx(NORMAL_95 * math.hypot(30, 0.15 * 400) / 200)
    assert 2 - gain.low == pytest.approx(NORMAL_95 * math.hypot(30, 0.15 * 400) / 200)


def test_the_twin_books_each_row_once():
    booked, history = twin.TwinGain(), History.empty(1, 0, 0)

    def judge(back, count):
        return Lead(2.0 * count, 0.0, 0.0, count)

    for _ in range(2000):
        booked.count(judge, history)
    assert (booked.rows, booked.gain, booked.rows + booked.unbooked) == (1024, 2048, 2000)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gain", "reacts"), [(0.0, False), (0.2, False), (1.0, True)])
def test_feedback_is_told_from_a_schedule_whatever_the_levels(gain, reacts, seed):
    history, rng, usual, room = History.empty(1, 1, 1), np.random.default_rng(seed), 0.5, 1000.0
    for air in rng.normal(300, 1, feedback.ROWS):
        usual += 0.01 * (air - 300 + gain * (room - 1000) + rng.normal()) + 0.05
        room = rng.normal(1000)
        history.append(Reading(np.zeros(1), 0.0, *np.array([[air], [room], [usual]])))
    assert feedback.usual_reacts(history) == reacts


def test_a_lone_absurd_reading_is_set_aside_and_a_second_is_believed():
    screen = Extremes()
    for value in np.linspace(10, 12, baselines.FIRST_READINGS):
        assert screen.passes(value, 50) and not screen.spoils_the_first(value)
    assert [screen.passes(value, 50) for value in (113, 11, -91, 11, 113, 113)] == [0, 1] * 3


def compared(gain=2.0):
    """The usual setpoint reads 10 in each of its ten visits, among a hundred readings."""
    comparison = Comparison.empty(0)
    for step in range(100):
        visit = step % 10 == 9
        comparison.add(10 + gain / 0.9 * (not visit), NONE, True, not visit, visit)
        comparison.end_block(10.0)
    return comparison


def test_forecasts_and_awaited_readings_count_by_their_number():
    comparison = compared()
    for _ in range(50):
        comparison.add_forecast(5.0, 0.3)
    comparison.awaited = 10
    gain = comparison.gain()
    assert (gain.value, gain.share, gain.total) == pytest.approx((3, 0.3, 3 * 160))
    assert (gain.low, gain.high) == pytest.approx((3 - NORMAL_95 * 0.1, 3 + NORMAL_95 * 0.1))


class Lagging:
    slow, learns = False, True

    def __init__(self, lag=0.0):
        self.lag = lambda: lag


@pytest.mark.parametrize("sign", [1, -1])
def test_what_may_linger_in_visits_widens_the_interval_on_its_own_side(sign):
    baseline = Baseline(np.random.default_rng(0), compared())
    assert baseline.gain(Lagging(0.5)).high == pytest.approx(2 * (1 + baselines.LINGERING))
    baseline.settling.sums = np.array([10, 4.0 * sign, 2.0 * sign, 0.4])  # 0.2 is still to come
    gain = baseline.gain(Lagging(0.5))
    assert (gain.low, gain.high) == pytest.approx((1.7, 2) if sign > 0 else (2, 2.3))


def test_the_total_is_in_hours_where_readings_have_times():
    baseline = Baseline(np.random.default_rng(0), compared())
    for seconds in (600, math.nan, 1200):
        baseline.count_time(seconds)
    assert baseline.gain(Lagging()).total == pytest.approx(2 * 100 / 4)


@pytest.mark.parametrize(
    ("walk", "stay", "lag", "wait"), [(0, 1, 0, 0), (3, 1, 0.5, 5), (0, 9, 0.3, 3)]
)
def test_visits_take_their_share_and_stand_for_all_the_readings(walk, stay, lag, wait):
    baseline, readings, visited, weights = Baseline.begin(0, 0), 0, 0, 0.0
    while readings < 200_000:
        baseline.left = 0
        baseline.toss(0.1, walk, stay, Lagging(lag), 100)
        readings += walk + baseline.left if baseline.left else 1
        visited, weights = visited + baseline.left, weights + baseline.weight * bool(baseline.left)
    assert (baseline.wait, baseline.samples) == (wait, max(walk, stay - wait, 1))
    assert (visited / readings, weights / readings) == pytest.approx((0.1, 1), rel=0.05)


def test_a_loss_is_a_total_that_has_surely_fallen_below_what_it_surely_was():
    baseline = Baseline(np.random.default_rng(0), compared(), on_trial=baselines.TRIAL_PERIOD)
    assert (baseline.shows_loss(Lagging()), baseline.banked) == (False, pytest.approx(200))
    baseline.comparison = compared(gain=1.5)
    assert (baseline.shows_loss(Lagging()), baseline.banked) == (True, pytest.approx(150))
    assert not baseline.shows_loss(Lagging())


@pytest.mark.parametrize(("absurd", "spoils"), [(60, False), (200, True), (-100, True)])
def test_an_absurd_reading_among_the_first_begins_the_measurement_again(absurd, spoils):
    baseline = Baseline.begin(0, 0)
    for value in (absurd, *np.linspace(10, 12, baselines.FIRST_READINGS + 4)):
        baseline.record(value, NONE, True, False, None)
    assert baseline.comparison.total[0] == (5 if spoils else 25)


def test_a_device_has_arrived_if_it_misses_the_usual_setpoint_as_it_always_does():
    baseline = Baseline.begin(0, 0)
    misses = [0.0] * 7 + [0.009, 0.02, 0.02, 0.02, 0.02, 0.059, 0.07] + [0.11] * 7
    arrivals = [1] * 8 + [0, 0, 1, 1, 1, 0] + [0] * 7
    assert [baseline.has_arrived(miss) for miss in misses] == arrivals
    assert "does not go to the usual" in baseline.why_withheld(Lagging())


@pytest.mark.parametrize(("unseen", "doubt"), [(0, 0.1), (199, 1.0), (5000, 2.5)])
@pytest.mark.parametrize("late", [False, True])
def test_a_forecast_that_stands_in_is_doubted_more_the_longer_ago_the_last_visit_was(
    unseen, doubt, late
):
    baseline, forecast = Baseline.begin(0, 0), Forecast(10.0, 0.1, False, -1.0)
    baseline.unseen, baseline.comparable = unseen, False
    if late:
        baseline.record_late(15.0, NONE, baseline.defer(True), forecast)
    else:
        baseline.record(15.0, NONE, True, False, forecast)
    assert baseline.comparison.forecast == pytest.approx([1, 5, doubt])
    assert (baseline.on_trial, baseline.comparison.awaited, baseline.comparison.total[0]) == (
        1,
        0,
        0,
    )


def test_only_the_settled_readings_of_a_visit_count_and_late_ones_share_its_weight():
    baseline, weights = Baseline.begin(0, 0), []
    baseline.left, baseline.samples, baseline.weight = 5, 3, 60.0
    for value, arrived in zip((1, 2, 4, 8, 16), (1, 1, 1, 0, 1), strict=True):
        weights.append(baseline.defer(arrived))
        baseline.record(value, NONE, arrived, False, None)
        baseline.count_down()
    assert (weights, baseline.defer(True)) == ([0, 0, 20, 0, 20], 0)
    assert baseline.comparison.sample.rows[:, :2].tolist() == [[60, 60 * 10]]


@pytest.mark.parametrize(("wait", "halves"), [(1, (1, 2)), (2, (2, 4)), (3, (3, 12))])
def test_a_visits_wait_is_watched_in_two_equal_halves(wait, halves):
    baseline = Baseline.begin(0, 0)
    baseline.record(1.0, NONE, True, False, None)
    baseline.left, baseline.samples, baseline.wait = wait + 2, 2, wait
    for step in range(1, wait + 3):
        baseline.record(2.0**step, NONE, True, False, None)
        baseline.count_down()
    assert baseline.settling.sums[:3].tolist() == [1, *halves]


def test_visits_that_prove_too_short_are_set_aside_and_the_next_wait_twice_as_long():
    baseline = Baseline(np.random.default_rng(0), compared(), wait=3, left=1, samples=1)
    baseline.settling = Settling(0.0, 2.0, np.array([30, 60, 30, 30.1]))
    baseline.record(3.0, NONE, True, False, None)
    assert (baseline.least_wait, baseline.gain(Lagging())) == (7, None)
    assert "time to settle" in baseline.why_withheld(Lagging())


def test_a_recorded_run_of_visits_counts_by_its_last_reading_and_its_length():
    baseline = Baseline.begin(0, 0)
    for value, visit in [(1, False), (2, True), (3, True), (1, False)]:
        baseline.replay(visit, share=0.1)
        baseline.record(value, NONE, True, False, None)
    assert baseline.comparison.sample.rows[:, :2].tolist() == [[20, 60]]


def test_the_levels_are_the_last_ordinary_reading_and_a_smoothed_one():
    comparison = Comparison.empty(0)
    for value, ordinary in [(10, True), (20, True), (99, False)]:
        comparison.add(value, NONE, True, ordinary, False)
    assert comparison.levels == (20, 12)


def under_weather(seed, follows=0.0):
    """The context moves the reading by a curve, and the optimizer gains 2."""
    comparison, rng = Comparison.empty(1), np.random.default_rng(seed)
    for air, visit in zip(rng.normal(300, 1, 1500), rng.random(1500) < 0.1, strict=True):
        value = 3 * (air - 300) + (air - 300) ** 2 + 2 * (not visit)
        comparison.add(value, np.array([air + follows * visit]), True, not visit, visit)
        comparison.end_block(10.0)
    return comparison


@pytest.mark.parametrize("seed", range(3))
def test_the_context_explains_what_it_can_unless_the_visits_move_it(seed):
    comparison = under_weather(seed)
    gain, moved = comparison.gain(), under_weather(seed, follows=5.0).gain()
    assert len(comparison.sample.rows) == 96
    assert (gain.low, gain.high) == pytest.approx(
        [2 * (1 - comparison.sample.rows[:, 0].sum() / 15000)] * 2
    )
    assert moved.high - moved.low > 0.5
    assert comparison.with_context([None, 0]).gain().value == pytest.approx(gain.value)
