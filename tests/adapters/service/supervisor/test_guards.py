"""Guards are judged on what is known, and a breach is blamed on the setpoint in force."""

import pytest

from alspt_stream.adapters.service._supervisor import actions as act

SAFE = 1000


def with_held_temp(script, **keys):
    pump = script(readback={}, sensors={"temp": {"hold": True}}, **keys)
    del pump.streams["temp"]
    pump.say("temp", 50)
    assert len(pump.wait(3)) > 2
    return pump


@pytest.mark.parametrize("retained", [{}, {"temp": 55}, {"temp": 95}])
def test_a_held_guard_that_may_have_changed_in_an_outage_allows_no_move(script, retained):
    pump = with_held_temp(script)
    before = len(pump.writes)
    pump.link_down()
    pump.link_up(**retained)
    pump.wait(20)
    assert set(pump.writes[before:]) == {SAFE}
    pump.say("temp", 50)
    assert SAFE + 100 in pump.wait(5)


def test_a_retained_copy_of_the_same_value_shows_that_nothing_was_missed(script):
    pump = with_held_temp(script)
    pump.link_down()
    pump.link_up(temp=50)
    writes = pump.wait(5)
    assert writes
    assert SAFE not in writes


@pytest.mark.parametrize("garbled", ["0 error", "unavailable", "{", -200])
def test_a_bad_message_does_not_end_a_breach(script, garbled):
    pump = script(sensors={"temp": {"valid": [-30, 200]}})
    pump.temp = 95
    pump.wait(1)
    pump.temp = garbled
    assert set(pump.wait(20)) == {SAFE}


def test_another_thermometer_does_not_satisfy_a_guard(script):
    pump = script(sensors={"temp": {"path": "t", "match": {"id": 17}}})
    pump.temp = '{"id": 17, "t": 95}'
    pump.wait(1)
    pump.temp = '{"id": 4, "t": 11}'
    assert set(pump.wait(20)) == {SAFE}


def test_one_known_term_breaks_a_guard(script):
    pump = script(guards=["max(temp, other) < 80"], sensors={"other": {"hold": True}})
    pump.say("other", "unavailable")
    pump.temp = 200
    assert pump.wait(0.5) == [SAFE]


@pytest.mark.parametrize("seconds", [1.5, 2.5], ids=["an echo may be late", "it is overdue"])
def test_a_breach_is_blamed_on_the_old_setpoint_if_the_new_one_was_dropped(script, seconds):
    pump = script(readback={})
    pump.wait(2.1)
    pump.is_deaf, stood = True, pump.speed
    pump.wait(seconds)
    assert pump.writes[-1] == stood + 100
    pump.temp = 95
    pump.wait(10)
    assert pump.blamed == [stood]


def test_a_breach_that_is_reported_before_its_setpoint_is_blamed_on_that(script):
    pump = script(readback={})
    pump.streams = {}
    pump.say("rpm", 1500)
    pump.say("temp", 50)
    pump.wait(0.3)
    pump.say("temp", 50)
    pump.say("power", 1)
    assert pump.writes[-1] == 1600
    pump.say("temp", 95)
    pump.say("rpm", 1600)
    assert (pump.writes[-1], pump.blamed) == (SAFE, [1600])


def on_its_way_to_1600(script, *, is_acknowledged):
    pump = script(readback={})
    pump.streams = {}
    pump.say("rpm", 1500)
    pump.say("temp", 50)
    pump.wait(0.3)
    pump.say("temp", 50)
    pump.acknowledges = is_acknowledged
    pump.say("power", 1)
    assert pump.writes[-1] == 1600
    pump.wait(0.01)
    return pump


def test_a_breach_that_comes_with_the_old_setpoint_is_not_blamed_on_the_new(script):
    pump = on_its_way_to_1600(script, is_acknowledged=True)
    pump.send("sampled", pump.samples("temp", 95) + pump.samples("rpm", 1500))
    pump.wait(0.01)
    pump.say("rpm", 1600)
    assert (pump.writes[-1], pump.blamed) == (SAFE, [])
    assert "none is blamed" in pump.did(act.Warn)[-1].what


@pytest.mark.parametrize(("delay", "blamed"), [(0.01, [1600]), (0.9, [])])
def test_a_write_that_is_acknowledged_long_after_a_breach_is_not_blamed(script, delay, blamed):
    pump = on_its_way_to_1600(script, is_acknowledged=False)
    pump.say("temp", 95)
    pump.wait(delay)
    for write in pump.did(act.Write)[-2:]:
        pump.send("acknowledged", write.ticket, delivered=True)
    pump.say("rpm", 1600)
    assert pump.blamed == blamed


