import copy
import math
import pickle

import pytest

pytest.importorskip("gest_api")

import itertools

from gest_api.generator import Generator
from gest_api.vocs import VOCS, ContextualVariable, ContinuousVariable

from alspt_stream import Optimizer, Rule
from alspt_stream.adapters.gest import AlsptGenerator


def new_generator(*, max_move=None, **fields):
    defaults = {"variables": {"x": [0, 5], "y": [-1, 1]}, "objectives": {"f": "MINIMIZE"}}
    return AlsptGenerator(VOCS(**defaults | fields), strategy="paper", seed=1, max_move=max_move)


def bowl(point):
    return (point["x"] - 3) ** 2 + point["y"] ** 2


def drive(generator, steps, outputs=lambda point: {"f": bowl(point)}):
    points = []
    for _ in range(steps):
        points += generator.suggest(1)
        generator.ingest([points[-1] | outputs(points[-1])])
    return points


def test_it_suggests_the_trials_of_the_optimizer():
    generator = new_generator(constants={"mode": "fast"})
    optimizer = Optimizer(
        {"x": (0, 5), "y": (-1, 1)}, direction="minimize", strategy="paper", seed=1
    )
    assert isinstance(generator, Generator)
    assert generator.returns_id
    for point in drive(generator, 200):
        trial = optimizer.ask()
        assert point == {**trial.params, "mode": "fast", "_id": trial.id}
        optimizer.tell(trial, bowl(trial.params))
    assert generator.optimizer.best == optimizer.best


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_its_own_way_from_the_same_state(clone):
    generator = new_generator()
    drive(generator, 30)
    generator.suggest()
    twin = clone(generator)
    assert drive(twin, 30) == drive(generator, 30)


def test_the_best_keeps_to_a_constraint():
    generator = new_generator(constraints={"c": ["LESS_THAN", 2]})
    drive(generator, 300, lambda point: {"f": bowl(point), "c": point["x"]})
    assert 1.5 < generator.optimizer.best.params["x"] < 2


def test_contextual_variables_are_context_and_constraints_are_limits():
    x = ContinuousVariable(domain=[0, 5], default_value=1)
    vocs = VOCS(
        variables={"air": "CONTEXTUAL", "x": x, "sun": ContextualVariable(domain=[0, 1])},
        objectives={"f": "MINIMIZE"},
        constraints={"a": ["LESS_THAN", 3], "b": ["GREATER_THAN", 0], "c": ["BOUNDS", -9, 9]},
    )
    shared = {"seed": 1, "baseline": 0.1, "rules": [Rule({"x": 1}, high=4)]}
    generator = AlsptGenerator(vocs, **shared)
    limits = {"a": (None, 3), "b": (0, None), "c": (-9, 9)}
    optimizer = Optimizer(
        {"x": (0, 5)},
        direction="minimize",
        start=[1],
        context=["air", "sun"],
        limits=limits,
        **shared,
    )
    for step in range(60):
        now = {"sun": 0.5} if step % 2 else None
        [point], trial = generator.suggest(1, context=now), optimizer.ask(now)
        assert point == {**trial.params, "_id": trial.id}
        x, air = point["x"], math.sin(step / 5)
        context = {"air": air if step % 9 else math.nan}
        outputs = {"a": x + air + 0.01, "b": x + 1, "c": air}
        generator.ingest([point | context | outputs | {"f": (x - 3 - air) ** 2}])
        optimizer.tell(trial, (x - 3 - air) ** 2, context=context, outputs=outputs)
    assert generator.optimizer.snapshot() == optimizer.snapshot()


def is_kept(generator, **outputs):
    drive(generator, 1, lambda point: {"f": 1.0, **outputs})
    return generator.optimizer.best is not None


