"""Choices of equipment: what is accepted, which mode is run, and for how long."""

import json
import math
from itertools import groupby

import numpy as np
import pytest
from driving import kinds, through_json

from alspt_stream import Choice, DataError, Optimizer, Param, Rule, UsageError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SOURCES = ["gas", "heat pump", "wood"]


def boiler_house(seed, dwell=5, **options):
    params = {"source": Choice(SOURCES, dwell=dwell), "flow": (0, 1)}
    options = {"start": {"source": "gas", "flow": 0.9}, "context": ["cold"]} | options
    return Optimizer(params, direction="minimize", seed=seed, **options)


def cold_at(step):
    return 0.5 + 0.5 * math.sin(step / 25)


def cost(cold, source, flow):
    """The heat pump wins below a cold of 0.5, and gas above. Each has its own best flow."""
    price = {"gas": 2.0, "heat pump": 1 + 2 * cold, "wood": 3.5}[source]
    return 4 * cold + price + 4 * (flow - (0.3 if source == "heat pump" else 0.6)) ** 2


def heat(optimizer, steps, seed, outputs=None, unsafe=lambda cold, source, flow: False):
    rng, rows = np.random.default_rng([seed, 4]), []
    for _ in range(steps):
        cold = cold_at(optimizer.evaluations)
        trial = optimizer.ask({"cold": cold})
        events = optimizer.tell(
            trial,
            cost(cold, **trial.params) + rng.normal(0, 0.02),
            outputs=outputs and outputs(cold, rng, **trial.params),
            unsafe=unsafe(cold, **trial.params),
        )
        rows.append((cold, trial, kinds(events)))
    return rows


