import pytest
from faults import BrokenPromise, World, explore
from faults.setups import Setup

from alspt_stream.adapters.service._supervisor.belief import Belief
from alspt_stream.adapters.service._supervisor.hands import Hands
from alspt_stream.adapters.service._supervisor.keeper import Keeper
from alspt_stream.adapters.service._supervisor.sensor import Sensor
from alspt_stream.adapters.service._supervisor.signals import Signal


def test_no_promise_is_broken_in_200_histories_over_both_bindings():
    counts = explore(200)
    assert (counts.total(), counts.keys()) == (200, {"mqtt", "modbus", "mixed"})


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
    ],
)
def test_rare_histories_that_once_broke_a_promise(setup, history):
    steps = (each.split() for each in history.split(", "))
    World(setup).play([(float(pause), fault) for pause, fault in steps])


def nothing(*_, **__):
    return False


def always(*_):
    return True


def as_shown(belief, shown):
    return shown


def stale_only_for_guards(sensor, may_be_stale=Sensor.may_be_stale):
    if sensor.name != "on":
        may_be_stale(sensor)


def forget_only_the_ticket(belief):
    belief.ticket = None


@pytest.mark.parametrize(
    ("owner", "method", "fault", "promise"),
    [
        pytest.param(Keeper, "_repeat", nothing, "rest|recovery", id="safe is written only once"),
        pytest.param(Belief, "_is_leap", nothing, "max_move|echo", id="any read-back is believed"),
        pytest.param(
            Sensor, "may_be_stale", nothing, "guard|enabled", id="a guard never goes stale"
        ),
        pytest.param(
            Belief, "forget", forget_only_the_ticket, "max_move|stop", id="an outage moves nothing"
        ),
        pytest.param(Signal, "is_vouched_for", always, "max_move|echo|hand", id="old copies count"),
        pytest.param(Sensor, "may_be_stale", stale_only_for_guards, "enabled", id="enabled stays"),
        pytest.param(Belief, "as_meant", as_shown, "step", id="a float's error costs a step"),
        pytest.param(Hands, "holds", nothing, "hold|hand", id="a hand is overwritten"),
    ],
)
def test_an_old_fault_that_is_put_back_is_found(monkeypatch, owner, method, fault, promise):
    monkeypatch.setattr(owner, method, fault)
    with pytest.raises(BrokenPromise, match=f"^({promise}):"):
        explore(2000, shrinks=False)
