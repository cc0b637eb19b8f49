"""Every release must open these files. Never write them again: add others beside them.

Release 0.1.0 wrote those of format 1, after a failed reading and a change, with trial 801 pending.
"""

from pathlib import Path

import numpy as np
import pytest
from driving import drive

from alspt_stream import Optimizer, Param
from alspt_stream._strategies import STRATEGIES

FIXTURES = Path(__file__).parents[1] / "fixtures"
# The pending trial, and how many optima were known.
STORED = {
    "live": ({"flow": 2.998469223639517, "rpm": 2000}, 1),
    "search": ({"flow": 0.9321851828248806, "rpm": 1080}, 2),
    "paper": ({"flow": 0.02030389587629744, "rpm": 2290}, 2),
}


def two_valleys(x, flow):
    lower = (x[0] - flow) ** 2 + ((x[1] - 2000) / 400) ** 2
    return 41 + min(lower, 1 + (x[0] - 1) ** 2 + ((x[1] - 1200) / 400) ** 2)


def test_each_strategy_has_one():
    assert STORED.keys() == STRATEGIES.keys()


@pytest.mark.parametrize("strategy_has_changed", [False, True])
@pytest.mark.parametrize("name", STORED)
def test_it_opens_whole_and_carries_on(name, strategy_has_changed, monkeypatch):
    if strategy_has_changed:
        monkeypatch.setattr(STRATEGIES[name], "version", STRATEGIES[name].version + 1)
    optimizer = Optimizer.load(FIXTURES / f"snapshot-v1-{name}.json")
    assert optimizer.params == {"flow": Param(0, 5), "rpm": Param(900, 3000, step=10, max_move=600)}
    assert (optimizer.settings.name, optimizer.direction, optimizer.seed) == (name, "minimize", 1)
    assert (optimizer.evaluations, optimizer.changes, optimizer.ask().id) == (800, 1, 801)
    assert (optimizer.ask().params, len(optimizer.optima)) == STORED[name]
    assert optimizer.best.params == pytest.approx({"flow": 3, "rpm": 2000})
    assert optimizer.best.value == pytest.approx(41)

    drive(optimizer, lambda x, step: two_valleys(x, flow=3.3), 600)
    assert optimizer.best.params == pytest.approx({"flow": 3.3, "rpm": 2000}, rel=0.01)


def test_a_released_run_that_now_only_observes_gives_advice_from_what_it_sees():
    optimizer = Optimizer.load(FIXTURES / "snapshot-v1-live.json")
    for x in np.random.default_rng(0).uniform([2.5, 1700], [4.5, 2300], (150, 2)):
        optimizer.learn(x, two_valleys(x, flow=3.8))
    assert optimizer.best.params["flow"] == pytest.approx(3.8, abs=0.35)


@pytest.mark.parametrize("strategy_has_changed", [False, True])
def test_a_slow_run_of_format_3_keeps_its_schedule_and_its_gain(strategy_has_changed, monkeypatch):
    if strategy_has_changed:
        monkeypatch.setattr(STRATEGIES["live"], "version", STRATEGIES["live"].version + 1)
    optimizer = Optimizer.load(FIXTURES / "snapshot-v3-live.json")
    assert optimizer.evaluations == 300
    assert optimizer.recommend({"air": 4}).x[0] == pytest.approx(16 / 30, abs=0.02)
    assert optimizer.gain.value == pytest.approx(0.341, rel=0.05)
