"""The scale on which readings are modelled: as they are, or logarithmic.

Where sun or load multiplies the whole curve, the logarithm turns that into a moving level and
leaves the shape still. The evidence says which scale fits (Box and Cox, 1964).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from alspt_stream._storable import Array

# Below this share of the usual reading the logarithm gives way to a line, which passes zero.
KNEE = 0.1


@dataclass(slots=True)
class Warp:
    """w = √(usual² + k²)·asinh(y/k), with k = KNEE·usual, so the slope at a usual reading is 1."""

    usual: float = 0.0  # 0 leaves readings as they are

    def apply(self, readings: Any) -> Any:
        if not self.usual:
            return readings
        return self.usual * math.hypot(1, KNEE) * np.arcsinh(readings / (KNEE * self.usual))

    def undo(self, warped: Any) -> Any:
        if not self.usual:
            return warped
        angles = np.clip(warped / (self.usual * math.hypot(1, KNEE)), -100, 100)
        return KNEE * self.usual * np.sinh(angles)

    def slope(self, readings: Array) -> Array:
        if not self.usual:
            return np.ones(len(readings))
        slopes: Array = math.hypot(1, KNEE) / np.hypot(readings / self.usual, KNEE)
        return slopes


def span(readings: Array) -> float:
    """The ratio between a large and a small reading, or 1 if they differ in sign."""
    low, high = np.sort(readings)[[len(readings) // 10, -1 - len(readings) // 10]].tolist()
    return float(max(low / high, high / low)) if low * high > 0 else 1.0
