"""Results that come after their trial, in any order."""

import math

import numpy as np
import pytest
from driving import bowl, drive, kinds, through_json
from slow_plants import Room, room_optimizer

from alspt_stream import DataError, Optimizer, Param, UsageError
from alspt_stream._run.ledger import KEPT
from alspt_stream._strategies import STRATEGIES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def dryer(seed, **options):
    options = {"start": [0.9], "context": ["feed"], "limits": {"moisture": (None, 8)}} | options
    return Optimizer({"heat": (0, 1)}, direction="minimize", seed=seed, **options)


class Laboratory:
    """It analyses one trial in three, and answers 4 to 12 trials later."""

    def __init__(self, seed, meters_power=False):
        self.rng, self.meters_power, self.due = np.random.default_rng([seed, 2]), meters_power, {}

    def step(self, optimizer):
        """Gives the true power, its saving, and the true moisture. That is 8 at half the feed."""
        now, rng = optimizer.evaluations, self.rng
        feed = 1 + 0.3 * math.sin(now / 15)
        trial = optimizer.ask({"feed": feed})
        power, moisture = 5 * feed + 10 * trial.x[0], 8 + 10 * (feed / 2 - trial.x[0])
        read, outputs = power + rng.normal(0, 0.05), {"moisture": moisture + rng.normal(0, 0.05)}
        events = optimizer.tell(trial, read if self.meters_power else None, later=True)
        if now % 3 == 0:
            late = None if self.meters_power else read
            self.due.setdefault(now + int(rng.integers(4, 13)), []).append((trial, late, outputs))
        for earlier, value, measured in self.due.pop(now, []):
            events += optimizer.amend(earlier, value, outputs=measured)
        return 10 * (0.9 - trial.x[0]), moisture, kinds(events)


