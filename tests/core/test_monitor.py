"""What a surprising reading turns out to be."""

import copy
import math

import numpy as np
import pytest

from alspt_stream._model import monitor as monitors
from alspt_stream._model.monitor import Diagnosis, Monitor
from alspt_stream._model.surface.estimator import STORM, Estimator, Measurement

NONE, NOISE = np.empty(0), 0.01
WILD, JUMP, OVERRATED = Diagnosis


@pytest.fixture(scope="module", params=range(3))
def original(request):
    """It knows a plant that reads its setpoint, and that was last read at 0.3."""
    monitor, rng = Monitor(Estimator.empty(1)), np.random.default_rng(request.param)
    for serial, point in enumerate(rng.random((120, 1))):
        monitor.estimator.tick()
        monitor.observe(Measurement(point, NONE, serial, rng.normal(point[0], NOISE)))
    for _ in range(3):
        monitor.estimator.refit(np.array([0.5]), rng)
    read(monitor, (0.3, 0))
    return monitor


@pytest.fixture
def monitor(original):
    return copy.deepcopy(original)


def read(monitor, *readings, **options):
    """Each is a setpoint, and its error in multiples of the noise."""
    verdicts = []
    for point, error in readings:
        monitor.estimator.tick()
        measured = Measurement(np.array([point]), NONE, monitor.serial + 1, point + error * NOISE)
        verdicts.append(monitor.observe(measured, **options))
    return verdicts


def error_at(monitor, point):
    return (monitor.estimator.model.means(np.array([[point]]), NONE)[0] - point) / NOISE


def test_the_gate_is_wider_while_readings_are_few(monitor):
    gates = []
    for monitor.estimator.count in (3, 10, 6004):
        gates.append(monitor.gate / monitors.GATE)
    assert gates == pytest.approx([7, 2, 1.001])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("readings", "verdict", "learnt"),
    [
        ([(0.7, 3)], None, 1),
        ([(0.7, 30), (0.7, 0)], WILD, 1),
        ([(0.7, 30), (0.5, 0)], None, 2),
        ([(0.7, 30), (0.7, 30), (0.3, 30)], JUMP, 3),
        ([(0.7, 7), (0.7, 7), (0.3, 4)], JUMP, 3),
        ([(0.7, 7), (0.7, 7), (0.4, 7)], JUMP, 3),
        ([(0.7, 60), (0.7, 60), (0.4, 20)], JUMP, 3),
        ([(0.7, 30), (0.7, 60), (0.3, 90)], None, 3),
        ([(0.7, 1e8), (0.7, 1e8), (0.3, 0)], WILD, 1),
    ],
    ids=["noise", "wild", "not reread", "jump", "small", "alike", "unlike", "ramp", "code"],
)
def test_a_surprise_is_judged_by_the_readings_after_it(monitor, readings, verdict, learnt, sign):
    before = monitor.estimator.count
    *waiting, last = read(monitor, *((point, sign * error) for point, error in readings))
    assert (any(waiting), last, monitor.estimator.count - before) == (False, verdict, learnt)
    assert not monitor.suspects
    if verdict is WILD or learnt < 3:
        assert abs(error_at(monitor, 0.7)) < 1.5
    else:
        point, error = readings[-1]
        assert error_at(monitor, point) == pytest.approx(sign * error, rel=0.2, abs=2)


@pytest.mark.parametrize(("error", "verdict"), [(-30, OVERRATED), (30, None)])
@pytest.mark.parametrize("recheck", [(0.3, 0), (0.3, 3.5), (0.4, 5)], ids=str)
def test_a_surprise_at_one_setpoint_alone_is_the_models_fault(monitor, error, verdict, recheck):
    assert read(monitor, (0.7, error), (0.7, error), recheck) == [None, None, verdict]
    assert monitor.estimator.misfit
    assert error_at(monitor, 0.7) == pytest.approx(error, rel=0.3)


def test_a_reading_that_was_not_read_again_is_believed_only_as_far_as_the_gate(monitor):
    read(monitor, (0.7, -300), (0.5, 0))
    assert monitor.estimator.log.values[-2] == pytest.approx(0.7 - 4.4 * NOISE, abs=NOISE)


def test_a_ramp_raises_the_noise_at_once(monitor):
    before = monitor.estimator.volatility
    read(monitor, (0.7, 30), (0.7, 60), (0.3, 90))
    assert monitor.estimator.volatility == pytest.approx(STORM * before, rel=0.15)


def test_a_jump_beyond_measure_starts_the_model_afresh(monitor):
    assert read(monitor, (0.7, 1e8), (0.7, 1e8), (0.3, 1e8))[-1] is JUMP
    assert (monitor.estimator.surface, monitor.estimator.count) == (None, 0)


def test_a_reading_after_a_reported_change_or_from_far_out_is_learnt_at_once(monitor):
    trusting = copy.deepcopy(monitor)
    monitor.notify()
    assert read(monitor, (0.7, 30)) == read(trusting, (0.7, 30), trusted=True) == [None]
    assert not (monitor.suspects or trusting.suspects)
    assert error_at(monitor, 0.7) == pytest.approx(30, abs=1)


def test_the_count_of_jumps_fades(monitor):
    monitor.jumps = 3 * math.e
    for jumpy in (True, False):
        read(monitor, *[(0.5, 1), (0.5, -1)] * 140)
        assert monitor.jumpy == jumpy


@pytest.mark.parametrize(("serial", "previous"), [(1, 0.3), (5, 0.7)])
def test_a_late_result_follows_the_last_only_if_it_is_the_next(monitor, serial, previous):
    measured = Measurement(np.array([0.7]), NONE, monitor.serial + serial, 0.7, late=True)
    monitor.observe(measured)
    assert measured.previous == previous
