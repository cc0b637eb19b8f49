"""Bad sensors do no lasting harm."""

import numpy as np
import pytest
from driving import kinds
from slow_plants import LIMIT, Room, heat_room, room_optimizer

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
