"""Plants from process and building control. The physics is a sketch, and fits no real unit."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

from collections.abc import Sequence
from math import exp, log, sqrt

from alspt_stream.simulators._plants._plant import Disturbance, Plant
from alspt_stream.simulators._simulator import Environment


class Reactor(Plant):
    """Yield in percent. Each new batch of feed changes which of three regimes is best."""

    name = "reactor"
    parameters = {"temperature": (120.0, 220.0, 150.0), "feed": (1.0, 9.0, 4.5)}
    disturbances = {
        "yields": Disturbance(62, 92, jumps=True, size=3),
        "feed_shift": Disturbance(-0.45, 0.45, jumps=True),
        "fouling": Disturbance(-6, 6, cycle=3000),
    }
    sensor = {"noise": 0.4}
    jump_interval = 700
    # Each regime's temperature and feed, and its width in both.
    _REGIMES = ((142.0, 3.0, 30.0, 2.6), (197.0, 3.8, 24.0, 2.8), (168.0, 7.2, 32.0, 2.0))
    _LEAST_YIELD = 30.0

    def _response(self, x: Sequence[float], now: Environment) -> float:
        temperature, feed = x[0] - now["fouling"], x[1] - now["feed_shift"]
        gains = (
            (top - self._LEAST_YIELD)
            * exp(-(((temperature - t) / dt) ** 2) - ((feed - f) / df) ** 2)
            for top, (t, f, dt, df) in zip(now["yields"], self._REGIMES, strict=True)
        )
        return float(self._LEAST_YIELD + max(gains))

    def _best(self, now: Environment) -> Sequence[float]:
        _, (temperature, feed, _, _) = max(zip(now["yields"], self._REGIMES, strict=True))
        return temperature + now["fouling"], feed + now["feed_shift"]


class Pump(Plant):
    """Energy in kWh a cubic metre: standing losses against friction, on a coarse meter."""

    name = "pump"
    direction = "minimize"
    parameters = {"rpm": (600.0, 3000.0, 2500.0)}
    disturbances = {
        "standing_loss": Disturbance(0.10, 0.22, cycle=2500),
        "friction": Disturbance(0.04, 0.16, jumps=True),
    }
    sensor = {"noise": 0.001, "resolution": 0.002}
    jump_interval = 900
    _RATED_RPM = 1500.0

    def _response(self, x: Sequence[float], now: Environment) -> float:
        speed = x[0] / self._RATED_RPM
        return float(now["standing_loss"] / speed + now["friction"] * speed * speed)

    def _best(self, now: Environment) -> Sequence[float]:
        return [self._RATED_RPM * (now["standing_loss"] / (2 * now["friction"])) ** (1 / 3)]


class Boiler(Plant):
    """Efficiency in percent. Spare air costs a little, and too little air costs a lot: a kink."""

    name = "boiler"
    parameters = {f"air{burner}": (0.0, 60.0, 45.0) for burner in (1, 2, 3)}
    disturbances = {"air_needed": Disturbance(10, 28, cycle=4000, size=3)}
    sensor = {"noise": 0.05}

    def _response(self, x: Sequence[float], now: Environment) -> float:
        spares = (air - needed for air, needed in zip(x, now["air_needed"], strict=True))
        return float(93 - sum(0.04 * spare if spare > 0 else -0.25 * spare for spare in spares))

    def _best(self, now: Environment) -> Sequence[float]:
        return list(now["air_needed"])


class Chiller(Plant):
    """Power in watts, near a million, with lag. The best water temperature is on its bound."""

    name = "chiller"
    direction = "minimize"
    parameters = {
        "water": (5.0, 11.0, 7.0),
        "fans": (30.0, 100.0, 50.0),
        "flow": (40.0, 160.0, 130.0),
    }
    disturbances = {
        "load": Disturbance(0.8, 1.2, cycle=3000),
        # In damp weather the fans too should run flat out.
        "fans_needed": Disturbance(60, 115, cycle=3500),
    }
    sensor = {"noise": 2500.0, "lag": 0.7}

    def _response(self, x: Sequence[float], now: Environment) -> float:
        water, fans, flow = x[0], x[1] / now["fans_needed"], x[2] / (90 * now["load"])
        lift = 0.62 * exp(-0.025 * (water - 7))
        tower = 0.04 * fans**3 + 0.12 / fans
        pumps = 0.03 * flow**3 + 0.09 / flow
        return float(1.1e6 * now["load"] * (lift + tower + pumps))

    def _best(self, now: Environment) -> Sequence[float]:
        return 11.0, now["fans_needed"], 90 * now["load"]


class Blender(Plant):
    """The strength in MPa of a mix of five additives. Very noisy, and it never changes."""

    name = "blender"
    parameters = {f"additive{n}": (0.0, 4.0, 1.0) for n in range(1, 6)}
    disturbances = {"ideal": Disturbance(1.2, 3.2, size=5)}
    sensor = {"noise": 0.8}
    _POTENCIES = (0.8, 1.5, 2.2, 3.0, 4.0)

    def _response(self, x: Sequence[float], now: Environment) -> float:
        misses = [dose - ideal for dose, ideal in zip(x, now["ideal"], strict=True)]
        alone = sum(k * miss * miss for k, miss in zip(self._POTENCIES, misses, strict=True))
        return float(55 - alone - 0.4 * sum(misses) ** 2)

    def _best(self, now: Environment) -> Sequence[float]:
        return list(now["ideal"])


class Clarifier(Plant):
    """Turbidity in NTU. The best pH falls with the dose: a curved valley. The probe is poor."""

    name = "clarifier"
    direction = "minimize"
    parameters = {"dose": (10.0, 90.0, 25.0), "ph": (5.5, 8.5, 7.8)}
    disturbances = {
        "demand": Disturbance(30, 70, jumps=True),
        "alkalinity": Disturbance(6.5, 7.1, cycle=3000),
    }
    sensor = {"noise": 0.04, "lag": 0.5, "resolution": 0.05, "outliers": 0.005}
    jump_interval = 1000

    def _response(self, x: Sequence[float], now: Environment) -> float:
        excess = log(x[0] / now["demand"])
        off_valley = x[1] - now["alkalinity"] + 0.7 * excess + 0.5 * excess * excess
        return 1.5 * sqrt(1 + 3 * excess * excess + 9 * off_valley * off_valley)

    def _best(self, now: Environment) -> Sequence[float]:
        return now["demand"], now["alkalinity"]
