"""What is believed of one actuator, given its writes and its read-back."""

import pytest

from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief, Knowledge
from alspt_stream.adapters.service._supervisor.signals import Quality, Sample

KNOWN, PENDING, EITHER, UNKNOWN = Knowledge


class Actuator:
    """A pump of 900 to 3000 rpm in steps of 10, whose read-back has a timeout of 3 s."""

    def __init__(self, script, first=1500, recalled=None, readback=None, **rpm):
        self.agenda = Agenda()
        config = script(rpm=rpm, readback=readback or {}).config.params["rpm"]
        self.belief = Belief(config, 5, self.agenda)
        if recalled:
            self.at(0).recall(recalled, was_seen=False)
        else:
            self.at(0).assume(1500)
        self.belief.listen()
        if first:
            self.shows(first, at=0)

    def at(self, time):
        self.agenda.begin(time, is_linked=True)
        self.belief.review()
        return self.belief

    def write(self, value, at, **options):
        self.at(at).write(value, ticket=1, **options)
        self.belief.acknowledged(delivered=True)
        return self.belief

    def shows(self, value, at, is_stored=False, is_driven=True):
        sample = Sample("rpm", float(value), Quality.GOOD, None if is_stored else at)
        self.at(at).take(sample, is_driven=is_driven)
        return self.belief

    def hand(self, at, is_expected=False):
        return self.at(at).take_foreign_move(is_expected=is_expected)

    def timer(self):
        return min(each for each in self.belief.deadlines() if each > self.agenda.now)

    def known_at(self, knowledge=KNOWN):
        """When its own deadlines, and nothing else, lead to that."""
        while self.belief.knowledge() is not knowledge:
            self.at(self.timer())
        return self.agenda.now


@pytest.fixture
def actuator(script):
    return lambda *arguments, **options: Actuator(script, *arguments, **options)


@pytest.mark.parametrize(
    ("options", "shown", "tolerance"),
    [
        ({}, 1500, 5),
        ({"step": None}, 1500.5, 2.1),
        ({"step": None, "readback": {"scale": 30}}, 50, 15),
        ({"step": None, "readback": {"scale": 100}}, 15, 21),
        ({"step": None, "readback": {"scale": 100}}, 15.01, 2.1),
        ({"readback": {"scale": 100, "tolerance": 7}}, 15, 7),
    ],
)
def test_the_tolerance_is_half_a_step_or_what_whole_numbers_round_away(
    actuator, options, shown, tolerance
):
    assert actuator(shown, **options).belief.tolerance == pytest.approx(tolerance)


@pytest.mark.parametrize(("shown", "hand"), [(1507, None), (1493, None), (1508, 1508)])
def test_jitter_is_no_move_by_hand(actuator, shown, hand):
    pump = actuator()
    pump.shows(shown, at=9)
    assert (pump.hand(at=9), pump.belief.place) == (hand, hand or 1500)


@pytest.mark.parametrize(
    ("shown", "hand"), [(3300, 3300), (5000, 5000), (5200, None), (-1100, -1100), (-1300, None)]
)
def test_a_value_past_the_bounds_is_a_hand_unless_it_is_a_whole_range_past(actuator, shown, hand):
    pump = actuator()
    assert pump.shows(shown, at=9).is_straying == (hand is not None)
    assert (pump.hand(at=10.9), pump.belief.position()) == (None, 1500)
    assert pump.known_at(UNKNOWN) == 11
    assert (pump.hand(at=11), pump.belief.position()) == (hand, None)


@pytest.mark.parametrize(
    ("times", "is_expected", "position"), [(1, False, None), (2, False, 2500), (1, True, 2500)]
)
def test_a_leap_is_learnt_from_if_it_repeats_or_hands_are_expected_but_is_no_footing(
    actuator, times, is_expected, position
):
    pump = actuator()
    for _ in range(times):
        pump.shows(2500, at=9)
    assert pump.hand(at=11, is_expected=is_expected) == 2500
    assert (pump.belief.position(), pump.belief.footing()) == (position, UNKNOWN)
    assert pump.belief.to_refresh(safe=1000) is None
    pump.write(2500, at=12)
    assert pump.shows(2500, at=13).footing() is KNOWN


def test_a_leap_is_believed_after_a_grace_where_the_plant_is_not_driven(actuator):
    pump = actuator()
    assert pump.shows(2500, at=9, is_driven=False).position() == 2500
    assert pump.known_at() == 11


def test_a_glitch_that_is_taken_back_leaves_no_trace(actuator):
    pump = actuator()
    assert not pump.shows(2500, at=9).shows(1500)
    assert pump.shows(1500, at=10).shows(1500)
    assert (pump.hand(at=20), pump.belief.footing()) == (None, KNOWN)


@pytest.mark.parametrize(("shown", "at", "hand"), [(1560, 1.9, None), (1560, 2.1, 1560)])
def test_a_move_just_after_a_restart_may_be_the_last_runs_write(actuator, shown, at, hand):
    pump = actuator(recalled=1500)
    pump.shows(shown, at=at)
    assert pump.hand(at=at) == hand


