"""What-ifs on logs whose setpoints followed the conditions, against the true saving."""

from pathlib import Path

import numpy as np
import pytest

from alspt_stream import AlsptError, Optimizer, Param, Rule
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.replay import TableFormat, read_history, what_if
from alspt_stream.adapters.replay._confounders import confounders
from alspt_stream.adapters.replay._limits import parse_limits
from alspt_stream.adapters.replay._support import Support
from alspt_stream.simulators import make_simulator

FAN = Path(__file__).with_name("files") / "fan_follows_load.csv"
ROWS = 400


def daily_load(rng):
    return 1 + 0.4 * np.sin(np.arange(ROWS) / 7) + np.cumsum(rng.normal(0, 0.01, ROWS))


def power(fan, load):
    """The best fan is 0.1 below the operator's curve, which is half the load."""
    return 100 * load + 200 * (fan - load / 2 + 0.1) ** 2


def history_of(path, **more):
    return read_history(path, ["fan"], "power", direction="minimize", **more)


def test_a_fan_that_follows_the_load_saves_next_to_nothing():
    result = what_if(history_of(FAN, context=["load", "wet_bulb"]), steps=300)
    # No policy can save more than 1.5 kW here.
    assert -3 < result.saving.low < result.saving.high < 3
    assert 0 < result.best_schedule.saving.value < 1.5
    assert result.saving.value == pytest.approx(result.logged_mean - result.strategies[0].mean)
    assert not result.confounders


def test_without_context_the_load_is_named_and_the_claim_withheld():
    result = what_if(history_of(FAN), "paper", steps=20, record=True)
    assert result.confounders == ("load",)
    assert result.saving is result.run.gain is result.to_dict()["saving"] is None
    assert '--context "load"' in result.warnings[0]
    assert "better" not in str(result)
    assert confounders(history_of(FAN, context=["wet_bulb"])) == ("load",)
    assert confounders(history_of(FAN, ignore=["load"])) == ()


@pytest.mark.parametrize(("site", "seed"), [("heat-pump", 3), ("williams-otto", 4)])
def test_the_saving_is_that_on_the_site_itself(write_log, site, seed):
    world, rng, rows = make_simulator(site, seed=seed), np.random.default_rng(seed), []
    (low, high), start = np.transpose([*world.bounds.values()]), [*world.start.values()]
    name = world.context_names[0]
    middle, span = {"air": (0, -40), "feed_a": (1.8, 3)}[name]
    for _ in range(ROWS):
        offset = (world.context[name] - middle) / span + rng.normal(0, 0.06, 2)
        x = np.clip(start + offset * (high - low), low, high)
        seen = world.measure(x)
        rows.append(dict(zip(world.bounds, x, strict=True)) | seen.context | seen.outputs)
        rows[-1]["y"] = seen.value
    path = write_log(**{name: [row[name] for row in rows] for name in rows[0]})
    blind = read_history(path, [*world.bounds], "y", direction=world.direction)
    history = read_history(
        path, [*world.bounds], "y", direction=world.direction, context=world.context_names
    )

    result = what_if(history, "paper", record=True)

    world, gains = make_simulator(site, seed=seed), []
    for logged, tried in zip(history.setpoints, result.run.setpoints, strict=True):
        gains.append(history.sign * (world.value(tried) - world.value(logged)))
        world.read(logged)
    assert result.saving.low < np.mean(gains) < result.saving.high
    assert result.saving.high - result.saving.low < 0.1 * np.std(gains) + 0.2 * abs(np.mean(gains))
    assert name in confounders(blind)


