import re

import pytest

from alspt_stream import Choice, DataError
from alspt_stream.adapters._config import UNLISTED, parse_config
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._topics import Topics, render

REGISTER = {"device": "plc", "holding": 1}


def loop(source=None, lab=None, **keys):
    source = {"choices": ["gas", "heat pump"], "start": "gas", "topic": "set", **(source or {})}
    flow = {"low": 22, "high": 55, "start": 36, "max_move": 2, "topic": "flow"}
    sensors = {name: {"topic": name} for name in ("power", "air")}
    sensors["lab"] = {"topic": "lab", "path": "x", "taken": "at", **(lab or {})}
    table = {
        "name": "house",
        "objective": "power",
        "params": {"source": {k: v for k, v in source.items() if v is not None}, "flow": flow},
        "sensors": sensors,
    }
    return parse_config({"modbus": {"plc": {"host": "127.0.0.1"}}, "loop": table | keys}).only()


def test_the_optimizer_gets_the_values_and_the_dwell():
    optimizer = loop({"choices": {"oil": 0, "gas": 2}, "dwell": 1800}).optimizer()
    assert optimizer.params["source"] == Choice(["oil", "gas"], dwell=1800)
    assert optimizer.start == {"source": "gas", "flow": 36}


@pytest.mark.parametrize(
    ("source", "cold", "warm"),
    [
        ({"usual": "heat pump"}, "heat pump", "heat pump"),
        ({"usual": "'heat pump' if air > 5 else 'gas'"}, "gas", "heat pump"),
        ({"choices": [1, 2, 5], "start": 2, "usual": "4 - air / 4"}, 5, 1),
        ({"choices": [1, 2, 5], "start": 2, "usual": 5}, 5, 5),
    ],
)
def test_the_usual_choice(source, cold, warm):
    config = loop(source)
    usuals = [config.named(config.usual_at({"air": air}))["source"] for air in (0, 12)]
    assert usuals == [cold, warm]


def test_expressions_read_a_choice_s_value():
    config = loop(objective="power * (3 if source == 'gas' else 1)")
    costs = [
        config.objective.evaluate({"power": 2, **config.operands({"source": n})}) for n in (0, 1)
    ]
    assert costs == [6, 2]
    assert loop({"choices": [1, 2, 5], "start": 2}).operands({"source": 2}) == {"source": 5}


def test_a_walk_changes_a_choice_only_once_the_rules_allow_it():
    grid = loop({"choices": [1, 4], "start": 1}, rules=["flow >= 10 * source"]).grid
    goal = {"source": 1, "flow": 44}
    assert grid.step(grid.start, goal) == {"source": 0, "flow": 38}
    assert grid.step({"source": 0, "flow": 38}, goal) == {"source": 1, "flow": 40}
    assert grid.order({"source": 0, "flow": 38}, goal) == ["flow", "source"]


@pytest.mark.parametrize(
    ("spelling", "template", "payload"),
    [
        ("007", "$value", "007"),
        ("007", '{"mode": $value, "flow": $flow}', '{"mode": "007", "flow": 36}'),
        ('a"b', '{"mode": "$value", "cost": "$$"}', '{"mode": "a\\"b", "cost": "$"}'),
        (True, '{"on": $value}', '{"on": true}'),
        (2, "mode=$value", "mode=2"),
    ],
)
def test_what_is_written(spelling, template, payload):
    config = loop({"choices": {"gas": spelling, "oil": "x"}, "payload": template})
    assert render(config, "source", config.grid.start) == payload