def test_the_safe_setpoint_is_not_confirmed_while_a_move_is_on_its_way(script):
    pump = script(readback={}, rpm={"safe": 1500})
    pump.is_deaf = True
    assert pump.wait(1.6)[-1] == 1600
    pump.say("temp", 95)
    stages = []
    for shown in (1500, 1600, 1500):
        pump.wait(0.01)
        pump.say("rpm", shown)
        stages.append(pump.supervisor.sight.safe.stage)
    assert stages == ["sent", "sent", "confirmed"]


def test_a_breach_is_blamed_on_the_new_setpoint_although_its_echo_is_late(script):
    pump, shown = script(readback={}), [1500] * 3
    pump.streams["temp"] = lambda: 95 if pump.speed > 1650 else 50
    pump.streams["rpm"] = lambda: shown.append(pump.speed) or shown.pop(0)
    pump.wait(12)
    assert (pump.blamed, pump.writes.count(1700)) == ([1700], 1)


def test_a_breach_is_not_blamed_on_the_old_setpoint_if_the_device_went_part_of_the_way(script):
    pump = script(readback={})
    pump.wait(1.1)
    pump.is_deaf, stood = True, pump.speed
    pump.wait(0.5)
    assert pump.writes[-1] == stood + 100
    pump.say("temp", 95)
    for shown in (stood, stood + 50, SAFE):
        pump.say("rpm", shown)
    assert pump.blamed == []
    assert pump.did(act.Warn)[-1].details == {"suspect": {"rpm": stood + 50}}


def test_a_breach_during_min_interval_is_not_blamed_on_the_trial_that_waits(script):
    pump = script(min_interval=60)
    pump.wait(70)
    pump.temp = 95
    pump.wait(1)
    assert (pump.writes[:3], pump.blamed) == ([1500, 1600, SAFE], [1600])


def test_a_breach_during_a_pause_is_answered_and_blames_nothing(script):
    pump = script()
    pump.wait(2)
    pump.command(paused=True)
    pump.temp = 95
    pump.wait(1)
    assert (pump.speed, pump.blamed) == (SAFE, [])


def test_a_limit_is_measured_and_parks_nothing(script):
    limits = {"temp - air": {"high": 20}}
    pump = script(limits=limits, context=["air"], sensors={"air": {"hold": True}})
    pump.say("air", 5)
    pump.wait(2)
    told = pump.did(act.Tell)[-1]
    assert (told.context, told.outputs, told.unsafe) == ({"air": 5}, {"temp - air": 45}, False)
    assert pump.did(act.Ask)[-1].context == {"air": 5}
    assert not pump.did(act.Parking)


def test_trials_go_on_without_a_silent_context_sensor(script):
    pump = script(context=["air"], sensors={"air": {}})
    pump.wait(8)
    assert pump.did(act.Tell)[-1].context == {"air": None}
    assert "context sensor is silent" in pump.did(act.Warn)[0].what


def test_advice_learns_where_others_put_the_plant_and_never_writes(script):
    pump = script(mode="advise", readback={}, on_pause="safe", refresh=1)
    pump.wait(3)
    pump.speed = 2500
    pump.wait(6)
    pump.temp = 95
    pump.wait(2)
    pump.command(paused=True)
    assert (pump.stop(), pump.did(act.Write)) == (None, [])
    learnt = {(each.setpoint["rpm"], each.value) for each in pump.did(act.Learn)}
    assert learnt == {(1500, 1500), (2500, 2500)}


def test_after_a_stall_nothing_moves_until_the_backlog_has_been_read(script):
    pump = script(readback={})
    pump.wait(2.3)
    pump.now, stood = pump.now + 60, pump.speed
    backlog = [("power", 1), ("temp", 50), ("rpm", stood), ("temp", 95)]
    writes = [
        each.setpoint["rpm"]
        for message in backlog
        for each in pump.supervisor.sampled(pump.now, pump.samples(*message))
        if isinstance(each, act.Write)
    ]
    assert writes == [SAFE]


def test_trials_wait_for_settle_after_a_guard_recovers(script):
    pump = script(settle=10)
    pump.wait(25)
    pump.temp = 95
    pump.wait(30)
    pump.temp = 50
    assert set(pump.wait(9)) <= {SAFE}
    assert set(pump.wait(3)) - {SAFE}
