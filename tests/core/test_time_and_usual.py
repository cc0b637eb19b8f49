"""The arguments `time`, `usual` and `response_time`."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from alspt_stream import AlsptError, Optimizer, Param, Rule, UsageError
from alspt_stream._strategies import STRATEGIES

BOX = {"flow": (0, 10), "pump": (0, 1)}


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda o: o.ask(usual={"flw": 1}, time=5), "usual: unknown parameter 'flw'"),
        (lambda o: o.ask(usual={"flow": "warm"}), "usual: 'flow' must be a finite number"),
        (lambda o: o.ask(usual={"flow": 3}, time="noon"), "time: .*'noon'"),
        (lambda o: o.tell(1, 1.0, time=math.nan), "time: "),
        (lambda o: o.tell(1, 1.0, time=True), "time: "),
        (lambda o: o.learn([1, 1], 1.0, time=[]), "time: "),
        (lambda o: o.notify_setpoint([1, 1], time=timedelta(1)), "time: "),
        (lambda o: o.update(response_time=-1), "response_time: "),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, named):
    optimizer = Optimizer(BOX, start=[5, 0.5], seed=1)
    optimizer.ask()
    before = optimizer.snapshot()
    with pytest.raises(AlsptError, match=named):
        call(optimizer)
    assert optimizer.snapshot() == before


@pytest.mark.parametrize("hint", [-1, math.inf, "long"])
def test_a_hint_must_be_a_duration(hint):
    with pytest.raises(UsageError, match="response_time"):
        Optimizer(BOX, response_time=hint)


def test_seconds_and_datetimes_give_the_same_run():
    noon, runs = datetime(2026, 1, 1, 12), []
    for clock in (
        lambda step: 600 * step,
        lambda step: noon + timedelta(minutes=10 * step),
        lambda step: noon.replace(tzinfo=UTC) + timedelta(minutes=10 * step),
        lambda step: np.datetime64(noon) + np.timedelta64(10 * step, "m"),
    ):
        optimizer, shown = Optimizer(BOX, start=[5, 0.5], seed=1), 0.0
        for step in range(40):
            trial = optimizer.ask(usual={"flow": 4}, time=clock(step))
            shown += (trial.x.sum() - shown) / 5
            optimizer.tell(trial, shown, time=clock(step + 1))
        runs.append(optimizer.ask())
    assert len(set(runs)) == 1


def test_trials_begin_at_usual_inside_the_bounds_and_rules():
    optimizer = Optimizer(BOX, start=[5, 0.5], rules=[Rule({"flow": 1}, high=8)], seed=1)
    assert optimizer.usual == {"flow": 5, "pump": 0.5}
    assert optimizer.ask(usual={"flow": 30}).params == pytest.approx({"flow": 8, "pump": 0.5})
    optimizer.ask(usual={"pump": 0.2})
    assert optimizer.usual == pytest.approx({"flow": 8, "pump": 0.2})


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_baseline_is_taken_at_usual_and_max_move_comes_first(strategy):
    params, trials = [Param(0, 1, max_move=0.2)], []
    optimizer = Optimizer(params, start=[0.1], baseline=0.3, strategy=strategy, seed=1)
    for step in range(200):
        usual = 0.7 + step / 1000
        trials.append((optimizer.ask(usual=[usual]), usual))
        optimizer.tell(optimizer.ask(), -abs(optimizer.ask().x[0] - 0.5))
    visits = [trial.x[0] - usual for trial, usual in trials if trial.purpose == "baseline"]
    assert len(visits) > 10
    assert np.abs(visits).max() < 1e-12
    assert np.abs(np.diff([0.1, *(trial.x[0] for trial, _ in trials)])).max() <= 0.2
