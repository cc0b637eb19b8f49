import base64
import csv
import html
import math
import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from journals import alspt, crash_copy, drive, new_optimizer, reading, write_journal

from alspt_stream import Gain, Optimizer, Param, UsageError
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report import Curve, Run, RunRecorder, write_report
from alspt_stream.adapters.report._axes import Axis
from alspt_stream.adapters.report._schedule import schedule_of
from alspt_stream.adapters.report._shapes import CANVAS
from alspt_stream.adapters.report._thresholds import thresholds
from alspt_stream.adapters.report._words import number


def words(path):
    body = path.read_text(encoding="utf-8").split("<body>")[1].split("<script>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def heights(path, style):
    """From 0 to 1, the heights of the first path of that style."""
    drawing = re.search(rf'<path class="{style}" d="([^"]*)"', path.read_text(encoding="utf-8"))[1]
    return [1 - int(down) / CANVAS for _, down in re.findall(r"(\d+) (\d+)", drawing)]


def test_the_opening_sentences_say_what_happened(page, full_run):
    text = words(page(full_run))
    loss = np.nanmean(full_run.exact_values - full_run.true_values)
    assert "tuned flow and rpm to keep power low, over 400 readings in 6.7 hours." in text
    assert f"2 changes, the last at reading {full_run.changes[1] + 1}." in text
    assert float(re.search(r"missed it by ([\d.]+) on", text)[1]) == pytest.approx(loss, rel=0.01)
    assert "10 readings failed, and 1 reading (<1%) breached a limit." in text
    assert "Coverage is poor." in text


def test_a_journal_gives_the_same_run_as_a_recorder(tmp_path):
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        journal.remember(objective="power / flow")
        recorder = RunRecorder(journal)
        for step in range(200):
            trial, applied = journal.ask(), {"flow": 1.5} if step == 9 else None
            if step == 20:
                journal.notify_change()
            events = journal.tell(trial, reading(trial), applied=applied, unsafe=step == 3)
            recorder.add(trial, reading(trial), events, applied=applied)
    recorded, read = recorder.finish(), Run.from_journal(tmp_path / "pump.db")
    for field in ("setpoints", "readings", "best_values", "best_setpoints", "purposes", "changes"):
        np.testing.assert_array_equal(getattr(read, field), getattr(recorded, field))
    assert (read.changes[0], read.breaches, read.setpoints[9, 0]) == (20, [3], 1.5)
    assert (read.title, read.objective, read.optima) == ("pump", "power / flow", recorded.optima)


def test_restarts_commands_and_dropped_history_are_told(page, tmp_path):
    path = tmp_path / "pump.db"
    write_journal(path, 390, keep=40)
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 5)
        journal.note("command", command="pause")
        path = crash_copy(path, tmp_path / "crashed.db")
    write_journal(path, 5)
    run = Run.from_journal(path)
    assert (run.first_step, run.changes) == (351, [])
    assert [moment[:2] for moment in run.moments] == [
        (40, "Stopped"),
        (40, "Started again"),
        (45, "An operator asked for a pause"),
        (45, "Started again after a crash"),
        (50, "Stopped"),
    ]
    assert "no longer holds the first 350 readings" in words(page(run))


def test_a_long_run_is_thinned_and_keeps_its_extremes(page, bare_run):
    readings = np.random.default_rng(1).uniform(-1, 1, 200_000)
    best = np.zeros_like(readings)
    readings[77_777], readings[123_456], best[150_001] = 2.5, -2.5, -2.5
    path = page(bare_run(readings, best_values=best))
    assert path.stat().st_size < 300_000
    spread, line = heights(path, "range"), heights(path, "best")
    assert sum(height > 0.9 for height in spread) == sum(height < 0.1 for height in spread) == 1
    assert sum(height < 0.1 for height in line) == 1


