"""Context and outputs on their way from the caller to a strategy, and back as events."""

import json
import math

import numpy as np
import pytest
from driving import kinds, scripted, through_json

from alspt_stream import DataError, Optimizer, Param, Rule, UsageError
from alspt_stream._strategies.base import Follower, Signal

BOX = {"flow": (0, 10), "pump": (0, 1)}
SITE = {"start": [5, 0.5], "context": ["air", "sun"], "limits": {"room": (20, None)}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"context": "air"}, "list of names"),
        ({"context": ["air", "air"]}, "'air' is already"),
        ({"context": ["flow"]}, "'flow' is also a parameter"),
        ({"context": [3]}, "must be text"),
        ({"context": map(str, range(10**12))}, "at most 16"),
        ({"limits": {"pump": (0, 1)}}, "'pump' is also a parameter"),
        ({"limits": {"air": (0, 1)}, "context": ["air"]}, "'air' is already in the context"),
        ({"limits": {"room": (25, 20)}}, "'room'.*reversed"),
        ({"limits": {"room": (20, 20)}}, "'room'.*both 20"),
        ({"limits": {"room": ("20", None)}}, "'room': low must be a finite number"),
        ({"limits": {"room": (math.nan, 3)}}, "'room': low must be a finite number"),
        ({"limits": {"room": (None, math.inf)}}, "'room': give low, high or both"),
        ({"limits": {"room": 20}}, r"'room': give \(low, high\)"),
        ({"limits": {"room": [[1, 2]]}}, r"'room': give \(low, high\)"),
        ({"limits": {"room": {"lwo": 20}}}, "did you mean 'low'"),
        ({"limits": ["room"]}, "mapping of names"),
        ({"limits": {f"t{n}": (0, 1) for n in range(17)}}, "at most 16"),
        ({"baseline": 0.1}, "give a start"),
        ({"baseline": "5%", "start": [1, 1]}, "baseline: give a share"),
        ({"baseline": 0.9, "start": [1, 1]}, "from 0 to 0.5"),
        ({"baseline": math.nan, "start": [1, 1]}, "from 0 to 0.5"),
    ],
)
def test_a_bad_declaration_is_named(options, message):
    with pytest.raises(UsageError, match=message):
        Optimizer(BOX, **options)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"context": {"air": 1, "snu": 2}}, "did you mean 'sun'"),
        ({"context": {"air": "3"}}, "'air' must be a number"),
        ({"context": [1, 2]}, "mapping of names"),
        ({"context": {"air": 1}, "outputs": {"air": 1}}, "outputs: unknown name 'air'"),
        ({"context": {"air": 1}, "outputs": {"room": True}}, "'room' must be a number"),
    ],
)
def test_a_bad_measurement_is_named_and_changes_nothing(given, message):
    optimizer = Optimizer(BOX, **SITE)
    trial, before = optimizer.ask(), optimizer.snapshot()
    with pytest.raises(DataError, match=message):
        optimizer.tell(trial, 1.0, **given)
    with pytest.raises(DataError, match=message):
        optimizer.learn([1, 1], 1.0, **given)
    assert optimizer.snapshot() == before


def test_context_that_was_not_declared_points_to_the_argument():
    with pytest.raises(DataError, match=r"'air'; declare it in Optimizer\(context"):
        Optimizer(BOX).ask(context={"air": 1})


def test_the_definition_and_a_snapshot_keep_every_setting_in_order():
    limits = {"z": (None, 1.0), "a": (0.0, 2.0)}
    rules = (Rule({"flow": 1, "pump": -2}, low=1),)
    first = Optimizer(BOX, **SITE | {"limits": limits}, rules=rules, baseline=0.1)
    again = Optimizer(**json.loads(json.dumps(first.definition())))
    restored = Optimizer.restore(json.loads(json.dumps(first.snapshot(), sort_keys=True)))
    for each in (first, again, restored):
        assert (each.context_names, list(each.limits.items())) == (
            ("air", "sun"),
            [*limits.items()],
        )
        assert (each.rules, each.baseline, each.start) == (rules, 0.1, {"flow": 5, "pump": 0.5})


