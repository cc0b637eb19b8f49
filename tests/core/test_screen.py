"""Bad sensors do no lasting harm."""

import math

import numpy as np
import pytest
from driving import kinds
from slow_plants import LIMIT, Room, heat_room, room_optimizer

from alspt_stream._model.readings import History, Reading
from alspt_stream._model.screen import Screen

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUICK, SLOW = {"dead_time": 0, "lag": 1}, {}


def faulty(name, value, first, count):
    return lambda step, read: read | {name: value} if first <= step < first + count else read


@pytest.mark.parametrize("pace", [QUICK, SLOW], ids=["quick", "slow"])
@pytest.mark.parametrize(
    "fault",
    [
        ("air", 65535, 150, 3),
        ("air", 65535, 0, 3),
        ("air", -9999, 60, 50),
        ("power", 65535, 150, 4),
        ("room", 0.0, 150, 10),
        ("room", 32767, 2, 3),
        ("room", None, 120, 50),
    ],
    ids=str,
)
def test_a_fault_leaves_the_schedule_and_the_limit_as_they_were(fault, pace):
    for seed in range(2):
        optimizer = room_optimizer(seed, response_time=0 if pace is QUICK else None)
        rows, _ = heat_room(optimizer, Room(seed, **pace), 280, faulty(*fault))
        schedule = [optimizer.recommend({"air": air}).x[0] for air in (3.5, 6.5)]
        assert schedule == pytest.approx([16.5 / 30, 13.5 / 30], abs=0.02)
        assert np.mean(rows[180:, 1] < LIMIT) < 0.04
        assert rows[220:, 0].mean() > 0.4


@pytest.mark.parametrize("pace", [QUICK, SLOW], ids=["quick", "slow"])
@pytest.mark.parametrize(("value", "reason"), [(20.3, "frozen"), (0.0, "wild"), (None, "missing")])
def test_a_limits_sensor_that_fails_is_named_and_the_plant_given_back(value, reason, pace):
    for seed in range(2):
        optimizer = room_optimizer(seed, response_time=0 if pace is QUICK else None)
        room, fault = Room(seed, **pace), faulty("room", value, 120, 60)
        assert "sensor_failed" not in kinds(heat_room(optimizer, room, 120, fault)[1])
        rows, events = heat_room(optimizer, room, 60, fault)
        told = [event.to_dict() for event in events if event.kind in ("sensor_failed", "fell_back")]
        assert [(each.get("name"), each["reason"]) for each in told] == [
            ("room", reason),
            (None, "sensor"),
        ]
        assert optimizer.fallback == "sensor"
        assert np.abs(rows[-10:, 2]).max() < 0.005
        assert "took_over" in kinds(heat_room(optimizer, room, 10, fault)[1])
        assert optimizer.fallback is None


def test_a_coarse_sensor_is_not_taken_for_a_frozen_one():
    for seed in range(3):
        coarse = lambda _, read: read | {"room": round(read["room"], 1)}  # noqa: E731
        assert "sensor_failed" not in kinds(
            heat_room(room_optimizer(seed), Room(seed), 400, coarse)[1]
        )


class Sensors:
    """A context value, an objective and an output, which have each been from 10 to 20."""

    def __init__(self, first=(), limit=(-math.inf, 25.0)):
        self.screen, self.history, self.limit = Screen.unread(1, 1), History.empty(1, 1, 1), limit
        self.struck = 0
        for row in (*first, *np.linspace(10, 20, 30).repeat(3).reshape(-1, 3)):
            self.read(*row)

    def read(self, *row):
        context, value, output = map(float, row)
        reading = Reading(np.zeros(1), value, np.array([context]), np.array([output]), np.zeros(1))
        self.screen.take(reading, [self.limit], self.history)
        self.history.append(reading)
        self.struck += self.screen.review(self.history)
        return reading.context[0], reading.value, reading.outputs[0]

    def series(self, column, values):
        """What is let through of one sensor, while the others move."""
        rows = 15 + np.arange(3 * len(values)).reshape(-1, 3) / 1000
        rows[:, column] = values
        return [self.read(*row)[column] for row in rows]


def test_a_far_context_value_is_believed_once_it_moves_and_the_first_is_put_back():
    sensors = Sensors()
    assert sensors.series(0, [29, 60, 61]) == [29, 29, 61]
    assert sensors.history.context[-3:, 0].tolist() == [29, 60, 61]


@pytest.mark.parametrize("count", [1, 3])
def test_a_far_context_value_that_is_taken_back_never_enters_the_history(count):
    sensors = Sensors()
    assert sensors.series(0, [-9999] * count + [19]) == [20] * count + [19]
    assert sensors.history.context.min() == 10
    sensors.series(1, np.arange(30))
    assert sensors.struck == (count > 1)  # the models had learnt from rows that are now void


def test_a_far_context_value_that_stands_is_believed_after_as_many_readings_as_it_is_ranges_away():
    sensors = Sensors()
    assert sensors.series(0, [120] * 17) == [20] * 15 + [120] * 2
    assert np.isnan(sensors.history.measured[-17:, 0]).sum() == 14


@pytest.mark.parametrize(
    ("column", "value", "kept"), [(1, 900, 3), (1, 2000, 1), (2, 24, 3), (2, 26, 1), (2, 4, 1)]
)
def test_a_far_value_is_left_out_once_it_repeats(column, value, kept):
    sensors = Sensors()
    assert np.isfinite(sensors.series(column, [value] * 3)).sum() == kept
    assert np.isnan(sensors.history.measured[:, 1]).sum() == 3 * (column == 2 and kept == 1)


@pytest.mark.parametrize(
    ("value", "limit", "fault"),
    [
        (9, (-math.inf, 25), None),
        (21, (-math.inf, 25), "frozen"),
        (21, (5, math.inf), None),
        (9, (5, math.inf), "frozen"),
        (15, (5, math.inf), "frozen"),
    ],
)
def test_an_output_may_rest_only_at_the_safe_end_of_its_range(value, limit, fault):
    sensors = Sensors(limit=limit)
    sensors.series(2, [value] * 6)
    assert sensors.screen.faults == [fault]
    assert np.isnan(sensors.history.measured[:, 1]).sum() == 6 * bool(fault)


def test_a_false_alarm_doubles_the_patience():
    sensors = Sensors()
    sensors.series(2, [15] * 6 + [16])
    assert np.isnan(sensors.series(2, [17] * 10)).tolist() == [False] * 9 + [True]


@pytest.mark.parametrize(
    ("first", "struck"),
    [
        ([(65535, 15, 15)], True),
        ([(15, -9999, 15)] * 2, True),
        ([(15, 15, 9999)] * 2, True),
        ([(15, 15, 9999)], False),
        ([(15, 15, 90)] * 2, False),
    ],
)
def test_a_code_among_the_first_readings_is_struck_out_later(first, struck):
    sensors = Sensors(first)
    rows = np.hstack([sensors.history.context, sensors.history.measured])
    assert (sensors.struck, np.nanmax(np.abs(rows)) == 20) == (struck, struck)
