import random
from itertools import islice, pairwise

import numpy as np
import pytest
from deap.benchmarks import movingpeaks

from alspt_stream.simulators import MovingPeaks


def peaks_of(deap):
    return {
        "centres": [list(centre) for centre in deap.peaks_position],
        "heights": list(deap.peaks_height),
        "widths": list(deap.peaks_width),
    }


def series(world, key, count):
    return np.array([each[key] for each in islice(world.environments(), count)])


@pytest.mark.parametrize(
    ("dimensions", "peaks", "shape", "basis"),
    [
        (5, 10, "cone", None),
        (2, 60, "cone", None),
        (5, 10, "cone", 10.0),
        (3, 5, "function1", None),
    ],
)
def test_values_and_offline_error_agree_with_deap(dimensions, peaks, shape, basis):
    scenario = movingpeaks.SCENARIO_2 | {
        "npeaks": peaks,
        "period": 150,
        "lambda_": 0.0,
        "pfunc": getattr(movingpeaks, shape),
        "bfunc": basis and (lambda x: basis),
    }
    deap = movingpeaks.MovingPeaks(dimensions, random=random.Random(1), **scenario)
    ours = MovingPeaks(dimensions=dimensions, peaks=peaks, period=150, shape=shape, basis=basis)
    ours.play(iter(lambda: peaks_of(deap), None))
    rng = np.random.default_rng(2)
    for step in range(900):
        # Lingering round a peak at every scale is what makes the simulator skip its rivals.
        centre = deap.peaks_position[step // 30 % peaks]
        x = centre + 10 ** rng.uniform(-3, 1.7) * rng.standard_normal(dimensions)
        expected = deap(x.tolist())[0]
        assert ours.read(x) == pytest.approx(expected, rel=1e-12, abs=1e-12)
    assert ours.measures().offline_error == pytest.approx(deap.offlineError(), rel=1e-10)


def test_measures_of_a_run_worked_by_hand():
    world = MovingPeaks(dimensions=1, peaks=2, period=3)
    environment = {"centres": [[10.0], [90.0]], "heights": [60.0, 40.0], "widths": [1.0, 2.0]}
    world.play([environment] * 3)
    errors = [60 - world.read([x]) for x in (20, 90, 12, 10.05, 30, 90, 14)]
    assert errors == pytest.approx([10, 20, 2, 0.05, 20, 20, 4])
    measures = world.measures()
    assert measures.loss == pytest.approx(76.05 / 7)
    assert measures.offline_error == pytest.approx((10 + 10 + 2 + 3 * 0.05 + 4) / 7)
    assert measures.best_error_before_change == pytest.approx((2 + 0.05) / 2)
    assert (measures.tracked_ratio, measures.global_ratio) == (3 / 4, 1 / 2)


def test_a_peak_hidden_under_another_is_tracked_by_distance():
    world = MovingPeaks(dimensions=1, peaks=2, period=1)
    world.play([{"centres": [[10.0], [12.0]], "heights": [60.0, 40.0], "widths": [1.0, 2.0]}])
    assert world.read([12.0]) == 58
    assert (world.measures().tracked_ratio, world.measures().global_ratio) == (0.5, 0)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_every_shift_has_the_stated_length(correlation):
    centres = series(MovingPeaks(shift=3, correlation=correlation), "centres", 60)
    lengths = np.linalg.norm(np.diff(centres, axis=0), axis=2)
    clear_of_walls = (np.abs(centres[:-1] - 50) < 47).all(axis=2)
    assert lengths[clear_of_walls] == pytest.approx(3)
    assert centres.min() >= 0 and centres.max() <= 100


def test_a_fully_correlated_peak_bounces_from_wall_to_wall():
    world = MovingPeaks(dimensions=1, peaks=1, shift=7, correlation=1)
    path = series(world, "centres", 60).ravel()
    turns = [a * b < 0 for a, b in pairwise(np.diff(path))]
    assert path.min() < 7 and path.max() > 93
    assert sum(turns) in (4, 5)


def test_heights_and_widths_walk_within_their_ranges():
    world = MovingPeaks(peaks=200)
    heights, widths = series(world, "heights", 30), series(world, "widths", 30)
    assert (heights[0] == 50).all()
    assert heights[1].std() == pytest.approx(7, rel=0.15)
    assert 30 < heights.min() < 31 and 69 < heights.max() < 70
    assert 1 < widths.min() < 1.5 and 11.5 < widths.max() < 12


@pytest.mark.parametrize(
    ("shape", "expected"),
    [("cone", 40), ("parabola", 52), ("gaussian", 60 * np.exp(-0.16)), ("function1", 60 / 201)],
)
def test_shapes(shape, expected):
    world = MovingPeaks(dimensions=1, peaks=1, shape=shape)
    world.play([{"centres": [[10.0]], "heights": [60.0], "widths": [2.0]}])
    assert world.value([20]) == pytest.approx(expected)
