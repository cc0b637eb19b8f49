"""The published algorithm, seen through its trials."""

import numpy as np
import pytest
from driving import drive

from alspt_stream import Optimizer, PaperSettings

TOPS = np.array([15.0, 50.0, 85.0])


def cones(heights, shift=0.0):
    return lambda x, step: float(np.max(heights - 2 * np.abs(x[0] - TOPS - shift)))


def mapped(**settings):
    """An optimizer that knows all three cones, found from the left one."""
    optimizer = Optimizer([(0, 100)], strategy=PaperSettings(**settings), start=[15.0], seed=5)
    drive(optimizer, cones([40, 60, 50]), 2500)
    assert [top.x[0] for top in optimizer.optima] == pytest.approx([50, 85, 15], abs=0.05)
    return optimizer


def climbed_in_order(optimizer, objective):
    _, events = drive(optimizer, objective, 1500)
    assert optimizer.changes == 1
    return [round(e.params["x0"]) for e in events if e.kind == "optimum_found"]


@pytest.mark.parametrize(
    ("order", "expected"), [("PTC", [15, 85, 50]), ("PTF", [50, 85, 15]), ("PTC+F", [15, 85, 50])]
)
def test_optima_are_tracked_in_the_order_asked_for(order, expected):
    optimizer = mapped(order=order)
    optimizer.notify_change()
    assert climbed_in_order(optimizer, cones([60, 40, 51])) == expected


def test_without_priorities_the_first_found_is_tracked_first():
    optimizer = Optimizer([(0, 100)], strategy=PaperSettings(order="NPT"), seed=2)
    _, events = drive(optimizer, cones([40, 60, 50]), 2500)
    found = [round(e.params["x0"]) for e in events if e.kind == "optimum_found"]
    optimizer.notify_change()
    assert len(found) == 3
    assert climbed_in_order(optimizer, cones([60, 40, 51])) == found


def test_after_long_shifts_the_blend_trusts_the_former_values():
    optimizer = mapped()
    optimizer.notify_change()
    drive(optimizer, cones([40, 60, 50], shift=7), 2000)
    optimizer.notify_change()
    _, events = drive(optimizer, cones([60, 40, 51], shift=7), 1500)
    assert [round(e.params["x0"]) for e in events if e.kind == "optimum_found"] == [57, 92, 22]


def test_a_change_is_noticed_by_a_recheck_within_two_rounds():
    optimizer, purposes = mapped(), []
    while not optimizer.changes:
        trial = optimizer.ask()
        purposes.append(trial.purpose)
        optimizer.tell(trial, cones([39, 59, 49])(trial.x, 0))
    assert purposes[-1] == "recheck"
    assert len(purposes) <= 22


@pytest.mark.parametrize(
    ("precision", "hurried", "rested"),
    [("AR", 1e-2, 2e-4), ("FR_lb", 2e-4, 2e-4), ("FR_ub", 1e-2, 1e-2)],
)
def test_precision_falls_while_tracking_fills_the_period(precision, hurried, rested):
    optimizer = mapped(precision=precision)

    def min_step():
        return optimizer.snapshot()["working"]["data"]["min_step"] * 100

    for _ in range(8):
        optimizer.notify_change()
        while len(optimizer.optima) < 3:
            drive(optimizer, cones([40, 60, 50]), 1)
    assert min_step() == pytest.approx(hurried)
    for _ in range(8):
        drive(optimizer, cones([40, 60, 50]), 900)
        optimizer.notify_change()
    assert min_step() == pytest.approx(rested)