def test_trials_keep_to_what_was_tried_and_the_schedule_to_its_limit(write_log):
    rng = np.random.default_rng(0)
    load = daily_load(rng)
    fan = load / 2 + rng.uniform(-0.06, 0.06, ROWS)
    room = rng.normal(20 + 10 * (fan - load / 2 + 0.02), 0.01)
    path = write_log(fan=fan, load=load, room=room, power=rng.normal(power(fan, load), 0.1))
    free = what_if(history_of(path, context=["load"]), "paper", record=True)
    assert np.abs(free.run.setpoints[:, 0] - load / 2).max() < 0.075
    assert free.run.logged_setpoints[:, 0] == pytest.approx(fan)
    assert free.strategies[0].clipped > 0.2
    assert "best fixed" not in str(free)

    def saving_at(offset):
        return np.mean(power(fan, load) - power(load / 2 + offset, load))

    limited = history_of(path, context=["load"], limits={"room": (20, None)})
    kept = what_if(limited, "paper", steps=20)
    assert free.best_schedule.saving.value == pytest.approx(saving_at(-0.054), rel=0.1)
    assert kept.best_schedule.saving.value == pytest.approx(saving_at(-0.02), rel=0.15)
    assert kept.log.breaches == (room < 20).sum()


def test_a_curve_that_was_never_left_shows_no_saving(write_log):
    rng = np.random.default_rng(1)
    load = daily_load(rng)
    path = write_log(fan=load / 2, load=load, power=rng.normal(power(load / 2, load), 0.5))
    result = what_if(history_of(path, context=["load"], bounds={"fan": (0, 1)}), "paper", steps=50)
    assert result.saving.low < 0 < result.saving.high < 0.5
    assert any("leave their usual curve" in warning for warning in result.warnings)
    assert confounders(history_of(path)) == ("load",)


def test_a_limit_needs_no_context(write_log):
    x = np.random.default_rng(0).random(200)
    history = read_history(write_log(x=x, y=x, t=100 * x), ["x"], "y", limits={"t": (None, 60)})
    result = what_if(history, "paper", steps=60)
    assert 0.5 < result.best_fixed.params["x"] < 0.61
    assert result.strategies[0].breaches > 0


@pytest.mark.parametrize("seed", range(3))
def test_causes_are_named_and_results_and_bystanders_are_not(write_log, seed):
    rng = np.random.default_rng(seed)

    def named(fan, load):
        reading = rng.normal(power(fan, load), 1)
        others = {
            "record": np.arange(ROWS),
            "read_back": rng.normal(fan, 0.005),
            "room": rng.normal(20 + 9 * fan - load, 0.05),
            "cost": 0.3 * reading,
            "pressure": np.cumsum(rng.normal(0, 1, ROWS)),
            "spare": np.zeros(ROWS),
        }
        return confounders(history_of(write_log(fan=fan, power=reading, **others, load=load)))

    load, batches = daily_load(rng), rng.uniform(0.6, 1.4, ROWS)
    assert named(rng.normal(load / 2, 0.05), load) == ("load",)
    assert named(np.repeat(load[::8] / 2, 8), load)[0] == "load"
    assert named(np.where(load > 1, 0.8, 0.4), load)[0] == "load"
    assert "load" in named(rng.normal(batches / 2, 0.05), batches)
    assert named(rng.uniform(0.2, 0.8, ROWS), load) == ()


def test_a_cause_is_found_in_a_long_table_and_far_into_a_long_log(tmp_path, monkeypatch):
    monkeypatch.setattr("alspt_stream.adapters.tables._cells._WHOLE", 100)
    monkeypatch.setattr("alspt_stream.adapters.tables._cells._STRETCH", 50)
    header, *rows = (line.split(",") for line in FAN.read_text().splitlines())
    lines = [f"{row[0]},{n},{v}" for row in rows for n, v in zip(header[1:], row[1:], strict=True)]
    (tmp_path / "long").write_text("\n".join(["time,name,value", *lines]))
    for path in (FAN, tmp_path / "long"):
        history = history_of(path)
        kept = np.isfinite(history.others["load"])
        assert 200 < kept.sum() < 600
        assert history.others["load"][kept].tolist() == [
            float(rows[n][2]) for n in kept.nonzero()[0]
        ]
        assert confounders(history) == ("load",)