@pytest.mark.parametrize("meters_power", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.rates
def test_it_follows_a_limit_from_a_third_of_the_results_late_and_out_of_order(seed, meters_power):
    optimizer, laboratory = dryer(seed), Laboratory(seed, meters_power)
    _, moisture, events = zip(*(laboratory.step(optimizer) for _ in range(500)), strict=True)
    assert np.mean(np.array(moisture) > 8) <= 0.04
    assert np.median(moisture[300:]) > 7.4
    assert not {"reading_failed", "sensor_failed", "fell_back"} & set().union(*events)


@pytest.mark.parametrize("seed", range(2))
def test_the_gain_counts_late_values(seed):
    optimizer, laboratory = dryer(seed, baseline=0.2), Laboratory(seed)
    true = np.mean([laboratory.step(optimizer)[0] for _ in range(700)])
    assert optimizer.gain.value == pytest.approx(true, rel=0.15)
    assert optimizer.gain.total == pytest.approx(700 * optimizer.gain.value, rel=0.02)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.rates
def test_a_slow_plant_keeps_a_limit_that_is_known_late(seed):
    optimizer, room, samples, warmth = room_optimizer(seed), Room(seed), {}, []
    for step in range(700):
        trial = optimizer.ask({"air": room.air}, usual={"heat": room.usual}, time=room.time)
        power, samples[trial.id] = room.run(trial.x[0])
        optimizer.tell(trial, power, time=room.time, later=True)
        if step % 2 and trial.id > 6:
            optimizer.amend(trial.id - 6, outputs={"room": samples[trial.id - 6]})
        warmth.append(room.room)
    assert np.mean(np.array(warmth) < 20) <= 0.04
    assert np.median(warmth[400:]) < 21


def test_it_does_not_run_ahead_of_a_limit_that_has_not_been_read_yet():
    optimizer, rng = dryer(1), np.random.default_rng(1)
    for _ in range(90):
        trial = optimizer.ask({"feed": 1})
        assert trial.x[0] > 0.8
        optimizer.tell(trial, 10 * trial.x[0] + rng.normal(0, 0.05), later=True)


def test_a_result_is_kept_with_the_setpoint_and_conditions_of_its_own_trial():
    optimizer = dryer(1)
    for feed in (1, 2, 3):
        optimizer.tell(optimizer.ask({"feed": feed}), None, applied=[feed / 10], later=True)
        optimizer.learn([0.5], 1.0)
    assert optimizer.amend(2, 7.0, outputs={"moisture": 5}) == ()
    history = optimizer._run.history
    assert [*history.points[2], *history.sensed[2]] == [0.2, 2, -7, 5]
    assert np.isnan(history.measured[[0, 4]]).all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_late_breach_is_reported_for_its_own_trial(strategy):
    optimizer = dryer(1, strategy=strategy)
    first = optimizer.ask()
    optimizer.tell(first, 1.0)
    drive(optimizer, lambda x, step: x[0], 3)
    [event] = optimizer.amend(first, outputs={"moisture": 30})
    assert event.to_dict() == {
        "kind": "limit_breached",
        "trial_id": 1,
        "params": first.params,
        "outputs": {"moisture": 30},
    }


def test_late_breaches_count_towards_the_fallback():
    optimizer, events = dryer(1), []
    drive(optimizer, lambda x, step: x[0], 200)
    for trial_id in range(180, 200):
        events += optimizer.amend(trial_id, outputs={"moisture": 9 + trial_id / 1000})
    assert "fell_back" in kinds(events)


@pytest.mark.parametrize("pending", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_trial_that_proves_unsafe_afterwards_closes_its_region(strategy, pending):
    optimizer = Optimizer([(0, 1)], strategy=strategy, start=[0.1], seed=1)
    setpoints, _ = drive(optimizer, bowl(0.8), 200)
    unsafe = 200 - int(np.abs(setpoints[::-1, 0] - 0.8)[:10].argmin())
    trial = optimizer.ask() if pending else None
    assert kinds(optimizer.amend(unsafe, unsafe=True)) == ["limit_breached"]
    assert kinds(optimizer.amend(unsafe, unsafe=True)) == ["reading_ignored"]
    optimizer = through_json(optimizer)
    if trial:
        assert optimizer.ask() == trial
        assert "reading_ignored" not in kinds(optimizer.tell(trial, bowl(0.8)(trial.x, 0)))
    assert np.abs(drive(optimizer, bowl(0.8), 10)[0][1:] - 0.8).min() > 0.005


def test_a_repeated_or_old_result_is_ignored_and_changes_nothing():
    optimizer = Optimizer([(0, 1)], strategy="paper", limits={"t": (None, 1)}, seed=1)
    drive(optimizer, bowl(0.3), KEPT + 2)
    assert optimizer.amend(2, outputs={"t": 0}) == ()
    before = optimizer.snapshot()
    for trial_id, words in [(1, "more than 1500 trials old"), (2, "no result that")]:
        [event] = optimizer.amend(trial_id, 1.0, outputs={"t": 5})
        assert (event.kind, event.trial_id) == ("reading_ignored", trial_id)
        assert words in event.reason
    assert optimizer.snapshot() == before


def test_a_bad_amend_is_named_and_changes_nothing():
    optimizer = dryer(1)
    optimizer.tell(optimizer.ask(), None, later=True)
    optimizer.ask()
    before = optimizer.snapshot()
    for error, words, call in [
        (UsageError, "id 3 was never issued", lambda: optimizer.amend(3, 1.0)),
        (UsageError, "id 2 is still pending", lambda: optimizer.amend(2, 1.0)),
        (DataError, "'high'", lambda: optimizer.amend(1, "high")),
        (DataError, "unknown name 'wet'", lambda: optimizer.amend(1, 1.0, outputs={"wet": 1})),
        (UsageError, "later", lambda: optimizer.tell(2, None, later="yes")),
    ]:
        with pytest.raises(error, match=words):
            call()
        assert optimizer.snapshot() == before


def test_a_result_outlives_an_update():
    optimizer = dryer(1)
    optimizer.tell(optimizer.ask({"feed": 2}), None, later=True)
    optimizer.update({"heat": Param(0, 2)}, limits={"dust": (None, 1), "moisture": (None, 8)})
    assert kinds(optimizer.amend(1, 3.0, outputs={"moisture": 9})) == ["limit_breached"]
    assert optimizer._run.history.sensed[0, [0, 1, 3]].tolist() == [2, -3, 9]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_restore_at_every_step_loses_no_late_result(strategy):
    unbroken, resumed = (dryer(1, strategy=strategy, baseline=0.1) for _ in range(2))
    first, second = Laboratory(1), Laboratory(1)
    for _ in range(130):
        resumed = through_json(resumed)
        assert first.step(unbroken) == second.step(resumed)
    assert resumed.snapshot() == unbroken.snapshot()
