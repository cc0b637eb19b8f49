import io
from contextlib import redirect_stdout

import numpy as np
import pytest
from tclab import TCLabModel

from alspt_stream.simulators import make_simulator
from alspt_stream.simulators._slow import HELD_OUT_SLOW_SITES, SLOW_SITES

NAMES = [site.name for site in (*SLOW_SITES, *HELD_OUT_SLOW_SITES)]


def run(site, choose, readings):
    for _ in range(readings):
        site.measure(choose(site))
    return site.measures()


def step_response(name, parameter, size, readings):
    """What a step from the own controller's setpoint adds to the value and to each output."""
    held, stepped = (make_simulator(name, drift=0, wear=0, noise=0, sensor_noise=0) for _ in "ab")
    x = held.usual | {parameter: held.usual[parameter] + size}
    pairs = [(stepped.measure(x), held.measure(held.usual)) for _ in range(readings)]
    outputs = {key: [a.outputs[key] - b.outputs[key] for a, b in pairs] for key in held.limits}
    return {"value": [a.value - b.value for a, b in pairs], **outputs}


@pytest.mark.parametrize("name", NAMES)
def test_the_own_controller_takes_no_share_and_the_reference_all(name):
    own = run(make_simulator(name, seed=1), lambda site: site.usual, 200)
    best = run(make_simulator(name, seed=1), lambda site: site.optimum.x, 200)
    assert (own.gain, own.gain_share, own.saving_share) == (0, 0, 0)
    assert (best.loss, best.saving_share) == (0, 1)
    assert best.gain == own.possible_saving == pytest.approx(own.loss)


@pytest.mark.parametrize("name", NAMES)
def test_a_tuned_site_is_run_by_its_reference_which_saves_and_keeps_the_limits(name):
    """This fails when a site has changed, and its reference has not been tuned again."""
    sign = 1 if make_simulator(name).direction == "maximize" else -1
    for seed in (0, 1):
        tuned, plain = make_simulator(name, seed=seed, tuned=True), make_simulator(name, seed=seed)
        values = []
        for _ in range(3000):
            values.append((tuned.read(tuned.usual), plain.read(plain.usual)))
        after, before = np.mean(values, axis=0)
        assert sign * (after - before) > 0.02 * before
        assert (tuned.measures().gain, tuned.measures().saving_share) == (0, None)
        assert plain.measures().breach_rate <= 0.005
        assert tuned.measures().breach_rate <= 0.02


def test_the_gain_is_that_over_a_second_run_under_the_own_controller():
    site, twin = (make_simulator("house", seed=2, noise=0) for _ in "ab")
    ours, theirs = np.sum([(site.read([30, 0.6]), twin.read(twin.usual)) for _ in range(100)], 0)
    assert site.measures().gain == pytest.approx((theirs - ours) / 100)
    assert site.measures().gain_share == pytest.approx(1 - ours / theirs)
    assert site.time == 100 * 900


def test_travel_is_the_mean_move_as_a_share_of_the_range():
    site = make_simulator("digester")
    assert run(site, lambda site: [9 - 3 * (site.steps % 2), 34], 10).travel == 3 / 12 / 2


def test_a_look_ahead_leaves_the_site_as_it_was():
    site, untouched = (make_simulator("heater-board", noise=0, sensor_noise=0) for _ in "ab")
    site.outputs([100, 100])
    value, outputs = site.value([10, 20]), site.outputs([10, 20])
    reading = site.measure([10, 20])
    assert (reading.value, reading.outputs) == (value, outputs)
    assert reading == untouched.measure([10, 20])


def test_cooler_water_pays_at_once_and_the_house_cools_for_days():
    response = step_response("house", "flow", -2, 400)
    assert response["value"][0] < 4 * response["value"][-1] < 0
    assert response["room"][-1] < 1.3 * response["room"][96] < 3 * response["room"][8] < 0


def test_the_houses_compressor_cuts_out_while_the_water_is_warm_enough():
    site = make_simulator("house", noise=0)
    assert site.read([22, 0.5]) == pytest.approx(0.16 * 0.5**3)


def test_the_rinks_second_compressor_cycles_under_a_steady_setpoint():
    site = make_simulator("ice-rink", noise=0)
    power = [site.read(site.start) for _ in range(200)]
    assert (np.abs(np.diff(power)) > 10 * site.sensor["noise"]).sum() > 50


def test_the_network_answers_after_its_dead_time_and_its_meter_is_late():
    response = step_response("heat-network", "supply", 3, 12)
    assert np.flatnonzero(response["value"])[0] == 1
    assert np.flatnonzero(response["far_end"])[0] == 7


def test_the_mill_has_an_inverse_response_that_shows_late():
    residue = step_response("mill", "speed", -0.04, 100)["residue"]
    assert residue[:4] == [0] * 4
    assert residue[4] < -0.1 and residue[-1] > 0.4


def test_overfeeding_pays_for_a_day_and_then_sours_the_digester():
    gas = step_response("digester", "feed", 4.5, 300)["value"]
    assert gas[12] > 20 and gas[-1] < -100


def test_the_heater_board_follows_tclabs_own_run():
    site = make_simulator("heater-board", drift=0, wear=0)
    with redirect_stdout(io.StringIO()):
        board = TCLabModel(synced=False)
    board.tlast, board.Ta = 0, site.environment["room"] - site.environment["draught"]
    for first, second in [(70, 10)] * 100 + [(20, 90)] * 5:
        board.Q1(first), board.Q2(second)
        board.update(site.time + 20)
        outputs = site.outputs([first, second])
        site.read([first, second])
    assert list(outputs.values()) == pytest.approx([board._T1, board._T2], abs=0.1)


def test_only_a_slow_site_has_a_controller_and_a_clock():
    site = make_simulator("heat-pump")
    assert (site.usual, site.time, site.measures().gain) == (None, None, None)
