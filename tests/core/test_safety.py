"""The margins and the leash, each on its own."""

import math

import numpy as np
import pytest

from alspt_stream._model.monitor import Monitor
from alspt_stream._model.surface.estimator import Estimator, Measurement
from alspt_stream._safety import leash as leashes
from alspt_stream._safety import margin
from alspt_stream._safety.leash import Leash
from alspt_stream._safety.margin import Limit

NONE, POINT = np.empty(0), np.array([0.5])


def learnt_limit(high):
    """Its output is the setpoint, with a noise of 0.01."""
    limit, rng = Limit(-math.inf, high, Monitor(Estimator.empty(1))), np.random.default_rng(0)
    for serial in range(80):
        point = rng.uniform(0.3, 0.5, 1)
        limit.estimator.tick()
        limit.observe(
            Measurement(point, NONE, serial, point[0] + rng.normal(0, 0.01)), None, trusted=True
        )
    limit.estimator.refit(POINT, rng)
    return limit


@pytest.mark.parametrize("how", ["screened", "trusted", "late"])
@pytest.mark.parametrize(
    ("high", "output", "change"),
    [(0.525, 0.53, 1 - margin.BREACH_RATE), (0.525, 0.5, -margin.BREACH_RATE), (0.9, 0.5, 0)],
    ids=["a breach", "near the limit", "far from it"],
)
def test_the_margin_grows_on_a_breach_and_shrinks_only_near_the_limit(high, output, change, how):
    limit, measured = learnt_limit(high), Measurement(POINT, NONE, 99, output, late=how == "late")
    if measured.late:
        limit.amend(measured)
    else:
        limit.observe(measured, NONE, trusted=how == "trusted")
    assert limit.multiple == pytest.approx(margin.FIRST_MULTIPLE + margin.ADAPTATION * change)


def test_the_margin_is_so_many_deviations_of_model_and_scatter():
    limit = learnt_limit(0.55)
    assert math.sqrt(limit.scatter) == pytest.approx(0.01, rel=0.25)
    room, excess = limit.room(POINT, NONE), limit.excess(POINT[None], NONE)[0]
    assert room == pytest.approx(0.05 / math.sqrt(limit.scatter), rel=0.2)
    assert excess == pytest.approx(limit.multiple - room, rel=0.2)


def fed(leash, excesses, distance=0.5):
    for excess in excesses:
        leash.take(excess, min(distance, leash.length), 0.0, blind=False)
    return leash


def test_the_leash_shortens_once_breaches_pass_their_budget_and_is_paid_out_slowly():
    leash = fed(Leash(), [1] * 14)
    assert (leash.length, leash.reason) == (math.inf, None)
    assert fed(leash, [1, 1]).length == pytest.approx(0.5 * leashes.AFTER_BREACH**2)
    assert fed(leash, [0] * 45).reason == "breaches"
    assert fed(leash, [0] * 10).reason is None
    before = leash.length
    assert fed(leash, [0] * 100).length == pytest.approx(before + 0.1)
    assert fed(leash, [0] * 600).length == math.inf


def test_breaches_within_the_budget_never_shorten_it():
    assert fed(Leash(), ([1] + [0] * 50) * 100).length == math.inf
    assert fed(Leash(), ([1] + [0] * 25) * 40).reason == "breaches"


def test_each_further_fall_lasts_longer():
    leash, lengths = Leash(), []
    for _ in range(3):
        fed(leash, [1, 0] * 17)
        lengths.append(next(n for n in range(999) if fed(leash, [0]).reason is None))
    assert lengths == pytest.approx([50, 100, 200], abs=3)


def test_it_is_let_go_where_the_usual_setpoint_breaches_too():
    leash = fed(Leash(), [1] * 15, distance=0.0)
    assert (leash.length, leash.loose) == (math.inf, leashes.FIRST_SPELL)
    assert fed(leash, [1] * leashes.FIRST_SPELL).reason is None
    assert fed(leash, [1] * 16).reason == "breaches"


