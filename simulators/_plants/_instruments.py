"""Plants from optics, radio and power. The physics is a sketch, and fits no real unit."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

from collections.abc import Sequence
from itertools import accumulate
from math import cos, dist, exp, hypot, radians, sin
from operator import add, sub

from alspt_stream.simulators._plants._plant import Disturbance, Plant
from alspt_stream.simulators._simulator import Environment


class Lens(Plant):
    """Image contrast from 0 to 1: one peak that drifts slowly, and an almost clean signal."""

    name = "lens"
    parameters = {"focus": (-50.0, 50.0, 20.0), "tip": (-2.0, 2.0, 0.8), "tilt": (-2.0, 2.0, -0.6)}
    disturbances = {
        "focal_shift": Disturbance(-15, 15, cycle=6000),
        "sag": Disturbance(-0.4, 0.4, cycle=8000, size=2),
    }
    sensor = {"noise": 0.0002}

    def _response(self, x: Sequence[float], now: Environment) -> float:
        blur = hypot((x[0] - now["focal_shift"]) / 35, dist(x[1:], now["sag"]) / 1.8)
        return 0.9 / (1 + blur * blur)

    def _best(self, now: Environment) -> Sequence[float]:
        return now["focal_shift"], *now["sag"]


class Fibre(Plant):
    """Light coupled by two mirrors, in watts, near a millionth: two ridges, and flat tails."""

    name = "fibre"
    parameters = dict.fromkeys(("yaw1", "yaw2", "pitch1", "pitch2"), (-1.0, 1.0, 0.0))
    disturbances = {
        "creep": Disturbance(-0.12, 0.12, cycle=4000, size=4),
        "knock": Disturbance(-0.2, 0.2, jumps=True, size=4),
    }
    sensor = {"noise": 2e-8}
    jump_interval = 1200

    def _response(self, x: Sequence[float], now: Environment) -> float:
        yaw1, yaw2, pitch1, pitch2 = map(sub, x, self._best(now))
        offset, angle = hypot(yaw1 + yaw2, pitch1 + pitch2), hypot(yaw1 - yaw2, pitch1 - pitch2)
        return 2e-6 * exp(-((offset / 0.4) ** 2) - (angle / 1.3) ** 2)

    def _best(self, now: Environment) -> Sequence[float]:
        return list(map(add, now["creep"], now["knock"]))


class Beamline(Plant):
    """Beam loss from twelve magnets. Each kick carries on downstream, which couples them all."""

    name = "beamline"
    direction = "minimize"
    parameters = {f"magnet{n}": (-5.0, 5.0, 0.0) for n in range(1, 13)}
    disturbances = {"stray_field": Disturbance(-1.8, 1.8, cycle=12_000, size=12)}
    sensor = {"noise": 0.1}

    def _response(self, x: Sequence[float], now: Environment) -> float:
        kicks = map(sub, x, now["stray_field"])
        orbit = accumulate(kicks, lambda upstream, kick: 0.6 * upstream + kick)
        return float(2 + sum(offset * offset for offset in orbit))

    def _best(self, now: Environment) -> Sequence[float]:
        return list(now["stray_field"])


class Antenna(Plant):
    """Signal in whole dBm. Four paths fade in turn, over a floor where nothing is heard."""

    name = "antenna"
    parameters = {"azimuth": (-90.0, 90.0, -30.0), "elevation": (0.0, 60.0, 20.0)}
    disturbances = {
        "strengths": Disturbance(-76, -56, cycle=3500, size=4),
        "bearing": Disturbance(-8, 8, cycle=5000),
    }
    sensor = {"noise": 0.5, "resolution": 1.0}
    _PATHS = ((-58.0, 14.0), (-12.0, 44.0), (22.0, 12.0), (64.0, 36.0))
    _BEAMWIDTH, _FLOOR = 26.0, -95.0

    def _response(self, x: Sequence[float], now: Environment) -> float:
        aim = (x[0] - now["bearing"], x[1])
        heard = (
            strength - 12 * (dist(aim, path) / self._BEAMWIDTH) ** 2
            for strength, path in zip(now["strengths"], self._PATHS, strict=True)
        )
        return float(max(self._FLOOR, *heard))

    def _best(self, now: Environment) -> Sequence[float]:
        _, (azimuth, elevation) = max(zip(now["strengths"], self._PATHS, strict=True))
        return azimuth + now["bearing"], elevation


class WindFarm(Plant):
    """Power in watts from six turbines. The wind moves the level far more than the yaw does."""

    name = "wind-farm"
    parameters = {f"yaw{n}": (-40.0, 40.0, 0.0) for n in range(1, 7)}
    disturbances = {
        "wind": Disturbance(7, 10, cycle=1500),
        "veer": Disturbance(-14, 14, cycle=5000),
        "vane_error": Disturbance(-15, 15, size=6),
    }
    sensor = {"noise": 15_000.0}

    def _response(self, x: Sequence[float], now: Environment) -> float:
        shares = (cos(radians(miss)) ** 3 for miss in map(sub, x, self._best(now)))
        return float(1200 * now["wind"] ** 3 * sum(shares))

    def _best(self, now: Environment) -> Sequence[float]:
        return [now["veer"] + error for error in now["vane_error"]]


class Harvester(Plant):
    """Power in watts from a tuned beam, near a millionth. Five resonances trade places."""

    name = "harvester"
    parameters = {"tuning": (20.0, 220.0, 90.0), "load": (1.0, 30.0, 20.0)}
    disturbances = {
        "powers": Disturbance(1e-6, 4e-6, jumps=True, size=5),
        "pitch": Disturbance(0.97, 1.03, cycle=2500),
    }
    sensor = {"noise": 5e-8}
    jump_interval = 800
    # Each resonance's frequency in Hz, its half width, and the load in kΩ that matches it.
    _MODES = ((42, 9, 18), (78, 11, 13), (117, 8, 10), (158, 13, 8), (199, 10, 6))

    def _response(self, x: Sequence[float], now: Environment) -> float:
        tuning, load = x[0] / now["pitch"], x[1]
        harvests = (
            power / (1 + ((tuning - hz) / width) ** 2) * 4 * load * match / (load + match) ** 2
            for power, (hz, width, match) in zip(now["powers"], self._MODES, strict=True)
        )
        return float(max(harvests))

    def _best(self, now: Environment) -> Sequence[float]:
        _, (hz, _, match) = max(zip(now["powers"], self._MODES, strict=True))
        return hz * now["pitch"], float(match)


class PhasedArray(Plant):
    """Gain from 0 to 1 of twenty elements and a reference, whose phase errors jump."""

    name = "phased-array"
    parameters = {f"phase{n}": (-2.0, 2.0, 0.0) for n in range(1, 21)}
    disturbances = {
        "cable_error": Disturbance(-0.9, 0.9, size=20),
        "switching_error": Disturbance(-0.35, 0.35, jumps=True, size=20),
    }
    sensor = {"noise": 0.002}
    jump_interval = 1600
    _REFERENCE = 5.0

    def _response(self, x: Sequence[float], now: Environment) -> float:
        errors = list(map(sub, x, self._best(now)))
        field = hypot(self._REFERENCE + sum(map(cos, errors)), sum(map(sin, errors)))
        return (field / (self._REFERENCE + len(errors))) ** 2

    def _best(self, now: Environment) -> Sequence[float]:
        return list(map(add, now["cable_error"], now["switching_error"]))
