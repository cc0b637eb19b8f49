"""No write but the safe setpoint is more than `max_move` from where the plant is known to be."""

import itertools
import random

import pytest

from alspt_stream.adapters.service._supervisor import actions as act

SAFE = 1000


def distinct(writes):
    return [value for value, _ in itertools.groupby(writes)]


def test_a_restart_waits_for_a_read_back_that_is_not_retained(script):
    pump = script(readback={})
    pump.wait(3)
    pump.speed, read_back = 2500, pump.streams.pop("rpm")
    pump.restart()
    assert pump.wait(2) == []
    pump.streams["rpm"] = read_back
    assert 2400 <= pump.wait(4)[0] <= 2600


@pytest.mark.parametrize("trouble", ["restart", "outage", "silence"])
def test_without_a_read_back_it_parks_first(script, trouble):
    pump = script()
    pump.wait(3)
    before, streams = len(pump.writes), pump.streams
    if trouble == "restart":
        pump.restart()
    elif trouble == "outage":
        pump.link_down()
        pump.link_up()
    else:
        pump.streams = {}
        pump.wait(6)
        pump.streams = streams
    pump.wait(4)
    assert distinct(pump.writes[before:])[:2] == [SAFE, SAFE + 100]


@pytest.mark.parametrize("wild", [65535, -1, 2900, "unavailable"])
def test_one_wild_read_back_neither_moves_nor_parks_the_plant(script, wild):
    pump = script(readback={})
    pump.wait(1.1)
    pump.say("rpm", wild)
    pump.wait(5)
    assert {b - a for a, b in itertools.pairwise(pump.writes)} == {100}
    assert len(pump.writes) > 4


def test_a_slow_read_back_is_given_its_next_report_to_take_back_a_glitch(script):
    pump, ticks = script(readback={"timeout": 60}, settle=100), itertools.count()
    pump.streams["rpm"] = lambda: None if next(ticks) % 40 else pump.speed
    pump.wait(45)
    pump.say("rpm", 65535)
    assert pump.wait(40) == []


def test_a_read_back_that_stays_absurd_parks_the_plant(script):
    pump = script(readback={})
    pump.wait(2.1)
    pump.streams["rpm"] = lambda: 65535
    pump.say("rpm", 65535)
    assert set(pump.wait(20)) == {SAFE}
    assert "outside its bounds" in pump.did(act.Parking)[0].cause


def test_a_leap_just_after_an_outage_is_believed_only_when_it_is_repeated(script):
    pump = script(readback={})
    pump.wait(2.1)
    pump.link_down()
    pump.speed = 2500
    pump.link_up(rpm=1700)
    assert 2400 <= pump.wait(4)[0] <= 2600

    pump.link_down()
    del pump.streams["rpm"]
    pump.link_up(rpm=pump.speed)
    pump.say("rpm", 1200)
    assert pump.wait(4)[0] == SAFE


def test_a_device_that_was_away_must_show_again_where_it_stands(script):
    pump = script(readback={"timeout": 30}, on_pause="safe")
    pump.wait(1)
    pump.command(paused=True)
    pump.wait(3)
    streams, pump.streams, pump.is_deaf = pump.streams, {}, True
    pump.wait(10)
    pump.speed = 2000
    pump.streams = {name: read for name, read in streams.items() if name != "rpm"}
    pump.command(paused=False)
    assert set(pump.wait(10)) == {SAFE}


def test_a_resume_waits_for_the_next_report_of_a_plant_that_was_moved_by_hand(script):
    pump, ticks = script(readback={"timeout": 30}, settle=20), itertools.count()
    pump.streams["rpm"] = lambda: None if next(ticks) % 20 else pump.speed
    pump.wait(15)
    pump.command(paused=True)
    pump.wait(20)
    pump.speed = 2500
    pump.command(paused=False)
    assert 2400 <= pump.wait(50)[0] <= 2600
    assert [each.setpoint for each in pump.did(act.Learn)] == [{"rpm": 2500}]


@pytest.mark.parametrize("guards", [[], ["temp < 80"]])
def test_a_walk_takes_no_step_before_the_device_is_back(script, guards):
    pump = script(on_pause="best", best=2500, guards=guards)
    pump.wait(1.1)
    pump.command(paused=True)
    pump.wait(0.5)
    pump.link_down()
    streams, pump.streams, pump.is_deaf = pump.streams, {}, True
    pump.link_up()
    assert set(pump.wait(3)) <= {SAFE}
    pump.streams, pump.is_deaf = streams, False
    assert distinct(pump.wait(10)) == list(range(SAFE, 2501, 100))


def test_a_step_that_the_device_dropped_is_not_built_on(script):
    pump = script(readback={}, on_pause="best", best=2500)
    pump.wait(2.1)
    pump.is_deaf, stood = True, pump.speed
    pump.command(paused=True)
    assert set(pump.wait(10)) == {stood + 100}
    pump.is_deaf = False
    pump.wait(20)
    assert pump.speed == 2500


def test_a_late_echo_does_not_confirm_the_next_write(script):
    pump, shown = script(readback={}), [1500] * 4
    pump.streams["rpm"] = lambda: shown.append(pump.speed) or shown.pop(0)
    pump.wait(20)
    told = pump.did(act.Tell)
    assert len(told) > 4
    assert all(each.value == each.applied["rpm"] for each in told)


