"""The landscape of one GMPB environment, evaluated exactly but with little work."""

from math import dist, exp, inf, log, sin, sqrt

import numpy as np

from alspt_stream.simulators._simulator import Array, Environment

# Single precision gets a peak's drop right to about 1e-4 of it.
_SCREENING_MARGIN = 0.998
# Near a peak, up to this many rivals are cheaper to evaluate one by one than to screen them all.
_FEW_RIVALS = 3
_TINY = np.float32(1e-37)


class RippledPeaks:
    """Bounds rule out most peaks. One formula gives the value, so a point always reads alike."""

    def __init__(self, environment: Environment) -> None:
        keys = ("heights", "widths", "tau", "eta", "centres", "rotations")
        heights, widths, tau, eta, centres, rotations = (
            np.array(environment[key], dtype=float) for key in keys
        )
        size = centres.shape[1]
        self._peaks = list(
            zip(*(environment[k] for k in keys[:4]), centres, rotations, strict=True)
        )
        self._centres = [tuple(centre) for centre in environment["centres"]]
        self._heights, self._widths = heights, widths
        self._leader = 0

        # One row for each axis of each peak.
        self._axes = rotations.reshape(-1, size)
        self._origins = np.einsum("kij,kj->ki", rotations, centres).ravel()
        halves = np.repeat(eta.T / 2, size, axis=1).astype(np.float32)
        self._half_eta = halves[:2], halves[2:]
        self._twice_tau = np.repeat(2 * tau, size).astype(np.float32)
        self._weights = (widths.ravel() * _SCREENING_MARGIN**2).astype(np.float32)
        self._ones = np.ones(size, np.float32)

        # The ripples shrink a coordinate by exp(−2τ) at most, which bounds every peak from above.
        self._shrink = np.exp(-2 * tau)
        self._steepest = float((self._shrink * np.sqrt(widths.max(axis=1))).max())
        self._rivals: dict[int, list[tuple[float, int]]] = {}

    def evaluate(self, point: list[float]) -> tuple[float, int, float]:
        """The value, the peak that gives it, and the distance to that peak's centre."""
        x, leader = np.array(point), self._leader
        away = dist(point, self._centres[leader])
        slack = self._steepest * away
        rivals = self._rivals.get(leader) or self._rank_rivals(leader)
        best = self._peak_value(leader, x)
        if rivals[-1][0] + slack <= best:
            for ceiling, rival in rivals:
                if ceiling + slack <= best:
                    break
                value = self._peak_value(rival, x)
                if value > best:
                    best, self._leader = value, rival
        else:
            ceilings = self._screen(x)
            ceilings[leader] = -inf
            while ceilings[rival := int(ceilings.argmax())] > best:
                ceilings[rival] = -inf
                value = self._peak_value(rival, x)
                if value > best:
                    best, self._leader = value, rival
        if self._leader != leader:
            away = dist(point, self._centres[self._leader])
        return best, self._leader, away

    def _peak_value(self, peak: int, x: Array) -> float:
        height, widths, tau, (a, b, c, d), centre, rotation = self._peaks[peak]
        total, twice_tau = 0.0, 2 * tau
        for y, width in zip(rotation.dot(x - centre).tolist(), widths, strict=False):
            if y > 0:
                scale = log(y)
                total += width * y * y * exp(twice_tau * (sin(a * scale) + sin(b * scale)))
            elif y < 0:
                scale = log(-y)
                total += width * y * y * exp(twice_tau * (sin(c * scale) + sin(d * scale)))
        return float(height - sqrt(total))

    def _screen(self, x: Array) -> Array:
        """Slightly more than each peak's value, in single precision, whose sines are quick."""
        y = (self._axes.dot(x) - self._origins).astype(np.float32)
        squares = y * y
        waves = np.sin(np.where(y > 0, *self._half_eta) * np.log(squares + _TINY))
        terms = self._weights * squares * np.exp(self._twice_tau * (waves[0] + waves[1]))
        ceilings: Array = self._heights - np.sqrt(terms.reshape(self._widths.shape).dot(self._ones))
        return ceilings

    def _rank_rivals(self, peak: int) -> list[tuple[float, int]]:
        """The most that other peaks could give at this one's centre, for the highest few."""
        y = (self._axes.dot(self._centres[peak]) - self._origins).reshape(self._widths.shape)
        ceilings = self._heights - self._shrink * np.sqrt((self._widths * y * y).sum(axis=1))
        ceilings[peak] = -inf
        order = np.argsort(-ceilings)[: _FEW_RIVALS + 1]
        ranked = self._rivals[peak] = list(
            zip(ceilings[order].tolist(), order.tolist(), strict=True)
        )
        return ranked