@pytest.mark.parametrize(
    ("choices", "readback", "payload", "index"),
    [
        (["gas", "Oil"], {}, "OIL", 1),
        (["gas", "\u00d6l"], {}, "O\u0308L", 1),
        (["gas", "7", "007"], {}, "007", 2),
        (["gas", "[eco"], {}, "[eco", 1),
        (["gas", "none"], {"path": "mode"}, '{"mode": "none"}', 1),
        ({"gas": 0, "oil": 2}, {}, "2.0", 1),
        ({"gas": 0, "oil": 2}, {}, "oil", 1),
        ({"gas": 1, "1": 2}, {}, "1", 0),
        ({"gas": 0, "oil": 2}, {"states": {"burning": 2}}, "Burning", 1),
        ({"gas": 0, "oil": 2}, {"scale": 0.1}, "20", 1),
        ({"gas": False, "oil": True}, {"path": "on"}, '{"on": true}', 1),
        ({"gas": 0, "oil": 2}, {}, "1", UNLISTED),
        (["gas", "oil"], {}, "1", UNLISTED),
        (["gas", "oil"], {}, "off", UNLISTED),
        (["gas", "oil"], {}, "unavailable", None),
    ],
)
def test_what_is_read_back(choices, readback, payload, index):
    topics = Topics(loop({"choices": choices, "readback": {"topic": "state", **readback}}))
    [sample] = topics.samples("state", Payload(payload.encode()), 0)
    assert sample.value == index


@pytest.mark.parametrize(
    "time", ['"2026-01-02T03:04:05Z"', '"2026-01-02 04:04:05+01:00"', 1767323045, 1767323045000]
)
def test_the_time_of_a_sample(time):
    [sample] = Topics(loop()).samples("lab", Payload(f'{{"x": 7, "at": {time}}}'.encode()), 0)
    assert (sample.value, sample.taken) == (7, 1767323045)


@pytest.mark.parametrize("time", ['"at": "noon"', '"at": null', '"at": true', '"when": 1'])
def test_a_result_without_a_time_is_no_reading(time):
    [sample] = Topics(loop()).samples("lab", Payload(f'{{"x": 7, {time}}}'.encode()), 0)
    assert sample.value is None
    assert "'at'" in sample.cause


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source": {"choices": []}}, "source.choices: give from 2 to 16 values, not an empty"),
        ({"source": {"choices": ["gas", "gas"]}}, "source.choices: 'gas' is repeated"),
        ({"source": {"choices": "gas"}}, "source.choices: give a list"),
        ({"source": {"choices": {"gas": 1, "oil": 1}}}, "1 is written for two"),
        ({"source": {"choices": {"gas": 1, "oil": [2]}}}, "to write for 'oil'"),
        ({"source": {"start": "gass"}}, "source.start: the parameter has no choice 'gass'"),
        ({"source": {"safe": 0}}, "source.safe: the parameter has no choice 0"),
        ({"source": {"usual": "oil"}}, "source.usual: 'oil' is none of the choices"),
        ({"source": {"usual": "'oil' if air > 5 else 'gas'"}}, "has no choice 'oil'"),
        ({"source": {"choices": [1, 2], "start": 1, "usual": 3}}, "has no choice 3"),
        ({"source": {"max_move": 1}}, "source.max_move: is for a range"),
        ({"source": {"choices": None, "low": 0, "high": 1, "start": 0, "dwell": 5}}, "dwell: only"),
        ({"source": {"topic": None, "modbus": REGISTER}}, "a register cannot hold 'gas'"),
        (
            {"source": {"topic": None, "modbus": REGISTER, "choices": {"gas": 0, "oil": 0.6}}},
            "0.6 would be 1 in the register",
        ),
        ({"rules": ["source <= 1"]}, "rules: 'source' in 'source <= 1' is a choice of names"),
        ({"objective": "power * source"}, "objective: 'source' is a choice of names"),
        ({"guards": ["air > 0 or source == 'oil'"]}, "guards: the parameter has no choice 'oil'"),
        ({"guards": ["air == 'cold'"]}, "the text 'cold' is compared with no choice"),
        ({"strategy": "paper"}, "cannot take the Choice 'source'"),
        ({"lab": {"delay": 5}}, "lab.delay: taken says"),
        ({"lab": {"path": None}}, "lab.taken: lies in a JSON message"),
        ({"guards": ["lab < 8"]}, "guards: 'lab' comes too late"),
        ({"context": ["lab"]}, "context: 'lab' comes too late"),
        ({"objective": "lab"}, "settle: trials do not wait"),
    ],
)
def test_a_mistake_is_named(keys, cause):
    with pytest.raises(DataError, match=re.escape(cause)):
        loop(**keys)
