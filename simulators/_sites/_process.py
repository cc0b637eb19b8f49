"""Sites that react, burn and dry. But for the reactor, the physics is a sketch."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

import numpy as np

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._quick import QuickSite
from alspt_stream.simulators._sites._site import Condition, Numbers, Output


class WilliamsOtto(QuickSite):
    """The profit a second of the Williams-Otto reactor, under a feed of A that others decide.

    A + B → C, B + C → P + E, and C + P → G in a stirred tank. P and E are sold. The mass fractions
    of A and of the waste G in the outflow have limits. The constants are the published benchmark's.
    The wear, which slows the first two reactions, is our own addition.
    """

    name = "williams-otto"
    parameters = {"feed_b": (3.0, 7.0, 6.2), "temperature": (70.0, 100.0, 82.0)}
    conditions = {"feed_a": Condition(1.5, 2.2, noise=0.004)}
    limited = {"a": Output(noise=0.0004, high=0.12), "g": Output(noise=0.0004, high=0.08)}
    sensor = {"noise": 0.6}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        return (1.58 + 0.5 * over.batches(90, ramp=16) + 0.025 * over.swell(50),)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (feed_b, temperature), (feed_a,) = x, conditions
        outflow, kelvin = feed_a + feed_b, temperature + 273.15
        residence, activity = 2105 / outflow, 1 - 0.08 * wear
        # Rate constants times the residence time, so that r1, r2 and r3 are shares of the outflow.
        k1 = residence * 1.6599e6 * np.exp(-6666.7 / kelvin) * activity
        k2 = residence * 7.2117e8 * np.exp(-8333.3 / kelvin) * activity
        k3 = residence * 2.6745e12 * np.exp(-11111 / kelvin)
        a_in, b_in = feed_a / outflow, feed_b / outflow
        b = 0.55 * b_in
        # Given b, the balances of A, C and P have a closed form. A damped iteration closes B's.
        for _ in range(10):
            a = a_in / (1 + k1 * b)
            r1, k2b = a_in - a, k2 * b
            # 2 r1 = c + 2 r2 + r3, with r2 = k2 b c, r3 = k3 c p and p = r2 − r3 / 2.
            square, linear = k3 * (0.5 + 2 * k2b), 1 + 2 * k2b - k3 * r1
            c = ((linear * linear + 8 * square * r1) ** 0.5 - linear) / (2 * square)
            r2 = k2b * c
            b = b + (b_in - r1 - r2 - b) / (1 + (r1 * a / a_in + 0.5 * r2) / b)
        p = r2 / (1 + 0.5 * k3 * c)
        sales = outflow * (1043.38 * p + 20.92 * 2 * r2)
        return sales - 79.23 * feed_a - 118.34 * feed_b, a, 1.5 * k3 * c * p


class Engine(QuickSite):
    """Fuel in g/kWh of a gas engine, which must neither knock nor overheat its exhaust.

    An earlier spark saves fuel until the engine knocks, which sets in steeply. Recirculated
    exhaust and spare air hold knock off, until the flame grows too weak. Wear is soot in the
    cylinders, which brings knock on sooner. At high load the start breaks one limit or both.
    """

    name = "engine"
    direction = "minimize"
    parameters = {
        "spark": (8.0, 38.0, 17.0),
        "recirculation": (0.0, 20.0, 5.0),
        "air_ratio": (1.2, 1.8, 1.42),
    }
    conditions = {
        "load": Condition(0.45, 1, noise=0.003),
        "intake": Condition(25, 60, noise=0.2),
        "methane_number": Condition(62, 95, noise=0.4),
    }
    limited = {"knock": Output(noise=0.02, high=1), "exhaust": Output(noise=1.0, high=612)}
    sensor = {"noise": 0.25}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        load = 0.5 + 0.48 * over.batches(48, ramp=12) + 0.01 * over.swell(25)
        intake = 22 + 24 * load + 5 * over.daily(144, peak_hour=15) + 2 * over.swell(600)
        return load, intake, 79 + 7 * over.swell(400)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (spark, recirculation, air_ratio), (load, intake, methane_number) = x, conditions
        lean, inert = air_ratio - 1.2, recirculation / 20
        dilution = lean / 0.6 + 0.6 * inert
        late = (24 + 8 * dilution - 6 * load - spark) / 10
        misfires = 0.02 * np.logaddexp(0, (dilution - 0.55 - 0.55 * load) / 0.08)
        pumping = 0.035 * inert**2 + 0.05 * load * (lean / 0.6) ** 2
        fuel = (165 + 28 / load) * (1 + 0.045 * late**2 - 0.08 * dilution + misfires + pumping)
        onset = 14 - 24 * (load - 1) + 9 * lean + 8 * inert + 0.3 * (methane_number - 79)
        knock = 0.15 + 0.85 * np.exp((spark - onset + 0.15 * (intake - 45) + 2.5 * wear) / 5)
        exhaust = 520 + 120 * load + 22 * late - 90 * lean - 20 * inert + 0.4 * (intake - 45)
        return fuel, knock, exhaust


class Dryer(QuickSite):
    """Power in kW of a belt dryer with three zones and a fan. It responds slowly.

    The product's moisture must end in a band, and its browning has a limit too. Wet product bears
    more heat, so the first zone should be the hottest. Wear clogs the belt. The start dries a dry
    delivery too far, and a wet one too little.
    """

    name = "dryer"
    direction = "minimize"
    parameters = {
        "zone1": (60.0, 140.0, 92.0),
        "zone2": (60.0, 140.0, 92.0),
        "zone3": (60.0, 140.0, 92.0),
        "fan": (0.4, 1.0, 0.92),
    }
    conditions = {"wetness": Condition(24, 38, noise=0.1), "humidity": Condition(3, 18, noise=0.1)}
    limited = {
        "moisture": Output(noise=0.05, low=8.5, high=12),
        "browning": Output(noise=0.03, high=4),
    }
    sensor = {"noise": 0.8, "lag": 1.2}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        wetness = 26 + 10 * over.batches(130, ramp=20) + 0.4 * over.swell(70)
        return wetness, 10 + 2.5 * over.swell(500) + 1.5 * over.daily(144, peak_hour=6)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (*zones, fan), (wetness, humidity) = x, conditions
        transfer = 0.0078 * fan**0.6 * (1 - 0.1 * wear)
        moisture, browning, losses = wetness, 0.0, 0.0
        for zone in zones:
            # Evaporation keeps the product cooler than the air.
            browning = browning + np.exp((zone - 1.1 * moisture - 72) / 16)
            moisture = 3 + (moisture - 3) * np.exp(-transfer * (zone - 22 - 0.9 * humidity))
            losses = losses + (0.15 + 0.45 * fan) * (zone - 15) + 0.002 * (zone - 15) ** 2
        return 6 * (wetness - moisture) + losses + 55 * fan**3, moisture, browning