@pytest.mark.parametrize("count", [60, 50_000])
def test_a_wild_reading_is_flagged_and_does_not_flatten_the_chart(page, bare_run, count):
    readings = np.linspace(0, 1, count)
    readings[count // 2] = 1e12
    path = page(bare_run(readings, best_values=np.linspace(0, 1, count)))
    assert "Marked at the edge: 1 value above the scale, to 1e+12." in words(path)
    assert np.ptp(heights(path, "best")) > 0.9


@pytest.mark.parametrize(
    ("seconds", "label"),
    [(0.001, "reading number"), (1, "08:01:00"), (60, "09:00"), (3600, "17 Jan"), (1e6, "2028-")],
)
def test_the_timeline_suits_the_length_of_the_run(page, bare_run, seconds, label):
    run = bare_run(np.ones(100), times=1_800_000_000 + seconds * np.arange(100))
    axis = re.search(r'class="x-ticks">.*?</figure>', page(run).read_text("utf-8"), re.DOTALL)[0]
    assert label in axis


def test_two_short_bursts_far_apart_are_drawn_by_reading(page, bare_run):
    times = 1_800_000_000 + np.r_[:100, 10**6 : 10**6 + 100]
    assert "reading number" in words(page(bare_run(np.ones(200), times=times)))


@pytest.mark.parametrize(
    ("readings", "sentence"),
    [
        ([], "No reading has been told yet."),
        ([0.0], "over 1 reading."),
        ([math.nan, math.inf], "Every reading failed"),
        ([1e308, -1e308] * 30, "No reading failed"),
    ],
)
def test_odd_runs_still_make_a_page(page, bare_run, readings, sentence):
    path = page(bare_run(readings, best_values=readings, true_values=readings))
    assert sentence in words(path)
    assert not re.search(r"\b(nan|inf)\b", path.read_text(encoding="utf-8"))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=30))
def test_any_values_get_a_scale_with_distinct_ticks(values):
    axis = Axis.around(np.array(values))
    ticks = axis.ticks()
    assert 2 <= len(ticks) == len({tick.label for tick in ticks}) <= 7
    assert all(0 <= tick.at <= 1 for tick in ticks)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (1500, "1,500"), (-2 / 3, "−0.6667"), (1e-9, "1e−09"), (123456.7, "123,457")],
)
def test_numbers_are_written_plainly(value, text):
    assert number(value) == text