def stays(values):
    return [len(list(run)) for _, run in groupby(values)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.rates
def test_each_mode_is_run_where_it_wins_at_its_own_best_setpoint(seed):
    optimizer = boiler_house(seed)
    rows = heat(optimizer, 600, seed)
    sources = [trial.params["source"] for _, trial, _ in rows]
    clear = [(cold, source) for (cold, *_), source in zip(rows, sources, strict=True)][300:]
    right = [(s == "heat pump") == (cold < 0.5) for cold, s in clear if abs(cold - 0.5) > 0.15]
    assert np.mean(right) > 0.9
    assert min(stays(sources)[:-1]) >= 5
    assert len(stays(sources[300:])) <= 9  # the ideal has 5
    mild, bitter = optimizer.recommend({"cold": 0.1}), optimizer.recommend({"cold": 0.9})
    assert mild.params == {"source": "heat pump", "flow": pytest.approx(0.3, abs=0.1)}
    assert bitter.params == {"source": "gas", "flow": pytest.approx(0.6, abs=0.1)}
    assert {each.params["source"] for each in optimizer.optima} == set(SOURCES)
    wood = optimizer.predict({"source": "wood", "flow": 0.6}, {"cold": 0.5})
    assert wood.value == pytest.approx(5.5, abs=0.4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.rates
def test_a_mode_is_left_before_it_runs_out_of_capacity(seed):
    def outputs(cold, rng, source, flow):
        short = 8 * max(cold - 0.25, 0) if source == "heat pump" else 0.0
        return {"room": 21 - short + rng.normal(0, 0.03)}

    rows = heat(boiler_house(seed, limits={"room": (20, None)}), 600, seed, outputs)
    assert sum("limit_breached" in events for *_, events in rows) <= 12
    mild = [trial.params["source"] for cold, trial, _ in rows[300:] if cold < 0.15]
    assert mild.count("heat pump") > 0.6 * len(mild)


@pytest.mark.parametrize("seed", range(2))
def test_an_unsafe_mode_is_left_at_once_and_closes_nothing_in_the_others(seed):
    optimizer = boiler_house(seed, dwell=20)
    rows = heat(optimizer, 500, seed, unsafe=lambda cold, source, flow: source == "heat pump")
    sources = [trial.params["source"] for _, trial, _ in rows]
    assert 1 <= sources.count("heat pump") <= 3
    assert optimizer.best.params == {"source": "gas", "flow": pytest.approx(0.6, abs=0.1)}
    assert optimizer.held_back_by == ()


def test_choices_alone_find_the_best_of_each():
    params = {"pumps": Choice([1, 2, 4], dwell=2), "valve": Choice(["a", "b"])}
    optimizer, rng = Optimizer(params, start=[0, "a"], seed=1), np.random.default_rng(1)
    for _ in range(300):
        trial = optimizer.ask()
        value = -abs(trial.params["pumps"] - 2) + (trial.params["valve"] == "b")
        optimizer.tell(trial, value + rng.normal(0, 0.05))
    assert optimizer.best.params == {"pumps": 2, "valve": "b"}
    assert optimizer.best.x.tolist() == [1, 1]
    assert type(optimizer.best.params["pumps"]) is int


def test_dwell_is_in_seconds_when_there_is_a_clock_and_holds_for_the_baseline():
    optimizer, times, sources = boiler_house(1, dwell=3600, baseline=0.2), [], []
    rng, now = np.random.default_rng(1), 0.0
    for step in range(500):
        trial = optimizer.ask({"cold": 0.1}, usual={"source": "gas"}, time=now)
        times.append(now)
        sources.append(trial.params["source"])
        now += 600 if step % 2 else 300
        optimizer.tell(trial, cost(0.1, **trial.params) + rng.normal(0, 0.02), time=now)
    switches = np.array(times)[np.cumsum(stays(sources))[:-1]]
    assert len(switches) > 6
    assert np.diff(switches).min() >= 3600


@pytest.mark.parametrize("seed", range(2))
def test_the_gain_is_against_the_usual_mode(seed):
    optimizer = boiler_house(seed, baseline=0.25)
    rows = heat(optimizer, 700, seed)
    true = np.mean([cost(cold, "gas", 0.9) - cost(cold, **t.params) for cold, t, _ in rows])
    assert {t.params["source"] for _, t, _ in rows if t.purpose == "baseline"} == {"gas"}
    assert optimizer.gain.value == pytest.approx(true, abs=0.15)


def test_a_rule_holds_for_a_choice_of_numbers():
    params = {"pumps": Choice([1, 2, 4, 8]), "speed": (0, 1)}
    rules = [Rule({"pumps": 1, "speed": 4}, high=6)]
    optimizer = Optimizer(params, start={"pumps": 1, "speed": 0.5}, rules=rules, seed=1)
    rng = np.random.default_rng(1)
    for _ in range(400):
        pumps, speed = optimizer.ask().params.values()
        assert pumps + 4 * speed <= 6 + 1e-9
        optimizer.tell(optimizer.ask(), pumps + speed + rng.normal(0, 0.02))
    assert optimizer.best.params == {"pumps": 4, "speed": pytest.approx(0.5, abs=0.02)}


def test_what_was_applied_is_what_is_learnt_and_what_must_stay():
    optimizer = boiler_house(1, dwell=30)
    heat(optimizer, 40, 1)
    optimizer.tell(optimizer.ask(), 9.0, applied={"source": "wood"})
    assert {trial.params["source"] for _, trial, _ in heat(optimizer, 29, 1)} == {"wood"}
    optimizer.notify_setpoint({"source": "gas", "flow": 0.5})
    assert {trial.params["source"] for _, trial, _ in heat(optimizer, 30, 1)} == {"gas"}


def test_history_teaches_the_modes():
    optimizer, rng = boiler_house(1), np.random.default_rng(1)
    for step in range(300):
        params = {"source": SOURCES[step // 10 % 3], "flow": rng.uniform(0.2, 0.8)}
        cold = cold_at(step)
        optimizer.learn(params, cost(cold, **params) + rng.normal(0, 0.02), context={"cold": cold})
    assert optimizer.recommend({"cold": 0.1}).params["source"] == "heat pump"
    assert optimizer.recommend({"cold": 0.9}).params["source"] == "gas"


def test_an_update_keeps_the_modes_and_their_dwell():
    optimizer = boiler_house(1)
    heat(optimizer, 300, 1)
    optimizer.update({"flow": (0.1, 0.8), "source": Choice(SOURCES, dwell=9)}, ["wind", "cold"])
    assert optimizer.start == {"source": "gas", "flow": 0.8}
    assert optimizer.recommend({"cold": 0.1}).params["source"] == "heat pump"
    with pytest.raises(UsageError, match="choices of 'source' cannot be changed"):
        optimizer.update({"source": Choice(["gas", "oil"])})


@pytest.mark.parametrize("numbers", [{}, {"flow": Param(0, 1, max_move=0.2)}], ids=len)
def test_a_restore_at_every_step_continues_bit_for_bit_through_mishaps(numbers):
    def step(optimizer):
        trial = optimizer.ask({"cold": (cold := cold_at(optimizer.evaluations))})
        rng, params = np.random.default_rng(trial.id), {"flow": 0.5} | trial.params
        value, mishap = cost(cold, params["source"], params["flow"]), rng.integers(25)
        events = optimizer.tell(
            trial,
            None if mishap < 3 else value + rng.normal(0, 0.02),
            outputs={"room": 20.3 + rng.normal(0, 0.15)},
            unsafe=bool(mishap == 3),
            applied={"source": "wood"} if mishap == 4 else None,
            later=bool(mishap < 2),
        )
        if trial.id > 3:
            events += optimizer.amend(trial.id - 3, value, unsafe=bool(mishap == 5))
        return trial, events, optimizer.best

    params = {"source": Choice(SOURCES, dwell=3), **numbers, "pumps": Choice([1, 3])}
    options = {"context": ["cold"], "limits": {"room": (20, None)}, "baseline": 0.1, "seed": 1}
    start = {"source": "gas", "pumps": 3} | dict.fromkeys(numbers, 0.9)
    unbroken = Optimizer(params, start=start, **options)
    resumed = Optimizer(**json.loads(json.dumps(unbroken.definition())))
    for count in range(110):
        if count % 2:
            context = {"cold": cold_at(count)}
            assert resumed.ask(context) == unbroken.ask(context)
        resumed = through_json(resumed)
        assert step(resumed) == step(unbroken)
    assert resumed.snapshot() == unbroken.snapshot()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([], "not an empty list"),
        (["gas"], "from 2 to 16"),
        (range(17), "from 2 to 16"),
        (["gas", "oil", "gas"], "'gas' is repeated"),
        ([1, 1.0], "1.0 is repeated"),
        (["gas", 2], "only names or only numbers"),
        (["gas", ""], "neither a name nor"),
        ([1, math.nan], "neither a name nor"),
        ("gas", "give a list"),
        ({"gas", "oil"}, "give a list"),
    ],
)
def test_a_bad_list_is_named(values, words):
    with pytest.raises(UsageError, match=words):
        Choice(values)


def test_bad_uses_are_named():
    two = Choice(["gas", "oil"])
    for arguments, words in [
        ({"start": {"fuel": "gaz"}}, "'fuel' has no choice 'gaz'; did you mean 'gas'"),
        ({"start": [2]}, "index of 'fuel', from 0 to 1"),
        ({"rules": [Rule({"fuel": 1}, high=1)]}, "'fuel' in fuel <= 1 is a choice of names"),
        ({"strategy": "search"}, "'search' cannot take the Choice 'fuel'"),
        ({"params": dict.fromkeys("abcde", two)}, "at most 4 may be a Choice"),
        ({"params": {"n": Choice([1, 2])}, "rules": [Rule({"n": 1}, low=3)]}, "breaks the rule"),
        ({"params": {"fuel": {"values": ["a", "b"], "dwell": -1}}}, "'fuel': dwell"),
    ]:
        with pytest.raises(UsageError, match=words):
            Optimizer(**{"params": {"fuel": two}} | arguments)
    optimizer = Optimizer({"fuel": two})
    with pytest.raises(DataError, match="applied: 'fuel' has no choice 1"):
        optimizer.tell(optimizer.ask(), 1.0, applied={"fuel": 1})
