"""What the supervisor says is known of the plant, and when it has that recorded."""

from alspt_stream.adapters.service._supervisor import actions as act

LIMITED = {"limits": {"temp": {"high": 70}}}


def breaches(pump):
    return [each.sight.breached for each in pump.did(act.Record) if each.is_breach]


def stages(pump):
    return [each.stage for each in pump.did(act.Delivery)]


def test_a_limit_and_then_a_guard_that_break_during_a_pause_are_recorded_at_once(script):
    pump = script(**LIMITED)
    pump.wait(3)
    pump.command(paused=True)
    pump.wait(1000)
    for pump.temp in (75, 95):
        pump.wait(0.5)
        assert pump.did(act.Record)[-1].sight.sensors["temp"] == pump.temp
    assert breaches(pump) == [["temp"], ["temp < 80", "temp"]]
    pump.temp = 50
    pump.wait(5)
    assert pump.did(act.Record)[-1].sight.breached == []
    assert len(breaches(pump)) == 2


def test_a_breach_that_a_trial_is_blamed_for_is_not_counted_again(script):
    for readback in (None, {}):
        pump = script(readback=readback, **LIMITED)
        pump.wait(3)
        pump.temp = 95
        pump.wait(20)
        assert (len(pump.blamed), breaches(pump)) == (1, [])
        assert pump.did(act.Record)[-1].sight.breached == ["temp < 80", "temp"]


def test_a_guard_that_breaks_while_it_only_advises_is_a_breach(script):
    pump = script(readback={}, mode="advise")
    pump.wait(3)
    pump.temp = 95
    pump.wait(5)
    assert breaches(pump) == [["temp < 80"]]


def test_a_sensor_that_hovers_at_its_limit_for_a_day_does_not_flood_the_journal(script):
    pump = script(timeout=60, **LIMITED)
    pump.tick = 7
    pump.streams["temp"] = lambda: 70 + (pump.now * 0.618 % 1 - 0.5)
    pump.command(paused=True)
    pump.wait(86_400)
    assert 200 < len(pump.did(act.Record)) < 600


def test_a_silent_sensor_has_no_value(script):
    pump = script()
    pump.command(paused=True)
    pump.wait(2)
    del pump.streams["temp"]
    pump.wait(30)
    assert pump.did(act.Record)[-1].sight.sensors == {"power": pump.speed, "temp": None}


def test_a_safe_setpoint_is_only_intended_while_the_link_is_down(script):
    pump = script(readback={})
    pump.wait(3)
    pump.link_down()
    pump.wait(10)
    sight = pump.supervisor.sight
    assert (sight.safe, sight.setpoint) == (act.Delivery({"rpm": 1000}, "intended", True), None)
    assert pump.did(act.Record)[-1].sight == sight
    assert (stages(pump), pump.did(act.Enter)[-1].detail) == ([], "no connection to the broker")
    pump.link_up()
    assert "since the connection to the broker was lost" in pump.did(act.Enter)[-1].detail
    pump.wait(3)
    assert stages(pump) == ["sent", "confirmed"]


def test_a_safe_setpoint_that_a_deaf_device_was_sent_is_soon_in_doubt(script):
    pump = script(readback={})
    pump.wait(3)
    pump.is_deaf, pump.temp = True, 95
    pump.wait(1)
    assert pump.supervisor.sight.safe == act.Delivery({"rpm": 1000}, "sent", False)
    pump.wait(2)
    sight = pump.did(act.Record)[-1].sight
    assert (sight.safe.in_doubt, sight.setpoint) == (True, {"rpm": pump.speed})
    assert stages(pump) == ["sent"]


def test_without_a_read_back_nothing_is_confirmed_and_an_outage_hides_the_setpoint(script):
    pump = script()
    pump.wait(3)
    pump.temp = 95
    pump.wait(1)
    sight = pump.supervisor.sight
    assert (sight.safe, sight.setpoint) == (
        act.Delivery({"rpm": 1000}, "sent", False),
        {"rpm": 1000},
    )
    pump.link_down()
    assert pump.supervisor.sight.setpoint is None


def test_a_pause_at_the_usual_setpoint_walks_there_and_follows_it(script):
    pump = script(
        rpm={"usual": "2000 - 10 * air"}, sensors={"air": {}}, readback={}, on_pause="usual"
    )
    pump.streams["air"] = lambda: 5
    pump.wait(1)
    pump.command(paused=True)
    before = pump.speed
    walk = pump.wait(20)
    assert walk[-1] == 1950
    assert all(0 < b - a <= 100 for a, b in zip([before, *walk], walk, strict=False))
    pump.streams["air"] = lambda: -5
    assert pump.wait(200) == []
    assert pump.wait(200) == [2050]


def test_a_stop_may_leave_the_plant_at_the_usual_setpoint_too(script):
    pump = script(rpm={"usual": "1800"}, on_stop="usual")
    pump.wait(1)
    assert (pump.stop(), pump.speed) == (None, 1800)
    assert pump.did(act.Record)[-1].sight.setpoint == {"rpm": 1800}