@pytest.mark.parametrize(
    ("easing", "response_time", "wait"), [(0, 0, 10), (0, 30, 30), (0, 999, 60), (25, 0, 34)]
)
def test_the_usual_setpoint_has_its_response_time_to_lessen_a_breach(easing, response_time, wait):
    leash, readings = Leash(length=0.0, reason="breaches"), 0
    while not leash.loose:
        readings += 1
        leash.take(100 - min(readings, easing), 0.0, response_time, blind=False)
    assert (readings, leash.spell) == (wait + 1, 2 * leashes.FIRST_SPELL)


def test_passing_through_the_usual_setpoint_is_not_standing_there():
    leash = fed(Leash(length=0.5, reason="breaches"), [1])
    assert fed(leash, [1] * 19, distance=0.0).waited == 0
    assert fed(leash, [1], distance=0.0).waited == 1


def test_after_a_loss_it_rests_at_the_usual_setpoint_ever_longer():
    leash = Leash()
    for rest in (200, 400, 800):
        leash.give_way(0.3)
        assert fed(leash, [0] * rest).reason == "loss" and leash.length < 1e-9
        assert (fed(leash, [0] * 10).length, leash.reason) == (pytest.approx(0.005), None)


@pytest.mark.parametrize(("output", "finite"), [(math.inf, 1.0), (-math.inf, math.nan)])
def test_an_infinite_output_is_as_far_outside_as_any_was_inside(output, finite):
    limit = learnt_limit(0.65)
    assert limit.finite(output) == pytest.approx(finite, abs=0.03, nan_ok=True)


def test_a_lower_limit_mirrors_an_upper_one():
    upper, lower = learnt_limit(0.55), learnt_limit(math.inf)
    lower.low = 2 * upper.estimator.model.means(POINT[None], NONE)[0] - 0.55
    assert lower.room(POINT, NONE) == pytest.approx(upper.room(POINT, NONE))
    assert lower.excess(POINT[None], NONE) == pytest.approx(upper.excess(POINT[None], NONE))


def test_breaches_that_were_not_foreseen_overwhelm_the_margin_and_foreseen_ones_do_not():
    for point, overwhelmed in ((0.35, True), (0.5, False)):
        limit = learnt_limit(0.45)
        for serial in range(margin.OVERWHELMING + 1):
            assert not limit.overwhelmed
            limit.estimator.tick()
            measured = Measurement(np.array([point]), NONE, serial, 0.46 + serial / 1000)
            limit.monitor.withdraw()
            limit.observe(measured, NONE, trusted=False)
        assert limit.overwhelmed == overwhelmed


@pytest.mark.parametrize(("outputs", "count"), [([1, 0, 1, 0, 1], 2), ([1, 1, 1, 0, 0], 0)])
def test_breaches_that_begin_with_the_very_same_output_show_a_flag(outputs, count):
    limit = Limit(-math.inf, 0.5, Monitor(Estimator.empty(1)))
    for serial, output in enumerate(outputs):
        limit.observe(Measurement(POINT, NONE, serial, output), None, trusted=True)
    assert limit.unforeseen == count


def test_the_scatter_includes_what_the_conditions_do_between_ask_and_tell():
    limit, rng = Limit(-math.inf, 9, Monitor(Estimator.empty(2))), np.random.default_rng(0)
    for serial, (point, air) in enumerate(rng.random((60, 2, 1))):
        limit.estimator.tick()
        limit.observe(Measurement(point, air, serial, rng.normal(air[0], 1e-3)), None, trusted=True)
    limit.estimator.refit(POINT, rng)
    limit.follow_conditions(POINT, np.array([0.3]), np.array([0.6]))
    assert limit.move_variance == pytest.approx(0.09 / margin.MOVE_MEMORY, rel=0.02)
    limit.observe(Measurement(POINT, np.array([0.6]), 99, 0.6), np.array([0.3]), trusted=False)
    assert limit.scatter == pytest.approx(0.09 * (1 - (14 / 15) ** 2), rel=0.02)
