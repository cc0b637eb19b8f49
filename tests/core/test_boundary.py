"""The geometry of a limit that is known only by safe and unsafe readings."""

import math

import numpy as np
import pytest

from alspt_stream._safety import boundary as b
from alspt_stream._safety import hazards as h
from alspt_stream._safety.boundary import Boundary
from alspt_stream._safety.corners import DIRECTIONS, Sightings
from alspt_stream._safety.hazards import Hazards

EAST, EXACT = np.array([1.0, 0.0]), np.zeros(2)


def at(x, y=0.5):
    return np.array([x, y])


def wall(gap=0.1):
    """A limit somewhere in the `gap` before x = 0.6."""
    return Boundary.between(at(0.6), EAST, gap)


def test_a_new_limit_lies_half_way_and_is_less_sure_to_the_side():
    offset = 0.04 / b.CAUTION
    assert wall().locate(at(0.5))[:2] == pytest.approx((-0.05, math.hypot(offset, b.BLUR)))
    aside = math.hypot(offset, b.BLUR, 0.3 * b.FIRST_TILT)
    assert wall().locate(at(0.7, 0.8))[:2] == pytest.approx((0.15, aside))
    assert wall().excess(at(0.7, 0.8)) == pytest.approx(0.15 + b.CAUTION * aside + b.MARGIN)


def test_the_doubt_about_its_tilt_is_shared_among_the_other_axes():
    breach = np.full(4, 0.5)
    boundary = Boundary.between(breach, np.eye(4)[0], 0.0)
    deviation = boundary.locate(breach + 0.3 * np.eye(4)[2])[1]
    assert deviation == pytest.approx(math.hypot(0.3 * b.FIRST_TILT / math.sqrt(3), b.BLUR))


def test_the_edge_is_the_same_point_by_point_in_bulk_and_by_its_slope():
    boundary, points = wall(), np.random.default_rng(0).uniform(0.35, 0.6, (2000, 2))
    boundary.opening, boundary.covariance = 0.03, boundary.covariance / 100
    assert boundary.closes(points).tolist() == [boundary.excess(each) > 0 for each in points]
    slopes = [boundary.excess(points[0] + s) - boundary.excess(points[0]) for s in np.eye(2) * 1e-7]
    assert boundary.face(points[0])[0] == pytest.approx(np.array(slopes) / 1e-7, abs=1e-5)


@pytest.mark.parametrize(("haven", "end"), [(0.64, None), (0.7, 0.65), (0.95, 0.85)])
def test_a_band_ends_half_way_to_a_safe_point_beyond_or_close_to_a_far_one(haven, end):
    boundary = wall()
    boundary.spare([at(0.1), at(haven)])
    sides = np.array([at((end or 0.9) + off) for off in (-0.001, 0.001)])
    assert boundary.closes(sides).tolist() == [True, end is None]
    assert (boundary.plausibility(sides[1]) == -math.inf) == (end is not None)


def test_a_breach_short_of_a_limit_is_more_plausible_the_farther_that_may_have_moved():
    boundary = wall()
    deviation = boundary.locate(at(0.4))[1]
    boundary.speed, boundary.age = 0.01, 25
    expected = (-0.15 + 2 * b.MARGIN) / math.hypot(deviation, 0.05)
    assert boundary.plausibility(at(0.4)) == pytest.approx(expected)


def test_a_breach_far_inside_counts_as_no_more_than_a_surprise():
    far, just = wall(), wall()
    deviation = just.locate(at(0.2))[1]
    just.covariance[-1, -1] += (0.35 / b.SURPRISE) ** 2 - deviation**2
    for boundary in (far, just):
        boundary.update(at(0.2), unsafe=True)
    assert far.locate(at(0.2))[0] > 0
    assert far.locate(at(0.2))[:2] == pytest.approx(just.locate(at(0.2))[:2])


def test_a_point_that_is_known_to_be_safe_is_only_just_kept_open():
    boundary, safe = wall(), at(0.45, 0.8)
    assert boundary.excess(safe) > 0
    boundary.keep_open(safe)
    assert boundary.excess(safe) == pytest.approx(-0.05 * (0.1 - b.MARGIN))
    before = boundary.covariance.copy()
    boundary.keep_open(at(0.53))  # too near to be sure of
    assert (boundary.covariance == before).all()


@pytest.mark.parametrize(("x", "teaches"), [(0.475, True), (0.465, False)])
def test_a_safe_reading_teaches_only_near_the_edge(x, teaches):
    boundary = wall()
    boundary.speed = 0.01
    before = boundary.locate(at(x))[1]
    boundary.add_safe(at(x), EXACT)
    after = math.hypot(before, 0.01) if teaches else before
    assert boundary.locate(at(x))[1] == pytest.approx(after, rel=0.01)


@pytest.mark.parametrize(("step", "stride"), [(0.0, b.STRIDE), (0.05, 0.06)])
def test_a_test_goes_one_stride_past_the_farthest_safe_point(step, stride):
    boundary, resolution = wall(), np.array([step, 0.5])
    boundary.add_safe(at(0.53), resolution)
    for _ in range(b.FIRST_WAIT - 1):
        assert boundary.opening == 0
        boundary.add_safe(at(0.2), resolution)
    assert boundary.excess(at(0.53)) == pytest.approx(-stride)
    boundary.put_off_test()
    assert (boundary.opening, boundary.due) == (0, 2 * b.FIRST_WAIT)