def test_a_device_that_stops_short_is_not_waited_for_until_the_timeout(script):
    pump = script(readback={"timeout": 120})
    pump.streams["rpm"] = lambda: max(pump.speed - 20, 1500)
    pump.wait(10)
    assert [each.applied["rpm"] for each in pump.did(act.Tell)][:4] == [1500, 1580, 1660, 1740]


def test_a_ramp_is_waited_for(script):
    pump, shown = script(readback={"timeout": 120}), [1500]
    pump.streams["rpm"] = lambda: shown.append(min(shown[-1] + 5, pump.speed)) or shown[-1]
    pump.wait(25)
    first, *later = (each.applied["rpm"] for each in pump.did(act.Tell))
    assert (first, later) == (1500, pytest.approx([1600, 1700], abs=10))
    assert not pump.did(act.NotTaken)


def test_jitter_does_not_confirm_a_dropped_write(script):
    pump, jitter = script(readback={}), itertools.cycle([4, -4, 0])
    pump.streams["rpm"] = lambda: pump.speed + next(jitter)
    pump.wait(3)
    pump.is_deaf = True
    pump.wait(20)
    first, *later = pump.did(act.NotTaken)
    assert (first.is_new, pump.supervisor.not_taken) == (True, ["rpm"])
    assert later
    assert abs(pump.did(act.Tell)[-1].applied["rpm"] - pump.speed) <= 4


@pytest.mark.parametrize("seed", range(5))
def test_jitter_during_a_long_wait_does_not_park_the_plant(script, seed):
    pump, dice = script(readback={}, rpm={"step": None}, min_interval=30), random.Random(seed)
    pump.streams["rpm"] = lambda: pump.speed + dice.uniform(-1, 1)
    assert len(pump.wait(200)) == 7
    assert not pump.did(act.Parking)


def test_a_read_back_is_picked_and_scaled_like_a_sensor(script):
    keys = {"path": "limit", "match": {"id": 7}, "scale": 30, "valid": [900, 3000]}
    pump = script(readback=keys | {"poll": {"topic": "get", "interval": 60}}, rpm={"step": None})
    pump.streams["rpm"] = lambda: f'{{"id": 7, "limit": {round(pump.speed / 30)}}}'
    pump.wait(0.1)
    pump.say("rpm", '{"id": 8, "limit": 90}')
    pump.wait(5)
    assert [each.applied["rpm"] for each in pump.did(act.Tell)][:3] == [1500, 1590, 1680]
    assert not pump.did(act.NotTaken)
    assert pump.times("get") == [0, *pump.times("set/rpm")]


def test_one_actuator_that_drops_writes_does_not_lose_track_of_the_other(script):
    limits = {"low": 0, "high": 9, "step": 1, "start": 0, "max_move": 1}
    valve = {**limits, "topic": "set/valve", "readback": {"topic": "valve", "timeout": 1}}
    pump = script(readback={}, params={"valve": valve})
    pump.streams["valve"], climb = lambda: 0, pump.propose
    pump.propose = lambda: climb() | {"valve": 1}
    pump.wait(20)
    told = pump.did(act.Tell)
    assert len(told) > 3
    assert all(each.applied == {"rpm": each.value, "valve": 0} for each in told)
    assert pump.supervisor.not_taken == ["valve"]
    assert max(abs(b - a) for a, b in itertools.pairwise(pump.writes)) == 100


def test_a_sensor_that_speaks_only_when_asked_is_polled(script):
    pump = script(sensors={"power": {"poll": {"topic": "get", "interval": 2}}})
    pump.wait(5)
    pump.link_down()
    pump.wait(2)
    pump.link_up()
    pump.wait(2.5)
    assert pump.times("get") == [0, 2, 4, 7, 9]


def test_separate_messages_go_in_an_order_that_keeps_the_rules(script):
    cut_out = {"low": 900, "high": 3500, "start": 1550, "topic": "set/cut_out"}
    pump = script(params={"cut_out": cut_out}, rules=["cut_out >= rpm + 20"])
    trials = itertools.cycle([(1500, 1550), (1600, 1650)])
    pump.propose = lambda: dict(zip(["rpm", "cut_out"], next(trials), strict=True))
    pump.wait(3)
    pump.stop()
    state = {"set/rpm": 1500, "set/cut_out": 1550}
    for each in pump.did(act.Write):
        state[f"set/{each.name}"] = each.setpoint[each.name]
        assert state["set/cut_out"] >= state["set/rpm"] + 20
    assert len(pump.writes) > 4


@pytest.mark.parametrize("min_interval", [0, 1.3, 1.9])
def test_each_topic_gets_its_refresh_and_trials_go_on(script, min_interval):
    valve = {"low": 0, "high": 3, "step": 1, "start": 0, "topic": "set/valve"}
    pump = script(params={"valve": valve}, refresh=2, min_interval=min_interval)
    pump.wait(30)
    for topic in ("set/rpm", "set/valve"):
        assert max(b - a for a, b in itertools.pairwise([*pump.times(topic), 30])) < 2.01
    assert len(pump.did(act.Tell)) >= 7
