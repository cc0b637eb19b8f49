"""How long the supervisor waits, and what it makes of a read-back that is late or restless."""

import itertools

import pytest

from alspt_stream.adapters.service._supervisor import actions as act


@pytest.mark.parametrize("swing", [20, 90])
def test_a_read_back_that_never_stands_still_starves_no_trial(script, swing):
    pump = script(readback={}, settle=3)
    pump.propose, offsets = lambda: {"rpm": 1500}, itertools.cycle([0, swing])
    pump.streams["rpm"] = lambda: 1500 + next(offsets)
    pump.wait(60)
    told = [each.applied["rpm"] for each in pump.did(act.Tell) if each.value is not None]
    assert len(told) >= 3
    assert told == pytest.approx([1500 + swing / 2] * len(told), abs=swing / 6)


def test_a_steady_read_back_is_read_after_one_settling(script):
    pump = script(readback={}, settle=5)
    pump.wait(30)
    assert gaps(pump.times("set/rpm"))[1:] == pytest.approx([5.25] * 4, abs=0.25)


def test_a_stop_walks_to_the_best_although_writes_are_counted(script):
    pump = script(readback={}, on_stop="best", best=1700, writes_per_day=86400 // 4)
    pump.propose = lambda: {"rpm": 1500}
    pump.wait(2)
    assert (pump.stop(), pump.writes) == (None, [1600, 1700])


def test_the_steps_of_a_walk_keep_their_pace(script):
    pump = script(readback={}, on_stop="best", best=1800, min_interval=6)
    pump.propose = lambda: {"rpm": 1500}
    pump.wait(8)
    assert (pump.stop(), gaps(pump.times("set/rpm"))[-2:]) == (None, pytest.approx([6, 6]))


def test_a_stop_names_the_link_that_never_acknowledged(script):
    pump = script()
    pump.wait(2)
    pump.acknowledges = False
    assert pump.stop().startswith("the broker never took the last setpoint")


@pytest.mark.parametrize("readback", [{}, None])
def test_a_stop_ends_as_soon_as_the_safe_setpoint_is_confirmed(script, readback):
    pump = script(readback=readback)
    pump.wait(2)
    pump.send("stop")
    pump.wait(0.5)
    assert pump.did(act.Finished) == [act.Finished(None)]


@pytest.mark.parametrize(("best", "ends_at"), [(1800, 1800), (2000, 1000)])
def test_a_stop_walks_only_as_far_as_it_can_in_half_a_minute(script, best, ends_at):
    pump = script(readback={}, on_stop="best", best=best, min_interval=10)
    pump.propose = lambda: {"rpm": 1500}
    pump.wait(12)
    assert (pump.stop(), pump.speed) == (None, ends_at)


def test_a_delivered_safe_setpoint_is_repeated_only_while_a_guard_stays_false(script):
    pump = script(on_pause="safe")
    pump.wait(2)
    pump.command(paused=True)
    assert pump.wait(60) == []
    pump.temp = 95
    assert len(pump.wait(60)) > 3


def test_no_reading_counts_at_a_setpoint_that_a_mute_read_back_has_not_shown(script):
    pump = script(readback={})
    pump.wait(2.1)
    del pump.streams["rpm"]
    shown, before = pump.speed, len(pump.did(act.Tell))
    pump.wait(60)
    assert {each.value for each in pump.did(act.Tell)[before:]} == {shown}
    details = [each.detail for each in pump.did(act.Enter)]
    assert any(each.endswith("check where it is read, or raise its timeout") for each in details)


def test_without_a_read_back_a_breach_is_blamed_on_a_write_that_is_acknowledged_at_once(script):
    pump = script(settle=5)
    pump.wait(4)
    pump.acknowledges = False
    pump.wait(2)
    suspect = pump.writes[-1]
    pump.say("temp", 95)
    pump.send("acknowledged", pump.did(act.Write)[-1].ticket, delivered=True)
    assert pump.blamed == [suspect]


def test_a_trial_fails_if_the_read_back_turns_absurd_after_its_write(script):
    pump = script(readback={})
    pump.wait(2.1)
    pump.streams = {**pump.streams, "rpm": lambda: None}
    pump.wait(0.5)
    before, pump.streams["rpm"] = len(pump.did(act.Tell)), lambda: 65535
    pump.wait(5)
    assert [each.value for each in pump.did(act.Tell)[before:]] == [None]


def gaps(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def test_repeats_of_the_safe_setpoint_double_up_to_the_timeout_and_then_grow_rarer(script):
    pump = script(readback={})
    pump.wait(2.1)
    pump.is_deaf, pump.temp, before = True, 95, len(pump.writes)
    pump.wait(60)
    times = pump.times("set/rpm")[before:]
    assert gaps(times)[:7] == pytest.approx([1, 2, 3, 3, 3, 3, 3.5])
    assert gaps(times)[-1] == pytest.approx((times[-2] - times[1]) / 4)


def test_records_of_a_rest_grow_rarer_and_a_new_breach_is_recorded_at_once(script):
    pump, temperatures = script(readback={}), itertools.count(1)
    pump.wait(2.1)
    pump.streams["temp"] = lambda: pump.temp + next(temperatures) / 1e4
    pump.command(paused=True)
    pump.wait(1300)
    times = [time for time, action in pump.log if isinstance(action, act.Record) and time > 2.1]
    assert gaps(times) == pytest.approx([2, 4, 8, 16, 32, 64, 128, 256, 300, 300])
    before = len(pump.did(act.Record))
    pump.say("temp", 95)
    assert sum(each.is_breach for each in pump.did(act.Record)[before:]) == 1


def test_reports_of_a_hand_that_keeps_turning_grow_rarer_and_then_begin_again(script):
    pump = script(readback={}, manual_hold=900)
    pump.wait(2.1)
    for seconds in (40, 3):
        for _ in range(2 * seconds):
            pump.speed += 10
            pump.wait(0.5)
        pump.wait(300)
    times = [time for time, action in pump.log if isinstance(action, act.ByHand)]
    assert gaps(times)[-9:-3] == pytest.approx([1, 2, 4, 8, 16, 32])
    assert gaps(times)[-2:] == pytest.approx([1, 2])
    assert pump.did(act.ByHand)[-1] == act.ByHand({"rpm": pump.speed})


@pytest.mark.parametrize(("swing", "counts"), [(200, True), (220, False)])
def test_a_read_back_may_swing_by_a_tenth_of_its_range(script, swing, counts):
    pump = script(readback={}, rpm={"max_move": None}, settle=3)
    pump.propose, offsets = lambda: {"rpm": 1500}, itertools.cycle([0, swing])
    pump.streams["rpm"] = lambda: 1500 + next(offsets)
    pump.wait(60)
    assert {each.value is not None for each in pump.did(act.Tell)} == {counts}
