import asyncio
import itertools
import math
import threading
import time

import pytest
from journals import (
    drive,
    drive_site,
    load_at,
    measure_site,
    new_optimizer,
    reading,
    site_optimizer,
)
from structlog.testing import capture_logs

from alspt_stream import ChangeDetected, DataError, LimitBreached, UsageError
from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.loops import ObjectiveError, Reading, run, run_async


def run_in_asyncio(optimizer, objective, **options):
    async def awaited(trial):
        return objective(trial)

    return asyncio.run(run_async(optimizer, awaited, **options))


@pytest.fixture(params=[run, run_in_asyncio])
def loop(request):
    return request.param


def test_a_loop_makes_the_trials_of_ask_and_tell(loop):
    optimizer, by_hand, events = new_optimizer(), new_optimizer(), []
    outcome = loop(optimizer, reading, trials=200, on_event=events.append)
    drive(by_hand, 200)
    assert optimizer.snapshot() == by_hand.snapshot()
    assert (outcome.reason, outcome.trials, outcome.failures) == ("trials", 200, 5)
    assert outcome.best == by_hand.best
    assert sum(isinstance(event, ChangeDetected) for event in events) == by_hand.changes == 1


def test_a_loop_resumes_from_its_journal_and_records_the_details(loop, tmp_path):
    def objective(trial):
        if trial.id == 4:
            raise OSError("bus error")
        return Reading(1.0, applied={"flow": 1.5}, unsafe=trial.id == 6, sensors={"temp": 61})

    for _ in range(2):
        with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
            loop(journal, objective, trials=3)
    with JournalReader(tmp_path / "pump.db") as reader:
        steps = list(reader.steps())
        [note] = [entry.data for entry in reader.entries() if entry.kind == "note"]
    assert [step.value for step in steps] == [1, 1, 1, None, 1, 1]
    assert (steps[5].unsafe, steps[5].setpoint["flow"], steps[5].sensors) == (
        True,
        1.5,
        {"temp": 61},
    )
    assert "bus error" in note["details"]["error"]


def site_reading(trial):
    return Reading(**measure_site(trial.params, trial.id))


def test_a_loop_with_context_and_limits_makes_the_trials_of_ask_and_tell(loop, tmp_path):
    by_hand = site_optimizer(strategy="live")
    drive_site(by_hand, 60)
    with Journal(tmp_path / "pump.db", site_optimizer(strategy="live")) as journal:
        for each in (journal, site_optimizer(strategy="live")):
            loop(each, site_reading, context=lambda o=each: load_at(o.evaluations), trials=60)
            assert each.snapshot() == by_hand.snapshot()


async def test_the_context_and_the_objective_may_run_in_an_executor():
    optimizer, by_hand = site_optimizer(), site_optimizer()
    drive_site(by_hand, 20)
    await run_async(
        optimizer,
        lambda trial: asyncio.to_thread(site_reading, trial),
        context=lambda: asyncio.to_thread(load_at, optimizer.evaluations),
        trials=20,
    )
    assert optimizer.snapshot() == by_hand.snapshot()


def test_a_fault_in_the_context_is_a_gap_until_it_keeps_coming(loop):
    optimizer, seen = site_optimizer(context=["load", "air"]), []
    script = iter([{"load": 1, "air": 1}, {"load": "off", "air": 2}, None, {"load": 3}])

    def objective(trial):
        seen.append(tuple(optimizer.context.values()))
        return 1.0

    with capture_logs() as logs, pytest.raises(ObjectiveError, match="context") as caught:
        loop(optimizer, objective, context=lambda: next(script, 0) or {}["air"], max_failures=3)
    assert seen == [(1, 1), (1, 2), (1, 2), (3, 2), (3, 2), (3, 2)]
    assert isinstance(caught.value.__cause__, KeyError)
    assert (len(logs), optimizer.pending) == (5, None)


async def test_a_context_that_takes_too_long_is_a_gap():
    context, optimizer = asyncio.Event().wait, site_optimizer()
    outcome = await run_async(optimizer, reading, context=context, trials=1, timeout=0.02)
    assert (outcome.trials, outcome.failures) == (1, 0)


