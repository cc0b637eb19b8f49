"""The Generalized Moving Peaks Benchmark (Yazdani et al.), as used at CEC 2025."""

from collections.abc import Iterator
from itertools import combinations
from math import pi
from typing import Any

import numpy as np
from pydantic import Field

from alspt_stream._errors import DataError, UsageError, suggest
from alspt_stream.simulators._measures import TRACKED_WITHIN
from alspt_stream.simulators._rippled_peaks import RippledPeaks
from alspt_stream.simulators._simulator import (
    Array,
    Environment,
    Optimum,
    Settings,
    Simulator,
    parse_settings,
)
from alspt_stream.simulators._walks import mirror, wander, with_length

BOX = (-50.0, 50.0)
# The severity of a step, then the range.
HEIGHT = (7.0, 30.0, 70.0)
WIDTH = (1.0, 1.0, 12.0)
ANGLE = (pi / 9, -pi, pi)
TAU = (0.2, 0.1, 1.0)
ETA = (10.0, 0.0, 50.0)

# How each instance of the competition differs from the defaults.
PRESETS: dict[str, dict[str, float]] = {
    "F1": {"peaks": 5},
    "F2": {},
    "F3": {"peaks": 25},
    "F4": {"peaks": 50},
    "F5": {"peaks": 100},
    "F6": {"period": 2500},
    "F7": {"period": 1000},
    "F8": {"period": 500},
    "F9": {"dimensions": 10},
    "F10": {"dimensions": 20},
    "F11": {"shift": 2.0},
    "F12": {"shift": 5.0},
}


class GMPBSettings(Settings):
    peaks: int = Field(10, ge=1, le=1_000)
    dimensions: int = Field(5, ge=1, le=100)
    period: int = Field(5000, ge=1)
    shift: float = Field(1.0, ge=0)
    noise: float = Field(0.0, ge=0)


class GMPB(Simulator):
    """Rotated, ill-conditioned, rippled peaks: f(x) = maxₖ hₖ − √(Σⱼ wₖⱼ T(yₖⱼ)²), y = R(x − c).

    The ripples are T(y) = y · exp(τ [sin(a ln|y|) + sin(b ln|y|)]), where (a, b) is (η₁, η₂) for
    y > 0 and (η₃, η₄) for y < 0. After each change, R is the peak's first rotation times a rotation
    by its angle in every plane, in a new random order. For `tracked_ratio`, a reading counts only
    towards the peak that gives its value.

    `preset` is one of the competition's instances, and other settings override it. The default,
    "F2", has 10 `peaks` in 5 `dimensions`, a `period` of 5000 and a `shift` of 1. Each other one
    differs in one setting:

    - "F1", "F3", "F4" and "F5" have 5, 25, 50 and 100 peaks.
    - "F6", "F7" and "F8" have a period of 2500, 1000 and 500.
    - "F9" and "F10" have 10 and 20 dimensions.
    - "F11" and "F12" have a shift of 2 and 5.

    `noise` adds Gaussian noise of that standard deviation to each reading.
    """

    name = "gmpb"
    settings: GMPBSettings

    def __init__(self, *, seed: int = 0, preset: str = "F2", **settings: Any) -> None:
        instance = PRESETS.get(str(preset).upper())
        if instance is None:
            raise UsageError(f"no GMPB preset {preset!r}: {suggest(preset, PRESETS)}")
        chosen = parse_settings(GMPBSettings, instance | settings, self.name)
        super().__init__(
            chosen,
            seed,
            bounds={f"x{i}": BOX for i in range(chosen.dimensions)},
            start=None,
            period=chosen.period,
            noise=chosen.noise,
            peaks=chosen.peaks,
        )

    def _generate(self, rng: np.random.Generator) -> Iterator[Environment]:
        m, n = self.settings.peaks, self.settings.dimensions
        centres = rng.uniform(*BOX, (m, n))
        walks = {"heights": HEIGHT, "widths": WIDTH, "angles": ANGLE, "tau": TAU, "eta": ETA}
        shapes = {"widths": (m, n), "eta": (m, 4)}
        parts = {key: rng.uniform(*walk[1:], shapes.get(key, (m,))) for key, walk in walks.items()}
        rotations = first_rotations = np.linalg.qr(rng.random((m, n, n))).Q
        while True:
            arrays = {"centres": centres, **parts, "rotations": rotations}
            yield {key: array.tolist() for key, array in arrays.items()}
            shifts = with_length(rng.standard_normal((m, n)), self.settings.shift)
            centres = mirror(centres + shifts, *BOX)
            parts = {key: wander(rng, parts[key], *walk) for key, walk in walks.items()}
            rotations = _turned(rng, first_rotations, parts["angles"])

    def _vet(self, environment: Environment) -> None:
        tau = environment["tau"]
        if np.min(environment["widths"]) <= 0 or min(tau) < 0 or max(tau) > 1:
            raise DataError("widths must be above 0, and tau from 0 to 1")

    def _enter(self, environment: Environment) -> Optimum:
        self._landscape = RippledPeaks(environment)
        self._highest_peak = peak = int(np.argmax(environment["heights"]))
        return Optimum(tuple(environment["centres"][peak]), environment["heights"][peak])

    def _value(self, point: list[float]) -> float:
        value, peak, distance = self._landscape.evaluate(point)
        if distance < TRACKED_WITHIN:
            self._tracked.add(peak)
        return value


def _turned(rng: np.random.Generator, rotations: Array, angles: Array) -> Array:
    """Each matrix times the rotations by its angle in every plane, in an order of its own."""
    peaks, dimensions, _ = rotations.shape
    planes = np.array(list(combinations(range(dimensions), 2)))
    orders = rng.permuted(np.tile(np.arange(len(planes)), (peaks, 1)), axis=1)
    cos, sine = np.cos(angles)[:, None], np.sin(angles)[:, None]
    turned, each = rotations.copy(), np.arange(peaks)
    for plane in orders.T:
        i, j = planes[plane].T
        first, second = turned[each, :, i], turned[each, :, j]
        turned[each, :, i] = cos * first - sine * second
        turned[each, :, j] = sine * first + cos * second
    return turned
