"""The calls of the public API, and what they say to bad input."""

import json
import math
from decimal import Decimal

import numpy as np
import pytest
from driving import bowl, drive, kinds

from alspt_stream import (
    AlsptError,
    DataError,
    LiveSettings,
    Optimizer,
    PaperSettings,
    Param,
    UsageError,
)

BOX = {"flow": (0, 5), "rpm": Param(900, 3000, step=10, max_move=100)}
START = {"flow": 2.0, "rpm": 1500}


@pytest.fixture
def optimizer():
    return Optimizer(BOX, start=START, seed=1)


def test_the_start_is_the_first_trial_until_it_is_told(optimizer):
    trial = optimizer.ask()
    assert (trial.id, trial.params, trial.purpose) == (1, START, "start")
    assert type(trial.params["rpm"]) is int
    assert optimizer.ask() is trial is optimizer.pending
    optimizer.tell(trial.id, 1.0)
    assert (optimizer.pending, optimizer.evaluations, optimizer.ask().id) == (None, 1, 2)


def test_trials_estimates_events_and_settings_cannot_be_changed(optimizer):
    trial = optimizer.ask()
    (event,) = optimizer.tell(trial, None)
    optimizer.tell(optimizer.ask(), 1.0)
    for frozen, name in [(trial, "id"), (optimizer.best, "value"), (event, "trial_id")]:
        with pytest.raises(AttributeError):
            setattr(frozen, name, 0)
    with pytest.raises(ValueError, match="frozen"):
        optimizer.settings.exploration = 0
    with pytest.raises(ValueError, match="read-only"):
        trial.x[0] = 1
    trial.params["flow"] = 9
    assert trial.params == START


def test_a_sequence_of_bounds_is_named_in_order():
    optimizer = Optimizer(np.array([[0, 1], [2, 3]]), start=np.array([0.25, 2.5]))
    assert optimizer.ask().params == {"x0": 0.25, "x1": 2.5}


def test_a_run_without_a_seed_can_be_begun_again_from_its_definition():
    first = Optimizer(BOX, direction="minimize", strategy=LiveSettings(exploration=0.5))
    second = Optimizer(**json.loads(json.dumps(first.definition())))
    assert np.array_equal(drive(first, bowl(1), 50)[0], drive(second, bowl(1), 50)[0])
    assert second.settings == LiveSettings(exploration=0.5)


def test_values_are_in_the_callers_units_and_sign():
    optimizer = Optimizer({"gain": Param(1e-6, 1e2, log=True)}, direction="minimize", seed=1)
    _, events = drive(optimizer, lambda x, step: 7 + math.log10(x[0] / 1e-4) ** 2, 300)
    assert optimizer.best.params["gain"] == pytest.approx(1e-4, rel=0.02)
    assert optimizer.best.value == pytest.approx(7, abs=0.01)
    found = next(event for event in events if event.kind == "optimum_found")
    assert json.loads(json.dumps(found.to_dict()))["value"] == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"params": {}}, "params is empty"),
        ({"params": {"a": (1, 1)}}, "'a'.*empty"),
        ({"params": {"a": (2, 1)}}, "'a'.*reversed"),
        ({"params": {"a": (0, math.inf)}}, "'a'.*high must be a finite"),
        ({"params": {"a": (math.nan, 1)}}, "'a'.*low must be a finite"),
        ({"params": {"a": (-1.7e308, 1.7e308)}}, "'a'.*not finite"),
        ({"params": {"a": ("0", "1")}}, "'a'.*low must be a finite number"),
        ({"params": (0, 1)}, r"'x0'.*\(low, high\)"),
        ({"params": {1: (0, 1)}}, "name must be text"),
        ({"params": {"a": {"low": 0, "hihg": 1}}}, "did you mean 'high'"),
        ({"start": {"flow": 6, "rpm": 1000}}, "start: 'flow' is 6.0, outside"),
        ({"start": {"flw": 1, "rpm": 1000}}, "did you mean 'flow'"),
        ({"start": {"flow": 1}}, "start: give a value for 'rpm'"),
        ({"start": [1]}, "start: got 1 values"),
        ({"start": [math.nan, 1000]}, "start: 'flow' must be a finite"),
        ({"direction": "minimise"}, "did you mean 'minimize'"),
        ({"strategy": "lve"}, "did you mean 'live'"),
        ({"strategy": {"name": "live", "exploraton": 1}}, "did you mean 'exploration'"),
        ({"strategy": {"name": "live", "noise": -1}}, "noise: .*greater than"),
        ({"strategy": {"name": "paper", "order": "PTX"}}, "order: .*'PTC\\+F'"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(UsageError, match=words):
        Optimizer(**{"params": BOX, **arguments})


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Param(0, 1, step=0), "step must be above 0"),
        (lambda: Param(0, 1, step=2), "wider than the range"),
        (lambda: Param(0, 1, step=1e-20), "finer than floats"),
        (lambda: Param(0, 1, log=True), "log needs low above 0"),
        (lambda: Param(0, 9, step=2, max_move=1), "less than one step"),
        (lambda: PaperSettings(min_step_low=1), "min_step_low is above"),
        (lambda: LiveSettings(exploration=math.nan), "exploration"),
    ],
)
def test_a_bad_param_or_setting_is_named(build, words):
    with pytest.raises(UsageError, match=words):
        build()