def test_a_missing_context_value_keeps_its_last_one():
    optimizer = Optimizer(BOX, **SITE)
    trial = optimizer.ask(context={"air": np.float32(2)})
    assert optimizer.context == {"air": 2, "sun": None}
    for gap in (None, math.nan, math.inf):
        assert optimizer.ask(context={"air": gap, "sun": 7}) is trial
        assert optimizer.context == {"air": 2, "sun": 7}
    optimizer.tell(trial, 1.0, context={"air": 3})
    optimizer.tell(trial, 1.0, context={"air": 99})
    assert through_json(optimizer).context == {"air": 3, "sun": 7}


def test_a_trial_keeps_the_context_of_its_ask_while_history_is_learnt():
    optimizer = Optimizer(BOX, **SITE)
    trial = optimizer.ask(context={"air": 1, "sun": 2})
    optimizer.learn([1, 1], 1.0, context={"air": 8, "sun": 9})
    optimizer = through_json(optimizer)
    assert (optimizer.ask(), optimizer.context) == (trial, {"air": 8, "sun": 9})
    optimizer.tell(trial, 1.0, context={"sun": 3})
    assert optimizer.context == {"air": 1, "sun": 3}


def test_a_limit_that_the_strategy_cannot_foresee_closes_a_region(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, [(0, 1)], start=[0.1], limits={"trip": (None, 0.5)})
    strategy.foresees_breaches, breaches = lambda: False, 0
    for _ in range(200):
        trial, strategy.goal = optimizer.ask(), [1]
        breaches += (tripped := float(trial.x[0] > 0.6))
        optimizer.tell(trial, 1.0, outputs={"trip": tripped})
    assert 0 < breaches < 10


def test_a_strategy_gets_each_reading_whole(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, BOX, **SITE, direction="minimize")
    trial = optimizer.ask(context={"air": 1, "sun": 2})
    optimizer.ask(context={"air": 1})
    optimizer.tell(trial, 4.0, context={"sun": 3}, outputs={"room": 21})
    optimizer.learn({"flow": 15, "pump": 0}, 5.0, context={"air": 0}, outputs={"room": 1})
    assert strategy.calls == [
        ("expect", [1, 2]),
        ("observe", [0.5, 0.5], -4, [1, 3], [21]),
        ("learn", [1.5, 0], -5, [0, 3], [1]),
    ]
    assert (optimizer.evaluations, optimizer.ask().id) == (1, 2)


@pytest.mark.parametrize(
    ("value", "room", "unsafe", "events", "calls"),
    [
        (1.0, 19, False, ["limit_breached"], ["observe"]),
        (1.0, -math.inf, False, ["limit_breached"], ["observe"]),
        (1.0, math.inf, False, [], ["observe"]),
        (1.0, 20, False, [], ["observe"]),
        (1.0, None, False, [], ["observe"]),
        (None, 19, False, ["limit_breached", "reading_failed"], ["fail"]),
        (1.0, 19, True, ["limit_breached"], ["fail", "avoid"]),
    ],
)
def test_a_modelled_limit_is_learnt_from(monkeypatch, value, room, unsafe, events, calls):
    optimizer, strategy = scripted(monkeypatch, BOX, **SITE)
    told = optimizer.tell(optimizer.ask(), value, outputs={"room": room}, unsafe=unsafe)
    assert kinds(told) == events
    assert [call[0] for call in strategy.calls] == ["expect", *calls]
    assert (optimizer.ask().purpose == "move") == unsafe
    if events:
        assert told[0].outputs == {"room": room}
        json.dumps(told[0].to_dict(), allow_nan=False)