@pytest.mark.parametrize(("stored", "position"), [(1500, 1500), (1700, None)])
def test_a_stored_copy_counts_only_if_it_is_where_the_pump_was_left(actuator, stored, position):
    pump = actuator(first=None, recalled=1500)
    assert pump.shows(stored, at=0, is_stored=True).position() == position
    assert pump.known_at(KNOWN if position else UNKNOWN) == 3


def test_after_an_outage_a_slow_device_has_its_timeout_to_act_on_an_old_write(actuator):
    pump = actuator()
    pump.at(20).was_away(since=10)
    assert (pump.belief.position(), pump.belief.knowledge()) == (None, PENDING)
    pump.shows(1600, at=21)
    assert pump.known_at() == 24


def test_a_read_back_that_has_spoken_since_the_outage_began_still_counts(actuator):
    pump = actuator()
    pump.shows(1500, at=11).was_away(since=10)
    assert pump.belief.position() == 1500


@pytest.mark.parametrize(("interval", "wait"), [(1, 1.5), (1.8, 2.7), (10, 3)])
def test_a_read_back_that_repeats_itself_is_given_time_for_its_next_report(
    actuator, interval, wait
):
    pump = actuator()
    pump.shows(1500, at=20)
    pump.shows(1500, at=20 + interval)
    pump.at(40).await_report()
    assert pump.known_at() == pytest.approx(40 + wait)


@pytest.mark.parametrize(("late", "is_echo"), [(8, True), (30, False)])
def test_an_old_write_that_shows_is_a_late_echo_for_five_timeouts_and_then_a_hand(
    actuator, late, is_echo
):
    pump = actuator()
    pump.write(1600, at=1)
    for time in range(2, late):
        pump.shows(1500, at=time)
        if time == 5:
            pump.write(1450, at=5)
    belief = pump.shows(1600, at=late)
    assert pump.hand(at=late) == (None if is_echo else 1600)
    assert belief.timeout == (2 * (late - 1) if is_echo else 3)
    assert belief.awaits(1450) == is_echo


def test_a_write_that_was_taken_in_silence_may_show_however_late(actuator):
    pump = actuator()
    pump.write(1600, at=1)
    pump.write(1450, at=50)
    pump.shows(1600, at=100)
    assert pump.hand(at=100) is None


@pytest.mark.parametrize(("shown", "ignored"), [(1500, True), (1509, True), (1550, False)])
def test_a_write_is_ignored_only_if_the_read_back_has_not_moved(actuator, shown, ignored):
    pump = actuator()
    pump.shows(1500, at=4)
    pump.write(1600, at=5)
    assert not pump.shows(shown, at=6).ignores_write()  # it may not have had its turn
    assert pump.at(8).ignores_write() == ignored


@pytest.mark.parametrize(("written", "then"), [(1600, EITHER), (1000, UNKNOWN)])
def test_a_silent_read_back_is_given_its_timeout_and_its_grace(actuator, written, then):
    pump = actuator()
    pump.write(written, at=5)
    assert pump.known_at(then) == 10
    assert pump.belief.is_mute() and pump.belief.is_mute_at(written)
    assert (pump.belief.resting_place(), pump.belief.may_yet_leave(1500)) == (None, True)
    assert pump.shows(written, at=11).knowledge() is KNOWN
    assert pump.belief.resting_place() == written
    assert not (pump.belief.is_mute() or pump.belief.is_mute_at(written))


@pytest.mark.parametrize(("shown", "known_at"), [(1580, 7.5), (1520, 8)])
def test_a_device_that_stops_short_is_believed_by_the_timeout(actuator, shown, known_at):
    pump = actuator()
    pump.write(1600, at=5)
    pump.shows(shown, at=5.5)
    assert (pump.known_at(), pump.belief.position()) == (known_at, shown)


def test_a_repeat_gives_the_write_its_timeout_again(actuator):
    pump = actuator()
    pump.write(1600, at=5)
    pump.write(1600, at=7)
    assert pump.known_at(EITHER) == 12


def test_the_way_back_is_not_confirmed_while_the_way_there_may_yet_be_taken(actuator):
    pump = actuator()
    pump.write(1600, at=5)
    pump.write(1500, at=5.5)
    assert pump.shows(1500, at=6).knowledge() is PENDING
    assert pump.shows(1600, at=6.5).knowledge() is PENDING
    assert pump.shows(1500, at=7).knowledge() is KNOWN


@pytest.mark.parametrize(
    ("shown", "max_move", "meant"),
    [(1500.0001, 100, 1500), (1503, 100, 1503), (1503, 10, 1500), (1567, 10, 1570)],
)
def test_a_shown_value_loses_an_error_that_is_a_floats_or_would_leave_no_step(
    actuator, shown, max_move, meant
):
    assert actuator(shown, max_move=max_move).belief.position() == meant


def test_a_refresh_never_moves_the_pump_by_more_than_one_move(actuator):
    pump = actuator()
    assert pump.write(1600, at=5).to_refresh(safe=1000) == 1600
    assert pump.at(8.5).to_refresh(safe=1000) == 1500  # it has not taken it
    assert pump.write(1000, at=9).to_refresh(safe=1000) == 1000
    assert pump.at(12.5).to_refresh(safe=1000) is None
    pump.belief.forget()
    assert [pump.belief.to_refresh(safe) for safe in (1000, 900)] == [1000, None]
