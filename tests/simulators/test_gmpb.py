from itertools import islice

import gmpb
import numpy as np
import pytest

from alspt_stream import UsageError
from alspt_stream.simulators import GMPB


def peaks_of(reference):
    parts = reference.get_state().components
    fields = {"centres": "c", "heights": "h", "widths": "w", "angles": "theta"}
    fields |= {"tau": "tau", "eta": "eta", "rotations": "R"}
    return {
        ours: np.array([getattr(part, theirs) for part in parts]).tolist()
        for ours, theirs in fields.items()
    }


@pytest.mark.parametrize(("dimensions", "peaks"), [(5, 10), (2, 20), (20, 3), (1, 1)])
def test_values_agree_with_the_gmpb_package(dimensions, peaks):
    config = gmpb.GMPBConfig(
        d=dimensions, m=peaks, change_frequency=100, lb=-50, ub=50, eta_range=(0, 50)
    )
    reference = gmpb.GMPB(config, seed=3)
    ours = GMPB(dimensions=dimensions, peaks=peaks, period=100)
    ours.play(iter(lambda: peaks_of(reference), None))
    rng = np.random.default_rng(4)
    for step in range(300):
        centre = ours.environment["centres"][step // 20 % peaks]
        x = centre + 10 ** rng.uniform(-3, 1.5) * rng.standard_normal(dimensions)
        expected = reference.evaluate(x)
        assert ours.read(x) == pytest.approx(expected, rel=1e-9)


def test_rotations_stay_orthogonal_and_turn_from_the_first_by_the_angle():
    first, *later = islice(GMPB(dimensions=2, peaks=4).environments(), 4)
    for environment in later:
        turns = np.transpose(first["rotations"], (0, 2, 1)) @ environment["rotations"]
        assert np.arctan2(turns[:, 0, 1], turns[:, 0, 0]) == pytest.approx(environment["angles"])
    _, second = islice(GMPB(preset="F9").environments(), 2)
    for rotation in np.array(second["rotations"]):
        assert rotation @ rotation.T == pytest.approx(np.eye(10), abs=1e-12)


def test_each_part_walks_within_its_range():
    environments = list(islice(GMPB(preset="F5", shift=5).environments(), 12))
    ranges = {"centres": (-50, 50), "heights": (30, 70), "widths": (1, 12)}
    for key, (low, high) in (ranges | {"tau": (0.1, 1), "eta": (0, 50)}).items():
        shares = (np.array([each[key] for each in environments]) - low) / (high - low)
        assert 0 <= shares.min() < 0.02 and 0.98 < shares.max() <= 1
    steps = np.diff([each["centres"] for each in environments], axis=0)
    assert np.median(np.linalg.norm(steps, axis=2)) == pytest.approx(5)


def test_presets():
    assert GMPB(preset="F8").period == 500
    assert len(GMPB(preset="f10").bounds) == 20
    with pytest.raises(UsageError, match="F13"):
        GMPB(preset="F13")