@pytest.mark.parametrize(
    "result",
    [
        Reading("hot", outputs={"temp": 90}),
        Reading(1.0, outputs={"temp": 90, "tmep": 1}),
        Reading(1.0, outputs={"temp": 90}, context={"load": "off"}),
    ],
)
def test_an_output_past_its_limit_is_told_whatever_else_is_wrong(loop, result):
    events = []
    outcome = loop(site_optimizer(), lambda _: result, trials=1, on_event=events.append)
    assert (events[0].outputs, outcome.failures) == ({"temp": 90}, 1)


def test_the_deadline_ends_a_loop_even_in_a_long_interval(loop):
    began = time.monotonic()
    outcome = loop(new_optimizer(), reading, seconds=0.2, interval=600)
    assert (outcome.reason, outcome.trials <= 1) == ("seconds", True)
    assert 0.2 <= time.monotonic() - began < 60


def test_trials_keep_their_interval(loop):
    starts = [time.monotonic()]
    loop(new_optimizer(), lambda trial: starts.append(time.monotonic()), trials=4, interval=0.02)
    assert starts[-1] - starts[0] >= 0.06


def test_a_stop_lets_the_trial_finish(loop):
    stop = threading.Event() if loop is run else asyncio.Event()
    optimizer = new_optimizer()
    outcome = loop(optimizer, lambda trial: stop.set() if trial.id == 5 else 1.0, stop=stop)
    assert (outcome.reason, outcome.trials, optimizer.pending) == ("stop", 5, None)


def test_a_stop_from_another_thread_cuts_the_wait_short():
    stop = threading.Event()

    def objective(trial):
        threading.Timer(0.01, stop.set).start()
        return 1.0

    assert run(new_optimizer(), objective, stop=stop, interval=600, seconds=60).reason == "stop"


def test_an_objective_that_raises_is_a_logged_failed_reading(loop):
    with capture_logs() as logs:
        outcome = loop(new_optimizer(), lambda trial: 1 / (trial.id % 2), trials=8, max_failures=2)
    assert (outcome.trials, outcome.failures) == (8, 4)
    assert [line["trial"] for line in logs if "ZeroDivisionError" in line["cause"]] == [2, 4, 6, 8]


@pytest.mark.parametrize(
    ("objective", "cause", "words"),
    [
        (lambda trial: {}["power"], KeyError, "power"),
        (lambda trial: "unavailable", DataError, "not a number"),
        (lambda trial: math.nan, type(None), "no finite number"),
    ],
)
def test_repeated_failures_stop_the_run_with_the_cause(loop, objective, cause, words):
    optimizer = new_optimizer()
    with pytest.raises(ObjectiveError, match=f"3 failed readings in a row.*{words}") as caught:
        loop(optimizer, objective, trials=100, max_failures=3)
    assert isinstance(caught.value.__cause__, cause)
    assert optimizer.evaluations == 3
    assert loop(optimizer, objective, trials=20, max_failures=None).failures == 20


def test_a_breach_is_told_even_when_its_value_is_bad(loop):
    events = []
    loop(new_optimizer(), lambda _: Reading("hot", unsafe=True), trials=1, on_event=events.append)
    assert [type(event) for event in events] == [LimitBreached]


def test_ctrl_c_logs_the_setpoint_and_leaves_its_trial_pending():
    def objective(trial):
        raise KeyboardInterrupt

    optimizer = new_optimizer()
    with capture_logs() as logs, pytest.raises(KeyboardInterrupt):
        run(optimizer, objective)
    assert logs[0]["setpoint"] == optimizer.pending.params == {"flow": 1.0, "rpm": 1200}


async def test_cancelling_leaves_the_trial_pending():
    optimizer, entered = new_optimizer(), asyncio.Event()

    async def objective(trial):
        entered.set()
        await asyncio.Event().wait()

    task = asyncio.create_task(run_async(optimizer, objective))
    await entered.wait()
    task.cancel()
    with capture_logs() as logs, pytest.raises(asyncio.CancelledError):
        await task
    assert (optimizer.evaluations, optimizer.pending.id, logs[0]["trial"]) == (0, 1, 1)


