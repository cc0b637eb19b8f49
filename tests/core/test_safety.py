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
