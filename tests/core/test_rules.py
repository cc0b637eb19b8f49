"""Rules and `max_probe`: what may be declared, and the nearest setpoint that keeps them."""

import itertools

import numpy as np
import pytest
from driving import bowl, drive, scripted
from scipy.optimize import linprog

from alspt_stream import Optimizer, Param, Rule, UsageError
from alspt_stream._space.domain import Domain
from alspt_stream._space.quadratic import shortest_step
from alspt_stream._space.rules import Rules
from alspt_stream._space.space import Space
from alspt_stream._strategies import STRATEGIES

BOX = {"on": (0, 10), "off": (0, 10)}
GAP = Rule({"off": 1, "on": -1}, low=2)
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Rule({"on": 1}), "give low, high or both"),
        (lambda: Rule({"on": 1}, 3, 2), "rule on on: it is reversed"),
        (lambda: Rule({"on": "1"}, 3), "'on' needs a finite weight"),
        (lambda: Rule({"on": 1}, "3"), "low must be a finite number"),
        (lambda: Rule({"on": 0}, 3), "not 0"),
        (lambda: Rule("on > 3"), "map names to numbers"),
        (lambda: Optimizer(BOX, rules=GAP), "list of Rule"),
        (lambda: Optimizer(BOX, rules=["off >= on"]), "give each as Rule"),
        (lambda: Optimizer(BOX, rules=[Rule({"of": 1}, 1)]), "did you mean 'off'"),
        (lambda: Optimizer(BOX, rules=itertools.repeat(GAP)), "at most 32"),
        (lambda: Optimizer(BOX, rules=[Rule({"on": 1e308}, 1)]), "overflows"),
        (lambda: Optimizer(BOX, rules=[GAP], start=[5, 6]), "start: .* rule off - on >= 2"),
        (lambda: Optimizer(BOX, rules=[Rule({"on": 2}, 21)]), r"bounds keeps 2 \* on >= 21;"),
        (
            lambda: Optimizer(BOX, rules=[GAP, Rule({"on": 1}, 1), Rule({"off": 1}, high=1)]),
            "keeps off - on >= 2 and off <= 1;",
        ),
        (
            lambda: Optimizer([Param(0, 9, step=1)], rules=[Rule({"x0": 1}, 2.2, 2.8)]),
            "on the steps",
        ),
        (lambda: Param(0, 9, step=1, max_probe=0.5), "max_probe 0.5 is less than one step"),
        (lambda: Param(0, 9, max_probe=0), "max_probe must be above 0"),
    ],
)
def test_a_bad_rule_is_named(build, message):
    with pytest.raises(UsageError, match=message):
        build()


def test_the_shortest_step_agrees_with_linear_programming():
    rng, empty = np.random.default_rng(0), 0
    for _ in range(120):
        normals = rng.normal(size=(rng.integers(2, 10), rng.integers(1, 6)))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        needs = rng.normal(size=len(normals))
        step = shortest_step(normals, needs)
        # A step is the shortest when no other point of the region lies less far along it.
        along = np.zeros(normals.shape[1]) if step is None else step
        least = linprog(along, -normals, -needs, bounds=(None, None))
        if step is None:
            empty += 1
            assert least.status == 2
        else:
            assert (normals @ step >= needs - 1e-8).all()
            assert least.fun == pytest.approx(step @ step, rel=1e-6, abs=1e-9)
    assert 10 < empty < 110


def test_a_setpoint_on_the_grid_is_found_exactly_when_there_is_one():
    rng, space = np.random.default_rng(0), Space({name: Param(0, 0.6, step=0.1) for name in "abc"})
    grid, found = np.array([*itertools.product(range(7), repeat=3)]), 0
    for _ in range(100):
        weights, lows = rng.choice([-3, -2, 1, 2, 4], (2, 3)), rng.integers(-4, 12, 2)
        highs = lows + rng.integers(0, 3, 2)
        listed = [
            Rule(dict(zip("abc", row, strict=True)), low / 10, high / 10)
            for row, low, high in zip(weights, lows, highs, strict=True)
        ]
        kept = grid[((grid @ weights.T >= lows) & (grid @ weights.T <= highs)).all(axis=1)]
        x = Rules(space, listed).nearest(rng.uniform(0, 0.6, 3), space.low, space.high, 2000)
        assert (x is not None) == bool(len(kept))
        found += x is not None
        assert x is None or x.tolist() in (kept / 10).tolist()
    assert 20 < found < 90


