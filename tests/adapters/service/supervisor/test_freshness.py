"""No value that may be stale is believed, whatever it is used for."""

import struct

import pytest

from alspt_stream.adapters.service._supervisor import Reason
from alspt_stream.adapters.service._supervisor import actions as act

SAFE = 1000


def with_held(script, name, value, **keys):
    pump = script(readback={}, sensors={name: {"hold": True}}, **keys)
    pump.streams.pop(name, None)
    pump.say(name, value)
    assert len(pump.wait(3)) > 2
    return pump


def cast_doubt(pump, name, how):
    if how == "outage":
        pump.link_down()
        pump.link_up()
    else:
        pump.say(name, how)


DOUBTS = pytest.mark.parametrize("how", ["outage", "{", "0 error"])


@DOUBTS
def test_a_held_switch_allows_no_move(script, how):
    pump = with_held(script, "auto", 1, enabled="auto > 0")
    cast_doubt(pump, "auto", how)
    assert set(pump.wait(20)) == {SAFE}
    pump.say("auto", 1)
    assert SAFE + 100 in pump.wait(5)


def test_a_stored_copy_can_disable_a_loop_but_not_enable_it(script):
    pump = with_held(script, "auto", 1, enabled="auto > 0")
    for stored in (0, 2):
        pump.link_down()
        pump.link_up(auto=stored)
        assert (pump.wait(20), pump.did(act.Enter)[-1].reason) == ([], Reason.DISABLED)


@DOUBTS
@pytest.mark.parametrize("mode", ["control", "advise"])
def test_a_held_objective_gives_no_reading(script, mode, how):
    pump = script(readback={}, sensors={"power": {"hold": True}}, mode=mode)
    del pump.streams["power"]
    pump.say("power", 7)
    pump.wait(3)
    readings = len(pump.did(act.Tell | act.Learn))
    cast_doubt(pump, "power", how)
    pump.wait(20)
    assert len(pump.did(act.Tell | act.Learn)) == readings > 0
    assert pump.did(act.Enter)[-1].reason is Reason.SILENCE


@DOUBTS
def test_a_held_condition_is_neither_context_nor_usual_nor_recorded(script, how):
    pump = with_held(script, "air", 5, context=["air"], rpm={"usual": "1000 + air"})
    cast_doubt(pump, "air", how)
    pump.wait(4)
    asked, told = pump.did(act.Ask)[-1], pump.did(act.Tell)[-1]
    assert (asked.context, asked.usual, told.context) == ({"air": None}, {}, {"air": None})
    assert "air" not in told.sensors


@pytest.mark.parametrize("trouble", ["new", "outage", "crash", "stop"])
def test_an_old_copy_of_a_read_back_is_not_moved_from(script, trouble):
    pump = script(readback={})
    if trouble == "new":
        pump.memory.clear()
    else:
        pump.wait(2.1)
    if trouble == "stop":
        pump.stop()
    before = len(pump.writes)
    del pump.streams["rpm"]
    pump.link_down() if trouble == "outage" else pump.restart(connects=False)
    pump.link_up(rpm=2800)
    pump.wait(5)
    assert pump.writes[before] == SAFE
    assert "only a retained value (2800)" in pump.did(act.Parking)[-1].cause


def test_advice_learns_nothing_at_an_old_copy_of_a_read_back(script):
    pump = script(readback={}, mode="advise")
    pump.wait(2)
    del pump.streams["rpm"]
    pump.link_down()
    pump.link_up(rpm=2800)
    pump.wait(20)
    assert {each.setpoint["rpm"] for each in pump.did(act.Learn)} == {1500}


@pytest.mark.parametrize("trouble", ["outage", "stop"])
def test_a_copy_that_shows_the_last_known_place_counts(script, trouble):
    pump = script(readback={}, on_stop="hold", settle=4)
    pump.wait(7)
    if trouble == "stop":
        pump.stop()
    del pump.streams["rpm"]
    pump.link_down() if trouble == "outage" else pump.restart(connects=False)
    pump.link_up(rpm=pump.speed)
    assert 1700 in pump.wait(10)
    assert not pump.did(act.Parking)


@pytest.mark.parametrize(
    ("shown", "tolerance"),
    [
        (lambda speed: struct.unpack("f", struct.pack("f", speed / 7))[0] * 7, None),
        (lambda speed: speed - 4, None),
        (lambda speed: speed - 14, 15),
    ],
    ids=["float32", "within half a step", "within its tolerance"],
)
def test_a_read_back_that_agrees_but_differs_blocks_no_step(script, shown, tolerance):
    pump = script(readback={"tolerance": tolerance}, rpm={"max_move": 10})
    pump.streams["rpm"] = lambda: shown(pump.speed)

    def climb():
        told = pump.did(act.Tell)
        return {"rpm": (told[-1].applied["rpm"] + 10) // 10 * 10 if told else 1500}

    pump.propose = climb
    assert pump.wait(30)[:6] == [1500, 1510, 1520, 1530, 1540, 1550]