@pytest.mark.parametrize("strategy", ["search", "paper"])
def test_to_the_exact_strategies_an_output_past_its_limit_is_unsafe(strategy):
    by_output = Optimizer(BOX, strategy=strategy, seed=1, **SITE)
    by_flag = Optimizer(BOX, strategy=strategy, seed=1, start=SITE["start"])
    for step in range(200):
        x = by_output.ask(context={"air": step}).x
        assert by_flag.ask() == by_output.ask()
        by_output.tell(by_output.ask(), x.sum(), outputs={"room": 27 - x[0]})
        by_flag.tell(by_flag.ask(), x.sum(), unsafe=bool(27 - x[0] < 20))
    assert by_output.held_back_by == ("breach",)


def test_a_plain_breach_is_written_as_it_always_was():
    optimizer = Optimizer([(0, 1)], start=[0.5])
    (event,) = optimizer.tell(optimizer.ask(), None, unsafe=True)
    assert event.to_dict() == {"kind": "limit_breached", "trial_id": 1, "params": {"x0": 0.5}}


def test_findings_on_a_move_become_events(monkeypatch):
    optimizer, strategy = scripted(
        monkeypatch, [Param(0, 1, max_move=0.1)], start=[0], context=["a"]
    )
    strategy.goal = [1]
    strategy.findings = [Signal.STALLED, Signal.RESUMED, Signal.INFEASIBLE, Follower(0)]
    assert optimizer.ask().purpose == "move"
    events = optimizer.tell(optimizer.ask(), 1.0)
    assert kinds(events) == [
        "readings_stalled",
        "readings_resumed",
        "limits_unreachable",
        "context_follows_setpoint",
    ]
    assert events[-1].name == "a"


@pytest.mark.parametrize("cause", ["context", "limit"])
def test_a_walk_ends_when_its_goal_is_out_of_date(monkeypatch, cause):
    options = {"start": [0.5], "context": ["a"], "limits": {"room": (20, None)}}
    optimizer, strategy = scripted(monkeypatch, [Param(0, 1, max_move=0.1)], **options)
    strategy.goal = strategy.top = [1]
    optimizer.tell(optimizer.ask(), 1.0, outputs={"room": 19 if cause == "limit" else 21})
    strategy.goal = strategy.top = [0]
    assert optimizer.ask().x == pytest.approx([0.5])
    optimizer.tell(optimizer.ask(), 1.0)
    assert [call[0] for call in strategy.calls].count("observe") == 1
    assert optimizer.ask().x == pytest.approx([0.4])


def test_advice_is_in_the_callers_units_on_the_grid_and_within_the_rules(monkeypatch):
    params = {"flow": Param(0, 10, step=1), "pump": Param(0, 10, step=1)}
    rules = [Rule({"flow": 1, "pump": 1}, high=10)]
    options = {"context": ["a", "b"], "rules": rules, "direction": "minimize"}
    optimizer, strategy = scripted(monkeypatch, params, limits={"room": (20, None)}, **options)
    strategy.top, strategy.active_limits = [0.92, 0.51], lambda: [0]
    assert optimizer.best.params == {"flow": 7, "pump": 3}
    assert optimizer.held_back_by == ("room",)
    assert optimizer.recommend({"a": 0.21, "b": 0.39}).params == {"flow": 2, "pump": 4}
    assert optimizer.recommend({"a": 50, "b": 0}) is None
    expected = optimizer.predict({"flow": 5, "pump": 2.5}, {"a": 1})
    assert (expected.value, expected.uncertainty) == (-1.75, 0.5)
    assert (strategy.calls, optimizer.context) == ([], {"a": None, "b": None})


def test_history_that_cannot_be_placed_or_has_no_value_is_passed_over(monkeypatch):
    optimizer, strategy = scripted(monkeypatch, [Param(1, 100, log=True)])
    for x, value in [(0, 1.0), (-5, 1.0), (1e300, 1.0), (10, None), (10, math.nan)]:
        optimizer.learn([x], value)
    # A reading without a value still says where the plant stood.
    assert [(point, math.isnan(value)) for _, point, value, *_ in strategy.calls] == [
        (pytest.approx([0.5]), True)
    ] * 2