def test_the_domain_gives_one_account_of_the_rules():
    space = Space({"on": Param(1, 100, log=True), "off": Param(0, 60, step=0.5)})
    domain = Domain(space, rules=Rules(space, [GAP]))
    points = np.random.default_rng(0).random((200, 2))
    allowed = domain.allows(points)
    assert allowed.tolist() == [bool(x[1] - x[0] >= 2) for x in map(space.to_x, points)]
    assert domain.allows(np.array([domain.admit(point) for point in points])).all()
    edge = space.to_point(np.array([10.0, 12.0]))
    (row,), (room,) = domain.faces(edge)
    on, off = space.to_open_x(edge + 1e-4 * np.array([-row[1], row[0]]))
    assert (room, off - on) == pytest.approx((0, 2), abs=1e-5)


@every_strategy
@pytest.mark.parametrize("start", [None, [1, 9]])
@pytest.mark.parametrize("param", [Param(0, 10), Param(0, 10, step=0.25, max_move=1)])
def test_it_slides_along_a_rule_to_the_best_that_keeps_it(strategy, start, param):
    optimizer = Optimizer(
        {"on": param, "off": param}, strategy=strategy, start=start, rules=[GAP], seed=1
    )
    setpoints, _ = drive(optimizer, bowl(np.array([7, 5])), 500)
    assert (setpoints[:, 1] - setpoints[:, 0] >= 2).all()
    assert np.abs(np.diff(setpoints, axis=0)).max() <= (param.max_move or 10)
    assert optimizer.best.x == pytest.approx([5, 7], abs=0.26)
    assert optimizer.changes == 0


@every_strategy
def test_shares_can_be_held_to_a_sum(strategy):
    whole = Rule({"x0": 1, "x1": 1, "x2": 1}, low=1, high=1)
    optimizer = Optimizer(
        [(0, 1)] * 3, strategy=strategy, start=[0.1, 0.2, 0.7], rules=[whole], seed=1
    )
    setpoints, _ = drive(optimizer, bowl(np.array([0.6, 0.4, 0.3])), 600)
    assert setpoints.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert optimizer.best.x == pytest.approx([0.5, 0.3, 0.2], abs=0.03)
    assert optimizer.changes == 0


def test_a_plant_put_where_it_breaks_a_rule_is_brought_to_the_nearest_setpoint(monkeypatch):
    param = Param(0, 10, max_move=0.5)
    optimizer, _ = scripted(monkeypatch, {"on": param, "off": param}, start=[0, 2], rules=[GAP])
    optimizer.notify_setpoint([8, 4])
    assert optimizer.ask().x == pytest.approx([5, 7])


@every_strategy
@pytest.mark.parametrize("extra", [{}, {"step": 0.01, "max_move": 0.03}])
def test_no_trial_is_farther_than_max_probe_from_best(strategy, extra):
    params = [Param(0, 1, max_probe=0.05, **extra), Param(0.1, 1, log=True, max_probe=0.1)]
    optimizer = Optimizer(params, strategy=strategy, start=[0.9, 0.9], seed=1)
    before = 0.9
    for step in range(1200):
        trial, best = optimizer.ask(), optimizer.best
        if best is not None:
            # When `best` leaps, `max_move` comes first, and the trials catch up at full speed.
            reach = max(0.05, abs(before - best.x[0]) - extra.get("max_move", 1))
            assert (np.abs(trial.x - best.x) <= np.add([reach, 0.1], 1e-12)).all()
        before = trial.x[0]
        optimizer.tell(trial, bowl(0.5 if step < 600 else 0.3)(trial.x, step))
        if step in (599, 1199):
            assert optimizer.best.x == pytest.approx(0.5 if step < 600 else 0.3, abs=0.02)
