"""It gives way to hands, spares the device's flash, and keeps to the site's own setpoint."""

import itertools
import json

import pytest

from alspt_stream.adapters.service._supervisor import Reason
from alspt_stream.adapters.service._supervisor import actions as act

SAFE, DAY = 1000, 86400
IN_STATE = {"topic": "state", "path": "t"}


def by_hand(pump):
    return [each.setpoint["rpm"] for each in pump.did(act.ByHand)]


def measuring(script, **keys):
    """A pump that has just begun a long trial."""
    pump = script(readback={}, settle=5, **keys)
    pump.wait(13)
    assert pump.writes == [1500, 1600, 1700]
    return pump


@pytest.mark.parametrize("speed", [1710, 1600, 2700], ids=["one step", "back", "far"])
def test_a_change_by_hand_is_reported_held_and_learnt_from(script, speed):
    pump = measuring(script, manual_hold=60)
    pump.speed = speed
    assert pump.wait(59) == []
    assert (by_hand(pump), pump.did(act.Enter)[-1].reason) == ([speed], Reason.MANUAL)
    assert {(each.setpoint["rpm"], each.value) for each in pump.did(act.Learn)} == {(speed, speed)}
    assert pump.wait(10)[0] == speed + 100


@pytest.mark.parametrize(("speed", "then"), [(1750, 1850), (2700, SAFE)])
def test_without_a_hold_it_is_still_reported_and_read_before_the_next_write(script, speed, then):
    pump = measuring(script)
    pump.speed = speed
    assert pump.wait(12)[0] == then
    assert by_hand(pump) == [speed]
    assert (speed, speed) in [(each.applied["rpm"], each.value) for each in pump.did(act.Tell)]


def test_a_further_change_begins_the_hold_again(script):
    pump = measuring(script, manual_hold=60)
    for pump.speed in (2700, 2000, 1900):
        assert pump.wait(50) == []
    assert by_hand(pump) == [2700, 2000, 1900]


def test_a_hand_that_goes_beyond_the_bounds_is_respected_too(script):
    pump = measuring(script, manual_hold=60)
    pump.speed = 0
    assert (pump.wait(59), by_hand(pump), pump.did(act.Learn)) == ([], [0], [])
    assert pump.wait(10)[0] == SAFE


@pytest.mark.parametrize("glitch", [2900, 65535, "unavailable"])
def test_a_glitch_is_no_hand(script, glitch):
    pump = measuring(script, manual_hold=60)
    pump.say("rpm", glitch)
    assert (pump.wait(10)[0], by_hand(pump)) == (1800, [])


def test_a_guard_parks_the_plant_during_a_hold_and_silence_does_not(script):
    pump = measuring(script, manual_hold=600)
    pump.speed = 2700
    pump.wait(5)
    power = pump.streams.pop("power")
    assert pump.wait(20) == []
    pump.streams["power"], pump.temp = power, 95
    assert pump.wait(5) == [SAFE]
    pump.temp = 50
    assert (pump.wait(60), pump.blamed) == ([], [])


def test_a_person_may_take_over_a_plant_that_a_dead_sensor_has_parked(script):
    pump = measuring(script, manual_hold=60)
    del pump.streams["power"]
    assert pump.wait(20) == [SAFE]
    pump.speed = 2000
    assert pump.wait(59) == []
    assert pump.wait(10) == [SAFE]


def test_a_hold_outlasts_a_stop_and_a_restart_and_ends_at_resume(script):
    pump = measuring(script, manual_hold=600)
    pump.speed = 2700
    pump.wait(5)
    assert (pump.stop(), pump.speed) == (None, 2700)
    pump.restart()
    assert pump.wait(60) == []
    pump.command(paused=False)
    assert 2600 <= pump.wait(5)[0] <= 2800


def test_a_change_while_the_service_was_stopped_is_noticed(script):
    pump = measuring(script, manual_hold=600)
    pump.stop()
    pump.speed = 2000
    pump.restart()
    assert (pump.wait(60), by_hand(pump)) == ([], [2000])


def test_a_second_writer_is_named_and_floods_no_log(script):
    pump = measuring(script)
    for _ in range(200):
        pump.speed = 1650
        pump.wait(2)
    assert any("another service" in each.what for each in pump.did(act.Warn))
    assert 3 <= len(pump.did(act.ByHand)) <= 70


