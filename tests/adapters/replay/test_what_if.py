import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from alspt_stream import Choice, DataError, Optimizer, Param, UsageError
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.replay import TableFormat, read_history, replay_tape, what_if
from alspt_stream.simulators import TapeWriter, make_simulator


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_strategies_rank_as_on_the_simulator_that_the_log_came_from(write_log, tmp_path, rng):
    strategies, rows = ["paper", "search", "live"], 1000
    world = make_simulator("reactor", seed=11)
    with TapeWriter(tmp_path / "tape", world) as tape:
        tape.cover(rows)
    setpoints = {name: rng.uniform(*bounds, rows) for name, bounds in world.bounds.items()}
    readings = [world.read(x) for x in zip(*setpoints.values(), strict=True)]
    history = read_history(
        write_log(**setpoints, y=readings), [*setpoints], "y", bounds=world.bounds
    )

    result = what_if(replace(history, start=world.start), strategies)
    played = replay_tape(tmp_path / "tape", strategies)

    loss = {each.strategy: each.measures.loss for each in played.strategies}
    order = [each.strategy for each in result.strategies]
    # Two strategies within a half of each other swap places from one seed to the next.
    clear = [(a, b) for a, b in permutations(strategies, 2) if 1.5 * loss[a] < loss[b]]
    assert len(clear) >= 2
    assert all(order.index(a) < order.index(b) for a, b in clear)
    assert not result.warnings


def test_the_figures_match_a_plant_whose_truth_is_known(drifting_log):
    history = read_history(drifting_log, ["valve", "rpm"], "output")
    result = what_if(history, "live")
    assert result.best.params["valve"] == pytest.approx(0.7, abs=0.08)
    assert result.best.params["rpm"] == pytest.approx(2000, abs=150)
    assert result.best.value == pytest.approx(10, abs=0.25)
    assert result.best_fixed.params["valve"] == pytest.approx(0.5, abs=0.04)
    assert result.best_fixed.mean == pytest.approx(10 - 20 * 0.4**2 / 12, abs=0.08)
    assert result.logged_mean == history.readings.mean()
    assert result.noise == pytest.approx(0.05, rel=0.35)
    assert 0.04 < result.model.error < 0.15
    assert result.coverage > 0.8
    assert not result.warnings


def test_a_log_in_which_the_setpoint_only_crept_is_warned_of(write_log, rng):
    valve = np.linspace(0, 1, 300)
    path = write_log(valve=valve, y=rng.normal(np.sin(3 * valve), 0.01))
    result = what_if(read_history(path, ["valve"], "y"), "paper")
    assert result.coverage < 0.7
    assert warned(result, "Poor coverage: only")
    assert warned(result, "does not show what the setpoints do")
    assert "WARNING: Poor coverage" in str(result)


def test_parameters_that_moved_together_are_warned_of(write_log, rng):
    valve = rng.random(200)
    path = write_log(valve=valve, rpm=2000 * valve + rng.normal(0, 9, 200), y=np.sin(3 * valve))
    result = what_if(read_history(path, ["valve", "rpm"], "y"), "paper", steps=60)
    assert warned(result, "'valve' and 'rpm' always moved together")
    assert warned(result, "Poor coverage")
    assert warned(result, "200 rows were played in 60 trials")


def test_repeats_of_a_setpoint_do_not_flatter_the_held_out_error(write_log, rng):
    # Each stay has a level of its own that nothing predicts, and twenty quiet rows.
    valve, level = np.repeat(rng.random(150), 20), np.repeat(rng.normal(0, 1, 150), 20)
    path = write_log(valve=valve, y=rng.normal(level, 0.01))
    result = what_if(read_history(path, ["valve"], "y"), "paper", steps=5)
    assert result.model.error > 0.6
    assert result.model.noise == pytest.approx(0.01, rel=0.1)


def test_exact_sweeps_give_an_exact_world_that_changes_in_steps(write_log):
    time, x = (grid.ravel() for grid in np.mgrid[0:3, 0:1:41j])
    path = write_log(time=time, x=x, cost=5 + (x - 0.2 - 0.25 * time) ** 2)
    result = what_if(read_history(path, ["x"], "cost", direction="minimize"), "search", steps=450)
    assert result.noise == 0
    assert result.strategies[0].changes == 2
    assert result.best.params["x"] == pytest.approx(0.7, abs=0.01)
    assert result.best.value == pytest.approx(5, abs=1e-3)
    assert result.strategies[0].mean < result.logged_mean