@pytest.mark.parametrize(
    ("safe", "breach", "moved", "wait"),
    [(0.55, 0.57, 0.0, 160), (0.7, 0.72, 0.09, 40), (0.55, 0.45, 0.09, 80), (0.63, 0.65, 0.02, 80)],
    ids=["still", "loosened", "tightened", "a little"],
)
def test_two_breaches_tell_how_fast_a_limit_moves_and_when_to_test_it(safe, breach, moved, wait):
    boundary = wall()
    boundary.farthest, boundary.age, boundary.wait, boundary.opening = at(safe), 25, 80, 0.02
    boundary.haven, boundary.speed = at(0.95), 0.001
    boundary.add_breach(at(breach))
    expected = math.sqrt((1 - b.SPEED_GAIN) * 0.001**2 + b.SPEED_GAIN * moved**2 / 25)
    assert (boundary.speed, boundary.due) == (pytest.approx(expected), wait)
    assert (boundary.haven is None) == (breach < safe)


def test_a_limit_stays_where_it_is_when_the_bounds_change():
    boundary = Boundary.between(at(0.6), np.array([0.6, 0.8]), 0.1)
    boundary.haven, boundary.speed, stretch = at(0.8, 0.9), 0.01, np.array([0.5, 2.0])

    def moved(point):
        return at(0.3, 0.4) + stretch * (point - at(0.6))

    points = np.random.default_rng(0).random((5, 2))
    before, scale = [boundary.locate(p)[0] for p in points], math.hypot(0.6 / 0.5, 0.8 / 2)
    boundary.carry_over(moved(at(0.6)), stretch)
    assert [boundary.locate(moved(p))[0] * scale for p in points] == pytest.approx(before)
    assert [*boundary.haven, boundary.speed] == pytest.approx([0.4, 1.2, 0.01 / scale])


def test_margins_widen_with_a_breach_from_safety_and_balance_at_the_rate_wanted():
    hazards = Hazards()
    for _ in range(3):
        hazards.add_breach(at(0.6), [at(0.5)], None)
    assert hazards.boundaries[0].margin == pytest.approx(b.MARGIN + h.WIDENING)
    for _ in range(20):
        hazards.add_safe(at(0.1), EXACT)
    left = h.WIDENING * (1 - 20 * h.BREACH_RATE)
    assert hazards.boundaries[0].margin == pytest.approx(b.MARGIN + left)


def test_a_breach_on_the_other_side_is_another_limit_and_the_oldest_makes_way():
    hazards, middle = Hazards(), np.full(5, 0.5)
    for way in (*np.eye(5), *-np.eye(5)):
        hazards.add_breach(middle + 0.02 * way, [middle], None)
        hazards.add_safe(middle, np.zeros(5))
        assert len(hazards.boundaries) <= h.CAPACITY
    assert hazards.bars(middle - 0.1 * np.eye(5)[4])


def test_a_first_guess_faces_away_from_the_start_too():
    hazards = Hazards()
    hazards.add_breach(at(0.6), [at(0.5)], at(0.5, 0.1))
    assert hazards.boundaries[0].normal == pytest.approx([math.sqrt(0.5)] * 2, abs=0.15)
    assert [hazards.contradicts(at(x)) for x in (0.5, 0.6)] == [False, True]
    assert hazards.contradicts(at(0.5), deviations=5)
    assert [hazards.holds_back(at(x)) for x in (0.3, 0.5)] == [False, True]


def test_the_way_out_triples_towards_the_start_or_doubles_away_from_the_limit():
    home, away = Hazards([wall()]), Hazards([wall()])
    steps = [home.way_out(at(0.5), at(0.05), EXACT)[0] for _ in range(3)]
    assert steps == pytest.approx([0.4, 0.2, 0.05])
    steps = [away.way_out(at(0.5), None, EXACT)[0] for _ in range(3)]
    assert steps == pytest.approx([0.47, 0.44, 0.38])


def test_where_the_way_out_leaves_the_bounds_it_looks_ever_wider():
    hazards, edge = Hazards([Boundary.between(at(0.0), EAST, 0.02)]), at(0.0)
    for radius in 4 * h.FIRST_ESCAPE * np.arange(1, 5):
        assert radius / 3 < np.abs(hazards.way_out(edge, None, EXACT) - edge).max() <= radius
    hazards.add_safe(at(0.3), EXACT)
    assert hazards.boundaries[0].normal[0] < -0.9


def square():
    sightings = Sightings(np.empty((0, 2)), np.empty((0, 2)))
    for point in np.random.default_rng(0).uniform(0.3, 0.5, (400, 2)):
        sightings.add_safe(point)
    assert len(sightings.safe) <= 2 * DIRECTIONS
    return sightings


def test_breaches_on_two_sides_of_the_safe_points_are_sorted_into_two_limits():
    sightings = square()
    *early, groups = map(
        sightings.add_breach, [at(0.52, 0.3), at(0.52, 0.4), at(0.3, 0.52), at(0.4, 0.52)]
    )
    assert early == [[]] * 3
    assert sorted(len(rows) for _, rows in groups) == [2, 2]
    for (normal, rows), way in zip(groups, ([0, 1], [1, 0]), strict=True):
        assert normal == pytest.approx(way, abs=0.1)
        fitted = wall().refitted(normal, rows, sightings.safe)
        assert fitted.closes(rows).all() and not fitted.closes(at(0.4, 0.4)[None])


def test_a_breach_among_the_safe_points_shows_that_a_limit_has_moved():
    sightings = square()
    assert (sightings.add_breach(at(0.4, 0.4)), len(sightings.safe)) == ([], 0)


def test_safety_that_was_found_blindly_drops_only_the_limits_that_it_lies_past():
    north, south = (
        Boundary.between(at(0.3, y), at(0, way), 0.02) for y, way in ((0.9, 1), (0.7, -1))
    )
    hazards = Hazards([north, south, Boundary.between(at(0.0), EAST, 0.02)], blind=1)
    hazards.add_safe(at(0.3), EXACT)
    assert [id(each) for each in hazards.boundaries[:-1]] == [id(north)]
