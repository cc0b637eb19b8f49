import json
import re
import runpy
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from alspt_stream import AlsptError, Optimizer
from alspt_stream.adapters._cli.main import build_app
from alspt_stream.adapters.journal import Journal
from alspt_stream.simulators import make_simulator

ROOT = Path(__file__).parents[3]
TAPE = ROOT / "tests" / "fixtures" / "tape-v1.jsonl"
WHAT_IF = ["--params", "valve,rpm", "--objective", "output"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The command line would leave the log pointing at this test's standard error.
    monkeypatch.setattr("alspt_stream.adapters._cli.main.configure_logging", lambda **_: None)


def alspt(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def bests():
    """Writes loop.db, and gives the best value after each of its readings."""
    values = []
    with Journal("loop.db", Optimizer({"x": (0, 1)}, strategy="paper", seed=1)) as journal:
        for _ in range(30):
            trial = journal.ask()
            journal.tell(trial, -((trial.params["x"] - 0.3) ** 2))
            values.append(journal.best.value)
    return values


def test_a_recorded_tape_replays_with_the_simulators_own_measures():
    name = "moving-peaks:peaks=3,dimensions=2,period=100"
    alspt("record", "a.tape", "--simulator", name, "--seed", 5, "--steps", 250)
    result = alspt(
        "replay", "a.tape", "--strategy", "paper", "--seed", 2, "--json", "--report", "a.html"
    )
    world = make_simulator(name, seed=5)
    optimizer = Optimizer(world.bounds, strategy="paper", seed=2)
    for _ in range(300):
        trial = optimizer.ask()
        optimizer.tell(trial, world.read(trial.x))
    data = json.loads(result.stdout)
    assert data["strategies"][0]["measures"] == asdict(world.measures())
    assert data["best"]["params"] == optimizer.best.params
    assert "true optimum" in Path("a.html").read_text(encoding="utf-8")


def test_a_tape_of_a_site_gives_the_strategy_its_context_and_limits():
    alspt("record", "a.tape", "--simulator", "heat-pump", "--seed", 5, "--steps", 60)
    data = json.loads(alspt("replay", "a.tape", "--json", "--report", "a.html").stdout)
    world = make_simulator("heat-pump", seed=5)
    sensors = {"context": world.context_names, "limits": world.limits}
    optimizer = Optimizer(world.bounds, direction="minimize", start=world.start, seed=0, **sensors)
    for _ in range(60):
        trial = optimizer.ask(world.context)
        seen = world.measure(trial.x)
        optimizer.tell(trial, seen.value, context=seen.context, outputs=seen.outputs)
    assert data["strategies"][0]["measures"] == pytest.approx(asdict(world.measures()))
    assert "breach rate" in alspt("replay", "a.tape", "--strategy", "paper").stdout


def test_context_limits_and_valid_ranges_reach_the_what_if(write_log):
    x, air = np.random.default_rng(0).random((2, 60))
    path = write_log(x=x, air=air, room=20 + x, y=np.append(x + air, -9)[1:])
    asked = ["--params", "x", "--objective", "y", "--context", "air", "--limit", "room >= 20.2"]
    result = alspt("replay", path, *asked, "--valid", "y=0:", "--json", "--report", "a.html")
    data = json.loads(result.stdout)
    assert (data["context"], data["limits"]) == (["air"], {"room": [20.2, None]})
    assert data["log"]["skipped"][0]["reason"] == "'y' is outside its valid range"
    assert data["saving"]["low"] < data["saving"]["value"] < data["saving"]["high"]
    assert "logged operation" in Path("a.html").read_text(encoding="utf-8")


def test_the_saving_is_given_in_percent_and_in_kilowatt_hours(write_log):
    x = np.random.default_rng(0).random(120)
    path = write_log(x=x, power=1000 + 2000 * (x - 0.5) ** 2)
    asked = [
        path,
        "--params",
        "x",
        "--objective",
        "power",
        "--direction",
        "minimize",
        "--unit",
        "W",
    ]
    saving = json.loads(alspt("replay", *asked, "--json").stdout)["saving"]
    assert saving["share"] == pytest.approx(1 / 7, abs=0.03)
    assert saving["total"] == pytest.approx(2 * saving["value"])
    words = f"{saving['share']:.0%} lower, and {saving['total'] / 1000:.2f} kWh less in all"
    assert words in " ".join(alspt("replay", *asked, "--report", "a.html").stdout.split())
    page = re.sub("<.*?>", "", Path("a.html").read_text(encoding="utf-8"))
    assert words in " ".join(page.split())


@pytest.mark.parametrize("command", ["replay", "record"])
def test_the_help_shows_no_python_types(command):
    text = alspt(command, "--help").stdout
    assert "--seed" in text
    assert "str" not in re.findall(r"\w+", text)


def test_a_tape_is_not_recorded_over_unless_forced():
    Path("a.tape").write_text("precious")
    with pytest.raises(AlsptError, match="--force"):
        alspt("record", "a.tape", "--steps", 3)
    assert "3 environments of reactor" in alspt("record", "a.tape", "--steps", 3, "--force").stdout


def test_the_first_releases_tape_replays():
    text = alspt(
        "replay", TAPE, "--strategy", "paper,live:noise=1,exploration=0", "--runs", 2
    ).stdout
    assert "30 readings of moving-peaks, ranked by offline error" in text
    assert text.count("+/-") == 2
    assert "exploration=0" in text


def test_a_what_if_gives_json_a_page_and_loud_warnings_and_leaves_its_input(drifting_log):
    before = drifting_log.read_bytes(), drifting_log.stat().st_mtime_ns
    wide = ["--bounds", "rpm=0:20000", "--strategy", "paper", "--steps", 200]
    result = alspt("replay", drifting_log, *WHAT_IF, *wide, "--json", "--report", "a.html")
    data = json.loads(result.stdout)
    assert set(data["best"]["params"]) == {"valve", "rpm"}
    assert isinstance(data["best"]["value"], float)
    assert data["bounds"]["rpm"] == [0, 20000]
    assert data["warnings"][0] in result.stderr
    assert "Poor coverage" in Path("a.html").read_text(encoding="utf-8")
    assert (drifting_log.read_bytes(), drifting_log.stat().st_mtime_ns) == before
    assert sorted(path.name for path in Path().iterdir()) == ["a.html", "log.csv"]


def test_a_dask_cluster_gives_the_figures_of_one_core(drifting_log):
    sweep = ["--strategy", "paper,search", "--runs", 2, "--steps", 20, "--json"]
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    quiet = {"processes": False, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **quiet, **loopback) as cluster:
        for source in ([TAPE], [drifting_log, *WHAT_IF]):
            far = alspt("replay", *source, *sweep, "--dask", cluster.scheduler_address)
            assert far.stdout == alspt("replay", *source, *sweep).stdout
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 8


def test_a_journal_verifies_and_shows_its_state_at_a_step(bests):
    result = alspt("replay", "loop.db", "--verify", "--until", 12, "--json", "--report", "a.html")
    data = json.loads(result.stdout)
    assert (result.exit_code, data["ok"], data["evaluations"]) == (0, True, 12)
    assert data["best"]["value"] == bests[11] != bests[-1]
    assert Optimizer.restore(data["snapshot"]).evaluations == 12
    assert Path("a.html").exists()
    assert "Readings: 5" in alspt("replay", "loop.db", "--until", 5).stdout


def test_an_altered_journal_fails_its_audit(bests):
    with closing(sqlite3.connect("loop.db")) as database, database:
        altered = database.execute(
            "UPDATE entries SET data = json_set(data, '$.value', 9) WHERE kind='tell' AND trial=7"
        )
        assert altered.rowcount == 1
    result = alspt("replay", "loop.db", "--verify", "--json")
    assert (result.exit_code, json.loads(result.stdout)["trial"]) == (1, 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.csv"], "does not exist"),
        (["."], "folder"),
        (["log.csv"], "--params"),
        (["log.csv", "--verify"], "--verify is for an audit of a journal, and not for a table"),
        (["log.csv", *WHAT_IF, "--report", "log.csv"], "would overwrite"),
        (["log.csv", *WHAT_IF, "--report", "no/a.html"], "folder that exists"),
        (["log.csv", *WHAT_IF, "--bounds", "rpm=900-3000"], "900:3000"),
        (["log.csv", *WHAT_IF, "--column", "output"], "power=sensor"),
        (["log.csv", *WHAT_IF, "--valid", "output=0"], "900:3000"),
        (["log.csv", *WHAT_IF, "--sheet", "Log"], "--sheet is for a workbook"),
        ([TAPE, "--context", "air"], "not for a tape"),
        ([TAPE, "--objective", "y"], "not for a tape"),
        ([TAPE, "--steps", 31], "lasts 30 readings"),
    ],
)
def test_a_mistaken_command_is_refused_with_the_mend(drifting_log, arguments, message):
    with pytest.raises(AlsptError, match=message):
        alspt("replay", *arguments)


def test_the_solar_example_records_a_day_and_tracks_it(capsys):
    example = runpy.run_path(str(ROOT / "examples" / "solar.py"), run_name="__main__")
    result, ceiling = example["result"], example["ceiling"]
    assert "best fixed setpoint" in capsys.readouterr().out
    assert not result.warnings
    assert result.logged_mean < result.best_fixed.mean < ceiling
    assert 0.9 * ceiling < result.strategies[0].mean < 1.01 * ceiling