@pytest.mark.parametrize("value", [-math.inf, -1, 0, 1, 4, 5, math.inf])
@pytest.mark.parametrize(
    "constraint",
    [
        ["LESS_THAN", 4],
        ["GREATER_THAN", 0],
        ["BOUNDS", 0, 4],
        ["BOUNDS", 0, math.inf],
        ["LESS_THAN", math.inf],
    ],
)
def test_a_breach_is_exactly_what_the_standards_own_check_refuses(constraint, value, monkeypatch):
    generator, events, tell = new_generator(constraints={"c": constraint}), [], Optimizer.tell
    monkeypatch.setattr(Optimizer, "tell", lambda *a, **k: events.extend(tell(*a, **k)))
    drive(generator, 1, lambda point: {"f": 1.0, "c": value})
    kept = generator.vocs.constraints["c"].check(value)
    assert [event.kind for event in events] == ([] if kept else ["limit_breached"])


def test_live_keeps_away_from_where_a_constraint_is_infinite():
    vocs = VOCS(
        variables={"x": [0, 5]}, objectives={"f": "MAXIMIZE"}, constraints={"c": ["LESS_THAN", 4]}
    )
    points = []
    for seed in range(3):
        generator = AlsptGenerator(vocs, start={"x": 1}, seed=seed)
        points += drive(
            generator, 100, lambda p: {"f": p["x"], "c": math.inf if p["x"] > 2.5 else 0}
        )
    assert sum(point["x"] > 2.5 for point in points) <= 0.1 * len(points)


def test_a_constraint_that_cannot_be_a_limit_still_counts():
    many = {f"c{number}": ["LESS_THAN", 1] for number in range(20)}
    for last in (0, 2):
        outputs = dict.fromkeys(many, 0) | {"c19": last}
        assert is_kept(new_generator(constraints=many), **outputs) == (last < 1)
        assert is_kept(new_generator(constraints={"x": ["LESS_THAN", 1]}), x=last) == (last < 1)
        resumed = new_generator(constraints={"c": ["LESS_THAN", 1]})
        resumed.optimizer = new_generator().optimizer  # as saved before there were limits
        assert is_kept(resumed, c=last) == (last < 1)


@pytest.mark.parametrize(
    "values",
    [{0, 1 / 3, 2 / 3, 1}, {0, 2 / 3, 4 / 3, 2}, {0.1 * n for n in range(1, 8)}, {-2.0, 0.0, 2.0}],
)
def test_a_discrete_variable_takes_each_of_its_own_values_and_no_other(values):
    for top in values:
        generator = new_generator(variables={"x": values})
        points = drive(generator, 40, lambda point, top=top: {"f": abs(point["x"] - top)})
        assert {repr(top)} <= {repr(point["x"]) for point in points} <= set(map(repr, values))


@pytest.mark.parametrize(
    "outputs", [{}, {"f": math.nan, "c": 0}, {"f": 1.0}, {"f": 1.0, "c": None}]
)
def test_a_row_without_its_objective_or_constraint_has_failed(outputs):
    generator = new_generator(constraints={"c": ["GREATER_THAN", -1]})
    drive(generator, 1, lambda point: outputs)
    assert (generator.optimizer.evaluations, generator.optimizer.best) == (1, None)


def test_points_from_elsewhere_are_learnt_from_and_lose_no_suggested_one():
    generator = new_generator()
    [point] = generator.suggest(None)
    generator.ingest([{"x": 1, "y": 0, "f": 4.0}, {"x": 2, "y": 0, "f": 1.0, "_id": math.nan}])
    assert generator.optimizer.best.params == {"x": 2, "y": 0}
    answer = {"x": 3, "y": 0, "f": 0.0, "_id": float(point["_id"])}
    generator.ingest([answer, answer])
    assert (generator.optimizer.best.value, generator.optimizer.evaluations) == (0, 3)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"x": 1, "y": 0, "f": 1, "_id": 99}, "never suggested"),
        ({"x": 1, "y": 0, "f": 1, "_id": "a"}, "never suggested"),
        ({"x": 1, "f": 1}, "a value for 'y'"),
        ({"x": 1, "y": 0, "f": "high"}, "'f'.*not a number"),
    ],
)
def test_one_bad_row_refuses_the_batch(bad, words):
    generator = new_generator()
    with pytest.raises(ValueError, match=words):
        generator.ingest([generator.suggest(1)[0] | {"f": 1.0}, bad])
    assert generator.optimizer.evaluations == 0