def test_trials_are_spread_over_the_day_and_the_safe_setpoint_never_waits(script):
    pump = script(readback={}, writes_per_day=DAY // 100)
    pump.wait(450)
    pump.restart()
    pump.wait(300)
    gaps = [b - a for a, b in itertools.pairwise(pump.times("set/rpm"))]
    assert gaps == pytest.approx([100] * 7, abs=0.01)
    pump.temp = 95
    assert pump.wait(0.5) == [SAFE]


def test_a_clock_that_was_set_back_delays_trials_by_a_day_at_most(script):
    pump = script(writes_per_day=10, manual_hold=60, readback={})
    pump.memory |= {"next_write_at": 1e9, "changed_by_hand_at": 1e9}
    pump.restart()
    pump.wait(70)
    assert pump.supervisor.next_write_at == pytest.approx(DAY, abs=1)
    assert pump.did(act.Enter)[-1].reason is None


@pytest.mark.parametrize("readback", [{}, None])
def test_a_day_of_repeats_does_not_wear_out_a_deaf_device(script, readback):
    pump = script(readback=readback, timeout=1200)
    pump.wait(2)
    pump.is_deaf, pump.temp, pump.tick = True, 95, 120
    assert 24 < len(pump.wait(DAY)) < 100
    assert len(pump.wait(DAY)) == 24


def test_a_sensor_s_dropouts_do_not_speed_up_the_repeats(script):
    pump = script(readback={})
    pump.wait(2)
    powers = itertools.cycle([1, 1, "nan"])
    pump.is_deaf, pump.temp, pump.streams["power"] = True, 95, lambda: next(powers)
    pump.wait(200)
    assert len(pump.wait(200)) <= 4


def test_a_guard_that_chatters_writes_nothing_to_a_plant_that_is_safe(script):
    pump = script(readback={"topic": "state", "path": "rpm"}, sensors={"temp": IN_STATE})
    temps = itertools.cycle([50] * 9 + [95])
    pump.streams = {
        "power": lambda: 1,
        "state": lambda: json.dumps({"rpm": pump.speed, "t": next(temps)}),
    }
    pump.wait(2)
    pump.command(paused=True)
    assert pump.wait(100) == [SAFE]
    assert len(pump.did(act.Parking)) == 20


def flickering(script, **keys):
    pump = script(enabled="on > 0", sensors={"on": {}}, settle=3, **keys)
    flag = itertools.cycle([1, 1, 1, 0])
    pump.streams["on"] = lambda: next(flag)
    pump.wait(30)
    return pump


def test_a_flicker_that_starves_the_trials_is_named(script):
    pump = flickering(script)
    assert not pump.did(act.Tell)
    assert "set debounce" in pump.did(act.Warn)[0].what


def test_debounce_rides_out_a_flicker_but_not_a_stop(script):
    pump = flickering(script, debounce=2)
    assert (len(pump.did(act.Tell)) > 5, pump.did(act.Warn)) == (True, [])
    pump.streams["on"] = lambda: 0
    pump.wait(0.5)
    assert pump.wait(2.1) == []
    assert pump.did(act.Enter)[-1].reason is Reason.DISABLED


@pytest.mark.parametrize("readback", [{}, None])
def test_a_safe_setpoint_outside_the_bounds_is_confirmed_and_left_in_one_step(script, readback):
    pump = script(readback=readback, rpm={"safe": 0})
    climb = pump.propose
    pump.propose = lambda: {"rpm": max(climb()["rpm"], 900)}
    pump.wait(2)
    pump.temp = 95
    pump.wait(0.5)
    pump.temp, pump.is_deaf = 50, readback is not None
    pump.wait(10)
    pump.is_deaf = False
    pump.wait(10)
    assert pump.speed > 900
    assert (pump.stop(), pump.speed, by_hand(pump)) == (None, 0, [])
    assert not [each for each in pump.writes if 0 < each < 900]
    assert 0 not in [each.value for each in pump.did(act.Tell)]


def on_a_curve(script):
    pump = script(
        readback={}, rpm={"usual": "1200 - 20 * air", "safe": "usual"}, sensors={"air": {}}
    )
    pump.air = -10
    pump.streams["air"] = lambda: pump.air
    pump.wait(3)
    return pump


def test_usual_is_left_out_while_its_sensor_is_silent(script):
    pump = on_a_curve(script)
    assert pump.did(act.Ask)[-1].usual == {"rpm": 1400}
    pump.air = None
    assert pump.wait(10)
    assert pump.did(act.Ask)[-1].usual == {}
    assert (pump.stop(), pump.speed) == (None, 1400)


def test_a_plant_that_is_parked_at_usual_follows_it_slowly_and_within_the_bounds(script):
    pump = on_a_curve(script)
    pump.temp, pump.tick = 95, 4
    assert pump.wait(5) == [1400]
    pump.air = 0
    assert pump.wait(200) == []
    assert pump.wait(200) == [1200]
    pump.air = 40
    assert pump.wait(1000) == [900]


def test_a_write_of_the_last_run_that_shows_after_a_parking_is_no_hand(script):
    pump = measuring(script, manual_hold=600)
    pump.restart()
    pump.is_deaf = True
    pump.say("rpm", 1500)
    pump.say("temp", 95)
    assert pump.writes[-1] == SAFE
    for shown in (1600, SAFE):
        pump.wait(0.1)
        pump.say("rpm", shown)
    assert by_hand(pump) == []


def test_a_walk_spends_no_write_on_a_step_that_the_read_back_has_had_no_turn_to_show(script):
    pump = script(readback={"timeout": 10}, on_pause="best", best=1900)
    pump.tick, pump.propose = 3, lambda: {"rpm": 1500}
    pump.wait(12)
    pump.command(paused=True)
    pump.wait(60)
    assert pump.writes == [1500, 1600, 1700, 1800, 1900]
    assert pump.did(act.NotTaken) == []
