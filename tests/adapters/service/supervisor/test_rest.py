"""A plant that should be at a resting setpoint is brought there, or else that is reported."""

import itertools

import pytest

from alspt_stream.adapters.service._supervisor import actions as act
from alspt_stream.adapters.service._supervisor.states import Reason

SAFE = 1000


def test_a_missed_safe_setpoint_is_repeated_at_a_bounded_rate_until_it_is_shown(script):
    pump = script(readback={})
    pump.wait(2.1)
    pump.is_deaf, pump.temp, before = True, 95, len(pump.writes)
    assert set(pump.wait(30)) == {SAFE}
    gaps = [b - a for a, b in itertools.pairwise(pump.times("set/rpm")[before:])]
    assert gaps[:4] == [1, 2, 3, 3]
    assert len(pump.did(act.NotTaken)) == len(gaps)
    pump.is_deaf = False
    assert pump.wait(30) == [SAFE]


def test_a_device_that_restarts_during_a_pause_is_parked_again(script):
    pump = script(readback={}, on_pause="safe")
    pump.command(paused=True)
    pump.wait(10)
    pump.speed = 2000
    assert pump.wait(10) == [SAFE]


@pytest.mark.parametrize("cause", ["breach", "pause"])
@pytest.mark.parametrize("returning", ["device", "link"])
def test_without_a_read_back_it_is_repeated_at_each_return(script, cause, returning):
    pump = script(on_pause="safe")
    pump.wait(2)
    pump.temp = 95 if cause == "breach" else pump.command(paused=True) or 50
    pump.wait(64)
    streams, pump.is_deaf, pump.speed = pump.streams, True, 2000
    if returning == "device":
        pump.streams = {}
        pump.wait(6)
        pump.streams, pump.is_deaf = streams, False
    else:
        pump.link_down()
        pump.is_deaf = False
        pump.link_up()
    pump.wait(1.1)
    assert pump.speed == SAFE


@pytest.mark.parametrize(("place", "speed"), [("safe", SAFE), ("best", 1700), ("hold", 2000)])
@pytest.mark.parametrize("readback", [None, {}])
def test_on_pause_and_on_stop_hold_after_a_crash(script, place, speed, readback):
    pump = script(readback=readback, on_pause=place, on_stop=place)
    pump.wait(2)
    pump.memory["paused"], pump.speed = True, 2000
    pump.restart()
    pump.wait(15)
    assert pump.speed == speed

    pump.memory["paused"], pump.speed = False, 2000
    pump.restart(connects=False)
    pump.send("stop")
    pump.wait(0.5)
    pump.link_up()
    assert (pump.stop(), pump.speed) == (None, speed)


def test_a_breach_is_seen_through_after_a_crash_even_under_hold(script):
    pump = script(on_stop="hold")
    pump.wait(2)
    pump.is_deaf, pump.temp = True, 95
    pump.wait(1)
    pump.restart(connects=False)
    assert "never took" in pump.stop()
    pump.is_deaf, pump.temp = False, 50
    pump.restart()
    assert (pump.stop(), pump.speed) == (None, SAFE)


def test_a_stop_before_the_first_connection_fails(script):
    pump = script()
    pump.restart(connects=False)
    assert "never took" in pump.stop()


def test_a_stop_fails_when_the_read_back_shows_another_value(script):
    pump = script(readback={})
    pump.wait(2)
    pump.is_deaf = True
    assert f"it last showed rpm = {pump.speed}" in pump.stop()


def test_a_value_from_before_the_last_move_does_not_confirm_a_stop(script):
    pump = script(readback={}, rpm={"safe": 1500})
    del pump.streams["rpm"]
    pump.say("rpm", 1500)
    pump.wait(1)
    pump.is_deaf = True
    assert pump.speed == 1600
    assert "not confirmed" in pump.stop()


def test_a_stop_waits_for_a_slow_read_back(script):
    pump, ticks = script(readback={"timeout": None}, timeout=120, settle=99), itertools.count()
    pump.streams["rpm"] = lambda: None if next(ticks) % 40 else pump.speed
    pump.wait(41)
    assert pump.stop() is None


def test_a_stop_waits_for_a_device_that_is_slow_to_reconnect(script):
    pump = script()
    pump.wait(2)
    pump.link_down()
    streams, pump.streams, pump.is_deaf = pump.streams, {}, True
    pump.send("stop")
    pump.link_up()
    pump.wait(3)
    pump.streams, pump.is_deaf = streams, False
    assert (pump.stop(), pump.speed) == (None, SAFE)


def test_a_stop_warns_when_only_the_broker_is_there_to_take_the_write(script):
    pump = script()
    pump.streams = {}
    pump.wait(6)
    assert pump.stop() is None
    assert "may have missed it" in pump.did(act.Warn)[-1].what


def test_the_status_says_what_is_awaited_now(script):
    pump = script(readback={})
    pump.wait(2)
    pump.link_down()
    pump.link_up()
    assert pump.did(act.Enter)[-1] == act.Enter(Reason.WAITING, "for the sensors to come back")