@pytest.mark.parametrize(("values", "top"), [({"007", "=1+1", "a/#"}, "a/#"), ({1, 2, 5}, 5)])
def test_names_and_uneven_numbers_are_a_choice(values, top):
    generator = AlsptGenerator(VOCS(variables={"x": values}, objectives={"f": "MINIMIZE"}), seed=1)
    points = drive(generator, 130, lambda point: {"f": (point["x"] != top) + point["_id"] % 3 / 99})
    assert {point["x"] for point in points} == values
    assert generator.optimizer.best.params == {"x": top}


def test_grids_defaults_and_max_move():
    whole = ContinuousVariable(domain=[0.5, 90], dtype=int, default_value=40)
    grid = {"type": "DiscreteVariable", "values": {0.1, 0.2, 0.3}, "default_value": 0.2}
    points = drive(new_generator(variables={"x": whole, "y": grid}, max_move={"x": 2}), 60)
    assert (points[0]["x"], points[0]["y"]) == (40, 0.2)
    assert all(type(point["x"]) is int and point["y"] in (0.1, 0.2, 0.3) for point in points)
    assert max(abs(a["x"] - b["x"]) for a, b in itertools.pairwise(points)) == 2


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}}, "exactly one, not 2"),
        ({"objectives": {}}, "exactly one, not 0"),
        ({"objectives": {"f": "EXPLORE"}}, "MAXIMIZE or MINIMIZE"),
        ({"variables": {"x": {"low", 2}}}, "only names or only numbers"),
        ({"variables": {"x": {n * n for n in range(17)}}}, "evenly spaced"),
        ({"variables": {"x": {1, 2, 5}}, "max_move": {"x": 1}}, "'x' is a choice"),
        ({"variables": {"x": "CONTEXTUAL"}}, "not contextual"),
        ({"variables": {"x": [0, 1], "t": "CONTEXTUAL"}, "max_move": {"t": 1}}, "never moved"),
        ({"variables": {"x": [0, math.inf]}}, "finite"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "dtype"),
        ({"max_move": {"z": 1}}, "unknown variable 'z'"),
    ],
)
def test_what_is_not_supported_is_a_value_error(fields, words):
    with pytest.raises(ValueError, match=words):
        new_generator(**fields)


def test_several_points_at_once_are_a_value_error():
    with pytest.raises(ValueError, match="ask for 1"):
        new_generator().suggest(2)


def test_usual_and_time_come_from_suggest_or_from_results():
    options = {"start": {"x": 1}, "baseline": 0.5, "response_time": 600, "seed": 1}
    generator = AlsptGenerator(
        VOCS(variables={"x": [0, 5]}, objectives={"f": "MAXIMIZE"}), strategy="paper", **options
    )
    optimizer = Optimizer({"x": (0, 5)}, strategy="paper", **options)
    for number in range(20):
        usual, now = {"x": 1 + number / 10}, 900 * number
        given = {} if number % 2 else {"usual": usual}
        [point] = generator.suggest(1, time=now, **given)
        carried = math.nan if number % 2 else {"x": 1 + (number + 1) / 10}
        generator.ingest([point | {"f": point["x"], "_time": now + 800, "_usual": carried}])
        trial = optimizer.ask(usual=usual, time=now)
        optimizer.tell(trial, trial.params["x"], time=now + 800)
    assert generator.optimizer.snapshot() == optimizer.snapshot()


@pytest.mark.parametrize("bad", [{"_time": "noon"}, {"_usual": {"z": 1}}, {"_usual": 2}])
def test_a_bad_time_or_usual_refuses_the_whole_call(bad):
    generator = new_generator()
    [point] = generator.suggest(1)
    with pytest.raises(ValueError, match=next(iter(bad))[1:]):
        generator.ingest([point | {"f": 1}, {"x": 1, "y": 0, "f": 1} | bad])
    assert generator.optimizer.evaluations == 0