def test_a_journal_brings_its_context_limits_history_and_edits(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "fan.db"
    loads = iter(daily_load(rng))

    def reading(fan, load):
        return {"context": {"load": load}, "outputs": {"`a b` - c": fan}}

    optimizer = Optimizer(
        {"fan": (0, 1), "pump": (0, 1)},
        direction="minimize",
        strategy="paper",
        context=["load"],
        limits={"`a b` - c": (0.1, None)},
        seed=1,
    )
    with Journal(path, optimizer) as journal:
        for step in range(90):
            load = next(loads)
            x = {"fan": rng.normal(load / 2, 0.05), "pump": rng.random()}
            value, seen = power(x["fan"], load), reading(x["fan"], load)
            if step < 30:
                journal.learn_history([{"params": x, "value": value, "time": 1e9 + step, **seen}])
            elif step < 60:
                journal.learn(x, value, **seen)
            else:
                journal.tell(journal.ask(seen["context"]), value, applied=x, **seen)
        journal.update({"fan": Param(0.1, 0.9)}, rules=[Rule({"fan": 1, "pump": -1}, low=0)])
    history = read_history(path, table=TableFormat(time="step"))
    assert history.time.tolist() == list(range(1, 91))
    assert history.readings == pytest.approx(
        power(history.setpoints[:, 0], history.context["load"])
    )
    assert history.outputs["`a b` - c"].tolist() == history.setpoints[:, 0].tolist()
    assert (history.params["fan"], history.limits) == (Param(0.1, 0.9), optimizer.limits)
    fan, pump = what_if(history, record=True).run.setpoints.T
    assert (fan >= pump - 1e-12).all()
    assert confounders(read_history(path, context=[])) == ("load",)


def test_parameters_that_moved_together_stay_together():
    rng = np.random.default_rng(0)
    context, both = rng.random((500, 1)), rng.uniform(-0.2, 0.2, (500, 1))
    regions = Support(np.tile(0.3 + 0.4 * context + both, 2), context)
    clipped = regions.at(np.arange(5)).clip(np.tile([[0.9, 0.3]], (5, 1, 1)))[:, 0]
    assert clipped[:, 0] == pytest.approx(clipped[:, 1])


def test_limits_are_read_as_they_are_typed():
    typed = ["room >= 20", "24>room", "-1 <= a - b < 8", "`x<y` ≤ 1e3", "5 >= T (°C) >= 2", ""]
    assert parse_limits(typed) == {
        "room": (20, 24),
        "a - b": (-1, 8),
        "x<y": (None, 1000),
        "T (°C)": (2, 5),
    }
    for text in ("room", "room = 20", "room >= air", "1 < 2", ">= 20", "room >= nan"):
        with pytest.raises(AlsptError, match="compare an output with a number"):
            parse_limits([text])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"context": ["lode"]}, "no column 'lode'. Did you mean 'load'"),
        ({"context": ["load", "load"]}, "context: name each column once"),
        ({"context": ["fan"]}, "'fan' is also a setpoint"),
        ({"context": ["power"]}, "'power' is also"),
        ({"context": list("abcdefghijklmnopq")}, "at most 16"),
        ({"limits": {"fan": (0, 1)}}, "--bounds"),
        ({"limits": {"load": (2, 1)}}, "low end of 'load'"),
        ({"limits": {"load": "high"}}, "give 'load' a pair"),
        ({"limits": {"load": (None, None)}}, "give 'load' a low or a high end"),
        ({"limits": {"room": (20, None)}}, "no column 'room'"),
        ({"ignore": ["lode"]}, "did you mean 'load'"),
        ({"valid": {"powr": (0, 1)}}, "did you mean 'power'"),
    ],
)
def test_a_mistaken_argument_is_named(arguments, message):
    with pytest.raises(AlsptError, match=message):
        history_of(FAN, **arguments)