async def test_a_reading_that_takes_too_long_has_failed():
    kinds = []

    async def objective(trial):
        return await asyncio.Event().wait() if trial.id == 2 else 1.0

    async def on_event(event):
        kinds.append(event.kind)

    outcome = await run_async(new_optimizer(), objective, trials=3, timeout=0.02, on_event=on_event)
    assert (outcome.trials, outcome.failures, kinds) == (3, 1, ["reading_failed"])


async def test_loops_that_never_wait_still_take_turns():
    order = []
    await asyncio.gather(
        *(run_async(new_optimizer(), lambda t: order.append(t.id), trials=3) for _ in range(2))
    )
    assert order == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    "options",
    [
        {"trials": -1},
        {"trials": 2.5},
        {"seconds": math.nan},
        {"interval": "1s"},
        {"interval": math.inf},
        {"max_failures": 0},
        {"stop": True},
        {"on_event": "print"},
        {"context": {"load": 1}},
        {"context": lambda trial: {}},
        {"context": lambda: {"undeclared": 1}},
    ],
)
def test_a_bad_option_is_named_before_any_trial(loop, options):
    optimizer = new_optimizer()
    with pytest.raises(UsageError, match=next(iter(options))):
        loop(optimizer, reading, **options)
    assert optimizer.pending is None


def test_the_wrong_kind_of_objective_is_not_taken_for_failed_readings():
    async def awaited(trial):
        return 1.0

    optimizer = new_optimizer()
    with pytest.raises(UsageError, match="run_async"):
        run(optimizer, awaited, trials=1)
    with pytest.raises(UsageError, match="context is async"):
        run(site_optimizer(), reading, context=lambda: awaited(None), trials=1)
    with pytest.raises(UsageError, match="function of one trial"):
        run(optimizer, lambda flow, rpm: 1.0, trials=1)
    assert optimizer.evaluations == 0


def test_usual_and_time_reach_the_optimizer_as_in_a_loop_by_hand(loop):
    by_hand, driven = (new_optimizer(baseline=0.5) for _ in range(2))
    for number in range(30):
        trial = by_hand.ask(usual={"flow": 1 + number / 10}, time=900 * number)
        by_hand.tell(trial, reading(trial), time=900 * number + 450)
    ticks = itertools.count(0, 450)
    loop(
        driven,
        reading,
        usual=lambda: {"flow": 1 + driven.evaluations / 10},
        time=lambda: next(ticks),
        trials=30,
    )
    assert driven.snapshot() == by_hand.snapshot()


def test_a_readings_own_time_comes_before_the_clock(loop, tmp_path):
    times = iter([None, 7.0])
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        loop(journal, lambda _: Reading(1.0, time=next(times)), time=lambda: 5, trials=2)
    with JournalReader(tmp_path / "pump.db") as reader:
        assert [step.time for step in reader.steps()] == [5, 7]


def test_a_fault_in_usual_is_a_gap_until_it_has_come_too_often(loop):
    optimizer = new_optimizer()
    given = iter([{"flow": 2}, {"flow": "high", "rpm": 1500}, {"flow": math.nan}])
    with pytest.raises(ObjectiveError, match="the usual setpoint kept failing"):
        loop(optimizer, reading, usual=lambda: next(given, None) or 1 / 0, max_failures=4)
    assert (optimizer.evaluations, optimizer.usual) == (4, {"flow": 2, "rpm": 1500})


@pytest.mark.parametrize(
    ("options", "error"),
    [({"time": 5}, UsageError), ({"usual": {}}, UsageError), ({"time": lambda: "noon"}, DataError)],
)
def test_a_bad_clock_or_usual_is_named_before_any_trial(loop, options, error):
    optimizer = new_optimizer()
    with pytest.raises(error, match=f"{next(iter(options))}: give"):
        loop(optimizer, reading, trials=1, **options)
    assert optimizer.pending is None
