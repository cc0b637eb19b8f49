"""How long the supervisor waits, and what it makes of a read-back that is late or restless."""

import itertools

import pytest

from alspt_stream.adapters.service._supervisor import actions as act
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief, Knowledge
from alspt_stream.adapters.service._supervisor.signals import Quality, Sample


class Actuator:
    """What is believed of a pump at 1500, whose read-back has a timeout of 3 s."""

    def __init__(self, script):
        self.agenda = Agenda()
        self.belief = Belief(script(readback={}).config.params["rpm"], 5, self.agenda)
        self.at(0).assume(1500)
        self.belief.listen()
        self.shows(1500, at=0)

    def at(self, time):
        self.agenda.begin(time, is_linked=True)
        self.belief.review()
        return self.belief

    def write(self, value, at):
        self.at(at).write(value, ticket=1)
        self.belief.acknowledged(delivered=True)

    def shows(self, value, at):
        self.at(at).take(Sample("rpm", float(value), Quality.GOOD, at), is_driven=True)
        return self.belief


@pytest.mark.parametrize(("late", "is_echo"), [(8, True), (30, False)])
def test_an_old_write_that_shows_is_a_late_echo_for_five_timeouts_and_then_a_hand(
    script, late, is_echo
):
    pump = Actuator(script)
    pump.write(1600, at=1)
    for time in range(2, late):
        pump.shows(1500, at=time)
        if time == 5:
            pump.write(1450, at=5)
    belief = pump.shows(1600, at=late)
    assert belief.take_foreign_move(is_expected=False) == (None if is_echo else 1600)
    assert belief.timeout == (2 * (late - 1) if is_echo else 3)


@pytest.mark.parametrize(("shown", "ignored"), [(1500, True), (1550, False), (1600, False)])
def test_a_write_is_ignored_only_if_the_read_back_has_not_moved(script, shown, ignored):
    pump = Actuator(script)
    pump.write(1600, at=5)
    assert not pump.shows(shown, at=6).ignores_write()  # it may not have had its turn
    assert pump.at(8).ignores_write() == ignored


def test_a_silent_read_back_is_given_its_timeout_and_its_grace(script):
    pump = Actuator(script)
    pump.write(1600, at=5)
    assert [pump.at(time).knowledge() for time in (9.9, 10)] == [
        Knowledge.PENDING,
        Knowledge.EITHER,
    ]
    assert pump.shows(1600, at=11).knowledge() is Knowledge.KNOWN


@pytest.mark.parametrize(("shown", "known_at"), [(1580, 8), (1520, 8.0001)])
def test_a_device_that_stops_short_is_believed_by_the_timeout(script, shown, known_at):
    pump = Actuator(script)
    pump.write(1600, at=5)
    assert pump.shows(shown, at=5.5).knowledge() is Knowledge.PENDING
    assert (pump.at(7.6).knowledge() is Knowledge.KNOWN) == (shown == 1580)
    assert (pump.at(known_at).knowledge(), pump.belief.position()) == (Knowledge.KNOWN, shown)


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
    gaps = [b - a for a, b in itertools.pairwise(pump.times("set/rpm"))]
    assert gaps[1:] == pytest.approx([5.25] * 4, abs=0.25)


def test_a_stop_walks_to_the_best_although_writes_are_counted(script):
    pump = script(readback={}, on_stop="best", best=1700, writes_per_day=86400 // 4)
    pump.propose = lambda: {"rpm": 1500}
    pump.wait(2)
    assert (pump.stop(), pump.writes) == (None, [1600, 1700])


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