def test_guards_keep_the_answers_out_of_the_region_that_breached_them(write_log, rng):
    x = rng.random(300)
    history = read_history(write_log(x=x, y=x, temp=100 * x), ["x"], "y", guards=["temp < 60"])
    result = what_if(history, "paper")
    assert result.log.breaches == (x >= 0.6).sum()
    assert result.strategies[0].breaches > 0
    assert 0.5 < result.best_fixed.params["x"] < 0.62
    assert result.best.params["x"] < 0.62


def test_the_figures_do_not_depend_on_the_executor(drifting_log):
    history = read_history(drifting_log, ["valve", "rpm"], "output", direction="minimize")
    how = {"strategies": ["paper", "search"], "seeds": [3, 4], "steps": 40}
    result = what_if(history, **how)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        elsewhere = what_if(history, **how, record=True, executor=executor)
    assert elsewhere == result
    assert len(elsewhere.run.readings) == 40
    assert result.strategies[0].mean < result.strategies[1].mean
    assert result.strategies[0].standard_error > 0


def test_a_journal_in_use_is_a_log_too(tmp_path, rng):
    path, params = tmp_path / "pump.db", {"rpm": Param(900, 3000, step=10)}
    with Journal(
        path, Optimizer(params, direction="minimize", strategy="paper", seed=1)
    ) as journal:
        for step in range(120):
            rpm = float(rng.integers(90, 300) * 10)
            sensors = {"power": 2 + (rpm / 1000 - 2) ** 2, "flow": rpm / 1000}
            value = None if step == 7 else sensors["power"]
            journal.tell(journal.ask(), value, applied={"rpm": rpm}, sensors=sensors)
        history = read_history(path, table=TableFormat(time="step"))
        other = read_history(path, objective="power / flow")
        with pytest.raises(DataError, match="no sensor 'flwo'; did you mean 'flow'"):
            read_history(path, objective="flwo")
        journal.tell(journal.ask(), 1.0)
    assert (history.params, history.direction) == (params, "minimize")
    assert [(each.rows, each.first_line) for each in history.skipped] == [(1, 8)]
    krpm = other.setpoints[:, 0] / 1000
    assert other.readings == pytest.approx((2 + (krpm - 2) ** 2) / krpm)
    result = what_if(history)
    assert result.strategies[0].strategy == "paper"
    assert result.best_fixed.params["rpm"] == pytest.approx(2000, abs=60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": "lvie"}, "did you mean 'live'"),
        ({"strategies": []}, "at least one"),
        ({"seeds": -1}, "seed"),
        ({"steps": 0}, "steps"),
        ({"steps": 10**9}, "up to 10,000,000"),
        ({"noise": float("nan")}, "noise"),
    ],
)
def test_a_mistaken_argument_is_named(drifting_log, arguments, message):
    with pytest.raises(UsageError, match=message):
        what_if(read_history(drifting_log, ["valve"], "output"), **arguments)


def test_a_journals_choice_is_refused_as_a_setpoint_and_serves_as_context(tmp_path):
    path, params = tmp_path / "boiler.db", {"x": (0, 1), "source": Choice(["gas", "oil"])}
    with Journal(path, Optimizer(params, start={"x": 0.5, "source": "oil"}, seed=1)) as journal:
        sources = []
        for _ in range(150):
            trial = journal.ask()
            sources.append(trial.params["source"] == "oil")
            journal.tell(trial, sources[-1] - (trial.params["x"] - 0.3) ** 2)
    with pytest.raises(DataError, match=r"'source' is a choice.*--context"):
        read_history(path)
    assert read_history(path, ["x"], context=["source"]).context["source"].tolist() == sources


def test_an_objective_that_never_varied_is_refused(write_log, rng):
    with pytest.raises(DataError, match="'y' never varied"):
        what_if(read_history(write_log(x=rng.random(20), y=np.full(20, 0.1)), ["x"], "y"))