@pytest.mark.parametrize(
    "reading", [2, np.float32(2), np.int64(2), np.array(2.0), np.array([[2.0]]), Decimal(2)]
)
def test_any_single_number_is_a_reading(optimizer, reading):
    assert optimizer.tell(optimizer.ask(), reading) == ()
    assert optimizer.best.value == 2


@pytest.mark.parametrize("reading", ["2", True, np.True_, [2.0], 2j, np.ones(2), np.array(["2"])])
def test_anything_else_is_bad_data(optimizer, reading):
    with pytest.raises(DataError, match=r"value: .* is not a number"):
        optimizer.tell(optimizer.ask(), reading)


@pytest.mark.parametrize("reading", [None, math.nan, -math.inf, 10**400, np.ma.masked])
def test_a_failed_reading_enters_no_estimate(optimizer, reading):
    assert kinds(optimizer.tell(optimizer.ask(), reading)) == ["reading_failed"]
    assert (optimizer.best, optimizer.evaluations) == (None, 1)


def test_mistakes_and_bad_data_are_apart_under_one_base():
    assert issubclass(UsageError, AlsptError) and issubclass(DataError, AlsptError)
    assert not issubclass(UsageError, DataError) and not issubclass(DataError, UsageError)


def test_a_repeated_or_late_reply_is_ignored(optimizer):
    first = optimizer.ask()
    optimizer.tell(first, 1.0)
    for _ in range(2):
        before = optimizer.snapshot()
        assert kinds(optimizer.tell(first, 99.0)) == ["reading_ignored"]
        assert optimizer.snapshot() == before
        optimizer.ask()


def test_a_trial_that_was_never_issued_is_refused(optimizer):
    optimizer.ask()
    with pytest.raises(UsageError, match="never issued"):
        optimizer.tell(2, 1.0)
    with pytest.raises(UsageError, match="another optimizer"):
        optimizer.tell(Optimizer(BOX, seed=2).ask(), 1.0)


def test_applied_may_name_only_what_differed(optimizer):
    optimizer.tell(optimizer.ask(), 1.0, applied={"flow": 1.9})
    assert optimizer.best.params == {"flow": 1.9, "rpm": 1500}


def test_a_reading_applied_far_out_of_bounds_is_not_learnt_from(optimizer):
    (event,) = optimizer.tell(optimizer.ask(), 1.0, applied={"rpm": 0})
    assert "'rpm' is 0.0, outside" in event.reason
    assert optimizer.best is None
    assert 900 <= optimizer.ask().params["rpm"] <= 1000


def test_a_notified_setpoint_withdraws_the_trial_and_the_walk_starts_there(optimizer):
    withdrawn = optimizer.ask()
    optimizer.notify_setpoint({"flow": 2.0, "rpm": 2000})
    assert kinds(optimizer.tell(withdrawn, 1.0)) == ["reading_ignored"]
    walk = []
    for _ in range(5):
        walk.append((optimizer.ask().params["rpm"], optimizer.ask().purpose))
        optimizer.tell(optimizer.ask(), 0.0)
    assert walk == [*((rpm, "move") for rpm in (1900, 1800, 1700, 1600)), (1500, "start")]


def test_a_grid_stops_short_of_a_high_bound_that_is_not_on_it():
    optimizer = Optimizer([Param(0.1, 0.75, step=0.2)], seed=1)
    setpoints, _ = drive(optimizer, lambda x, step: x[0], 100)
    assert set(setpoints[:, 0]) <= {0.1, 0.3, 0.5, 0.7}
    assert optimizer.best.params == {"x0": 0.7}


def test_too_many_parameters_are_refused():
    with pytest.raises(UsageError, match="at most 2000 are allowed, not 10000"):
        Optimizer([(0, 1)] * 10_000)