def test_a_logarithmic_parameter_is_drawn_in_decades():
    ticks = Axis.of_param(Param(0.01, 100, log=True)).ticks()
    assert [tick.label for tick in ticks] == ["0.01", "0.1", "1", "10", "100"]
    assert [tick.at for tick in ticks] == pytest.approx([0, 0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize(
    "fields",
    [
        {"true_values": [1.0]},
        {"setpoints": np.zeros((400, 3))},
        {"times": ["noon"] * 400},
        {"changes": [400]},
        {"direction": "up"},
        {"purposes": ["probe"]},
        {"context": {"air": [1.0]}},
    ],
)
def test_a_field_that_does_not_fit_is_named(full_run, fields):
    with pytest.raises(UsageError, match=next(iter(fields))):
        replace(full_run, **fields)


def test_the_report_command_reads_a_journal_in_use(tmp_path):
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        drive(journal, 30)
        done = alspt("report", journal.path, "-o", tmp_path / "out.html", "--title", "Pump 7")
        with pytest.raises(UsageError, match="would be overwritten"):
            write_report(Run.from_journal(journal.path), journal.path)
    assert done.returncode == 0, done.stderr
    assert words(tmp_path / "out.html").startswith("Pump 7 minimize reading · strategy paper")


def test_an_unknown_time_zone_is_named(tmp_path):
    done = alspt("report", tmp_path / "pump.db", "--timezone", "Mars/Olympus")
    assert (done.returncode, "'Mars/Olympus' is not a known time zone" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("fields", "opening"),
    [
        ({"gain": Gain(2, 1.5, 2.5)}, "Against holding the start, the reading was 2 kW higher"),
        ({"gain": Gain(0.5, -1, 2)}, "No clear gain against holding the start: 0.5 kW"),
        ({"gain": Gain(-2, -3, -1)}, "Against holding the start, the reading was worse"),
        (
            {"gain": Gain(2, 1, 3), "gain_against": "the log", "logged_readings": [1] * 60},
            "Against the log, the reading would have been 2 kW higher",
        ),
        (
            {"purposes": ["observed"] * 60, "best_values": [8] * 60},
            "It only gave advice, so no gain was measured. It expected its advice to gain 3 kW",
        ),
        ({"gain_against": "the logged operation"}, "No gain against the logged operation can be"),
        ({"exact_values": [5] * 60, "start_values": [2] * 60}, "Against holding the start, it gai"),
        ({"purposes": ["baseline"] * 60}, "There are too few baseline readings"),
        ({}, "The gain against the start was not measured"),
    ],
)
def test_it_opens_with_what_can_be_said_of_the_gain(page, bare_run, fields, opening):
    falling = bare_run(np.linspace(9, 1, 60), units={"reading": "kW"}, **fields)
    text = words(page(falling))
    assert text.startswith(f"bare maximize reading {opening}")
    assert "tenth" not in text


def test_a_breach_is_not_also_a_failed_reading(page, bare_run):
    path = page(bare_run([1, math.nan, math.nan, 2], breaches=[1]))
    assert "1 reading failed, and 1 reading (25%) breached a limit." in words(path)
    assert len(heights(path, "failed short")) == 1


def test_holds_are_timed_and_told_in_plain_words(page, tmp_path, monkeypatch):
    clock = [1_800_000_000]
    monkeypatch.setattr("time.time_ns", lambda: clock[0] * 10**9)
    monkeypatch.setattr("time.time", lambda: clock[0])
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        journal.remember(guards=["temp < 80"], units={"rpm": "1/min", "temp": "°C"})
        drive(journal, 5)
        journal.tell(journal.ask(), None, unsafe=True, sensors={"temp": 95})
        for rpm in (1000, 900):
            journal.notify_setpoint({"flow": 1, "rpm": rpm})
        journal.note("holding", reason="guard", detail="temp < 80 is false: temp = 95")
        clock[0] += 600
        journal.note("paused", reason="operator", detail="send resume to go on")
        clock[0] += 3 * 3600
        journal.note("running")
        drive(journal, 5)
    path = page(Run.from_journal(tmp_path / "pump.db"))
    text = words(path)
    assert "It spent 10 minutes holding and 3 hours paused" in text
    assert "Holding, because the guard temp < 80 was broken (temp = 95)" in text
    assert "temp was 95 °C, over its guard of 80" in text
    assert re.findall("The plant was set to .*?/min", text) == [
        "The plant was set to flow = 1 and rpm = 900 1/min"
    ]
    assert "reason" not in text
    assert heights(path, "rest")


def test_no_line_is_drawn_across_a_stop(page, bare_run):
    times = 1_800_000_000 + np.r_[:50, 100:150]
    run = bare_run(np.ones(100), best_values=np.arange(100), times=times)
    for rests, stretches in (([], 1), ([("stopped", times[49], times[50])], 2)):
        text = page(replace(run, rests=rests)).read_text("utf-8")
        assert re.search(r'<path class="best" d="([^"]*)"', text)[1].count("M") == stretches


def test_setpoints_from_before_a_bound_was_lowered_are_still_drawn(page, bare_run):
    path = page(bare_run(np.ones(50), params={"x": Param(0, 0.6)}))
    assert "allowed from 0 to 0.6" in words(path)
    assert "above the scale" not in words(path)


def test_times_are_local_and_ticks_stay_round_when_the_clocks_change(page, bare_run):
    saturday_noon = 1_806_145_200  # 27 March 2027 in Madrid, the day before summer time
    times = saturday_noon + 1800 * np.arange(97)
    path = page(bare_run(np.ones(97), times=times, timezone=ZoneInfo("Europe/Madrid")))
    assert "2027-03-27 12:00:00 to 2027-03-29 13:00:00 CET/CEST" in words(path)
    ticks = re.findall(r'left:([\d.]+)%">([^<]+)', path.read_text("utf-8"))[:5]
    assert [label for _, label in ticks] == ["12:00", "28 Mar", "12:00", "29 Mar", "12:00"]
    assert [float(at) * 0.48 for at, _ in ticks] == pytest.approx([0, 12, 23, 35, 47], abs=0.01)


@pytest.mark.parametrize(
    ("guard", "levels"),
    [
        ("temp < 80", [(80, True)]),
        ("80 >= `temp`", [(80, True)]),
        ("-5 <= temp < 1e2 and flow > 2", [(-5, False), (100, True)]),
        ("temp < 80 or flow > 2", []),
        ("temp - inlet < 10", []),
        ("temp < inlet", []),
    ],
)
def test_only_a_guard_that_bounds_a_sensor_is_drawn_as_a_line(bare_run, guard, levels):
    assert [each[1:] for each in thresholds(bare_run([1], guards=[guard]), "temp")] == levels


def test_a_sensor_is_drawn_against_its_limit(page, bare_run):
    room = np.r_[np.linspace(21, 22, 58), 19.5, 19.8]
    fields = {"sensors": {"room": room}, "limits": {"room": (20, None)}, "breaches": [58, 59]}
    path = page(bare_run(np.ones(60), units={"room": "°C"}, **fields))
    (limit,), outside = heights(path, "limit"), heights(path, "past")
    assert len(outside) == 2
    assert max(outside) < limit
    assert "limit: at least 20 °C" in words(path)
    assert "2 breaches, the last at x = 1: room was 19.8 °C, under its limit" in words(path)


def test_a_what_if_draws_the_logged_operation(page, bare_run):
    run = bare_run(np.ones(9), logged_readings=np.arange(9), logged_setpoints=np.ones((9, 1)))
    assert page(run).read_text("utf-8").count('<path class="logged-operation"') == 2


def test_the_schedule_is_what_the_optimizer_recommends(page, bare_run):
    optimizer = Optimizer({"x": (0, 1)}, context=["=air", "sun", "stuck"], start={"x": 0.5}, seed=1)
    recorder, rng = RunRecorder(optimizer), np.random.default_rng(1)
    for _ in range(150):
        air, sun = rng.uniform(0, 1, 2)
        trial = optimizer.ask(context={"=air": air, "sun": sun, "stuck": 3})
        value = -((trial.params["x"] - air) ** 2)
        recorder.add(trial, value, optimizer.tell(trial, value))
    run = recorder.finish()
    link = re.search(r'base64,([^"]+)" download', page(run).read_text("utf-8"))[1]
    header, *rows = csv.reader(base64.b64decode(link).decode().splitlines())
    assert header == ["varied", "'=air", "sun", "stuck", "x", "expected_reading"]
    assert {row[0] for row in rows} == {"'=air", "sun"}
    for _, air, sun, stuck, x, _ in rows:
        best = optimizer.recommend({"=air": float(air), "sun": float(sun), "stuck": float(stuck)})
        assert best.params["x"] == pytest.approx(float(x), abs=1e-3)
    assert schedule_of(optimizer, {"sun": np.full(3, np.nan)}) == []


def test_history_is_counted_and_only_observed_readings_are_drawn(page, tmp_path):
    with Journal(tmp_path / "pump.db", new_optimizer(context=["air"])) as journal:
        place = {"flow": 1, "rpm": 1200}
        journal.learn_history([(place, 5.0, {"air": 1})] * 30, source="/home/plant/winter.csv")
        for air in range(4):
            journal.learn(place, 6.0, context={"air": air})
    run = Run.from_journal(tmp_path / "pump.db")
    assert (list(run.readings), list(run.context["air"])) == ([6] * 4, [0, 1, 2, 3])
    assert "Learnt from 30 readings of history in winter.csv" in words(page(run))
    assert "This run advised on flow and rpm" in words(page(run))
    with Journal(tmp_path / "pump.db", new_optimizer(context=["air"])) as journal:
        drive(journal, 6)
    text = words(page(Run.from_journal(tmp_path / "pump.db")))
    assert "over 10 readings" in text
    assert "For 4 of them it only watched and advised." in text


def test_the_schedules_file_has_the_loops_name_its_units_and_round_numbers(page, bare_run):
    at, units = np.array([-5.0]), {"air": "°C", "x": "bar", "reading": "kW"}
    curve = Curve(
        condition="air", at=at, others={}, setpoints=np.array([[0.43219876]]), values=at / -3
    )
    run = bare_run([1], title="boiler 2", context={"air": at}, schedule=[curve], units=units)
    link, name = re.search(
        r'base64,([^"]+)" download="(.*?)"', page(run).read_text("utf-8")
    ).groups()
    assert name == "boiler-2-schedule.csv"
    assert base64.b64decode(link).decode("utf-8-sig").splitlines() == [
        "varied,air (°C),x (bar),expected_reading (kW)",
        "air,-5.0,0.432,1.667",
    ]


def test_a_run_against_the_usual_setpoint_never_speaks_of_the_start(page, bare_run):
    fields = {"start_values": np.zeros(9), "purposes": ["baseline"] * 9, "response_time": 9000}
    text = words(
        page(bare_run(np.ones(9), gain_against="the usual setpoint", timed=True, **fields))
    )
    assert "start" not in text
    assert "A step takes about 2.5 hours to show 95% of its effect." in text
