import math

import pytest
from faults import BrokenPromise, World, explore
from faults.setups import Setup

from alspt_stream.adapters.service._supervisor import actions as act
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief
from alspt_stream.adapters.service._supervisor.hands import Hands
from alspt_stream.adapters.service._supervisor.keeper import Keeper
from alspt_stream.adapters.service._supervisor.sensor import Sensor
from alspt_stream.adapters.service._supervisor.signals import Signal


def test_no_promise_is_broken_in_200_histories_over_both_bindings():
    counts = explore(200)
    assert (counts.total(), counts.keys()) == (200, {"mqtt", "modbus", "mixed"})


def test_whatever_time_is_waited_for_is_listed_as_a_deadline(monkeypatch):
    """Any message would end the wait too, so the promises alone would not show a missing timer."""
    reached, close, awaited, missed = Agenda.reached, Agenda.close, [], []

    def note_wait(agenda, time):
        if agenda.now < time < math.inf:
            awaited.append(time)
        return reached(agenda, time)

    def check_timer(agenda, deadlines=()):
        actions = close(agenda, deadlines)
        # After any other action, what was waited for earlier in the event may no longer matter.
        if deadlines and all(isinstance(each, act.SetTimer) for each in actions):
            missed.extend((agenda.now, time) for time in awaited if time < agenda._timer)
        awaited.clear()
        return actions

    monkeypatch.setattr(Agenda, "reached", note_wait)
    monkeypatch.setattr(Agenda, "close", check_timer)
    explore(60, random_seed=2)
    assert missed == []


@pytest.mark.parametrize(
    ("setup", "history"),
    [
        (
            Setup("slow", None),
            "0 lag, 1.1 power_cut, 1.1 lie, 5.5 restart_broker, 2.5 pause",
        ),
        (
            Setup("slow", "stream", "safe", "hold", "refresh and min_interval"),
            "2.5 clamp, 5.5 enable, 5.5 lose_bearing",
        ),
        (
            Setup("slow", "held", "best", "hold", "refresh and min_interval"),
            "0.7 lie, 0.7 lag, 0.3 drop_one, 0.7 mute_read_back, 0.7 disable, 1.1 restart",
        ),
        (
            Setup("stream", "held", "hold", "hold", "safe start"),
            "2.5 overheat, 0 cool_down, 0.7 overheat",
        ),
        (
            Setup("slow", "stream", "best", "best", "refresh and min_interval"),
            "1.1 cool_down, 1.1 choke_link, 5.5 echo_late, 5.5 overheat",
        ),
        (
            Setup("retained", None, extra="refresh"),
            "1.1 echo_late, 1.1 mute_read_back, 0.6 choke_link, 1.1 disable, 5.5 enable, 1 restart",
        ),
        (Setup("trusted", "stream", hold=6), "0.012 echo_late, 1.112 restart"),
        (Setup("trusted", None, extra="no settle", hold=6), "0 go_mute, 0.012 restart, 2.5 enable"),
        (Setup("stream", None, "best", extra="cap"), "4.3 pause, 1.1 restart_broker, 5.8 lag"),
        (Setup("stream", None, extra="cap"), "0 start_rival, 6.6 mute_read_back, 6.6 overheat"),
        (
            Setup("stream", None, "hold", "hold"),
            "5.5 mute_read_back, 0 overheat, 3.6 go_deaf, 5.5 overheat, 5.5 overheat",
        ),
        (
            Setup("stream", "stream", "hold", "hold", link="modbus"),
            "0 overheat, 1.4 cool_down, 1.1 restart_broker, 5.5 overheat",
        ),
        (
            Setup("slow", "stream", "usual", extra="cap", hold=6),
            "0.7 pause, 0 move_by_hand, 0 nudge_by_hand",
        ),
        (
            Setup("stream", "stream", "hold", "best", "off", link="mixed"),
            "5.5 lag, 0 overheat, 0 lose_an_answer, 0 stop, 0.3 restart, 0.012 overheat",
        ),
        (Setup("stream", "stream", link="modbus"), "2.8 overheat, 0 choke_link, 2.2 blip"),
        (Setup("slow", None, extra="refresh and min_interval"), "0 lag, 0 stop, 0.012 kill"),
        (
            Setup(
                "stream",
                "stream",
                "usual",
                "best",
                "refresh and min_interval",
                hold=6,
                link="mixed",
            ),
            "5.5 echo_late, 0 cut_broker, 0.012 lag, 0.024 stop, 0.012 mend_link, "
            "0.012 lose_an_answer, 0.3 restart, 0.7 lose_bearing",
        ),
        (
            Setup("stream", "stream", "hold", "hold", link="mixed"),
            "0.012 lose_an_answer, 2.512 mute_read_back, 2.812 garble_guard, 0.3 overheat",
        ),
    ],
)
def test_rare_histories_that_once_broke_a_promise(setup, history):
    steps = (each.split() for each in history.split(", "))
    World(setup).play([(float(pause), fault) for pause, fault in steps])


def nothing(*_, **__):
    return False


def any_read_back(signal, sample, is_vouched_for=Signal.is_vouched_for):
    return sample.signal == "rpm" or is_vouched_for(signal, sample)


def as_shown(belief, shown):
    return shown


def stale_only_for_guards(sensor, may_be_stale=Sensor.may_be_stale):
    if sensor.name != "on":
        may_be_stale(sensor)


def forget_only_the_ticket(belief):
    belief.ticket = None


OLD_FAULTS = {
    "safe is written only once": (Keeper, "_repeat", nothing, "rest|recovery", "go_deaf overheat"),
    "any read-back is believed": (Belief, "_is_leap", nothing, "max_move|echo", "lie"),
    "a guard never goes stale": (Sensor, "may_be_stale", nothing, "guard|enabled", "garble_guard"),
    "an outage moves nothing": (
        Belief,
        "forget",
        forget_only_the_ticket,
        "max_move|stop",
        "lose_a_write stop",
    ),
    "an old copy is believed": (
        Signal,
        "is_vouched_for",
        any_read_back,
        "max_move|echo|hand",
        "leave_old_copy blip",
    ),
    "enabled never goes stale": (Sensor, "may_be_stale", stale_only_for_guards, "enabled", "blip"),
    "a float's error costs a step": (Belief, "as_meant", as_shown, "step", "show_float32"),
    "a hand is overwritten": (Hands, "holds", nothing, "hold|hand", "move_by_hand"),
}


@pytest.mark.parametrize("name", OLD_FAULTS)
def test_an_old_fault_that_is_put_back_is_found(monkeypatch, name):
    """The histories are drawn from the faults that bear on it, which keeps the test short."""
    owner, method, fault, promise, faults = OLD_FAULTS[name]
    monkeypatch.setattr(owner, method, fault)
    with pytest.raises(BrokenPromise, match=f"^({promise}):"):
        explore(2000, shrinks=False, faults=faults.split(), links=["mqtt"])
