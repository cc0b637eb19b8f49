"""Sites that heat, cool and generate. The physics is a sketch, and fits no real unit."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

import numpy as np

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._quick import QuickSite
from alspt_stream.simulators._sites._site import Condition, Numbers, Output


class HeatPump(QuickSite):
    """Electric power in kW to keep a house at 20 °C, each quarter hour of a winter.

    Cooler water makes the heat pump more efficient, and a faster pump lets the radiators make do
    with it. The best setpoint leaves the room on its limit. Wear fouls the radiators and the coil.
    """

    name = "heat-pump"
    direction = "minimize"
    parameters = {"flow": (25.0, 55.0, 48.0), "pump": (0.25, 1.0, 0.8)}
    conditions = {"air": Condition(-12, 12, noise=0.1), "sun": Condition(0, 500, noise=4)}
    limited = {"room": Output(noise=0.05, low=20)}
    sensor = {"noise": 0.02, "lag": 0.7}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        air = 1 + 3.5 * over.swell(700) + 2.5 * over.daily(96, peak_hour=15)
        clearness = np.clip(0.6 + 0.25 * over.swell(150), 0.1, 1)
        return air, 650 * clearness * (over.daily(96, peak_hour=12) - 0.35)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (flow, pump), (air, sun) = x, conditions
        # Conductances in kW/K: of the water's stream, the radiators (by ε-NTU) and the walls.
        stream, walls = 0.9 * pump, 0.2
        radiators = stream * (1 - np.exp(-0.33 * (1 - 0.12 * wear) / stream))
        unheated = air + (0.5 + 0.0015 * sun) / walls
        heat = (flow - unheated) / (1 / radiators + 1 / walls)
        lift = flow - air + 10 + 3 * wear
        performance = 0.5 * (flow + 278) / lift
        return heat / performance + 0.2 * pump**3, unheated + heat / walls


class GasCooler(QuickSite):
    """Power in kW of a shop's CO₂ refrigeration, each quarter hour of a recorded summer.

    Above the best pressure the compressor works a little harder. Below it the gas leaves the
    cooler without having given up its heat, and the power climbs a cliff. Wear fouls the cooler.
    """

    name = "gas-cooler"
    needs = "pvlib"
    direction = "minimize"
    parameters = {"pressure": (70.0, 115.0, 102.0)}
    conditions = {"air": Condition(8, 38, noise=0.1), "load": Condition(40, 120, noise=0.8)}
    sensor = {"noise": 0.15}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        air, _ = over.weather(96, first_day=150, last_day=215)
        return air, 78 + 16 * over.daily(96, peak_hour=16) + 6 * over.swell(60)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (pressure,), (air, load) = x, conditions
        outlet = air + 2 + load * (0.05 + 0.03 * wear)
        # The gas turns dense, and sheds most of its heat, near this temperature.
        pseudo_critical = 31 + 0.53 * (pressure - 73.8)
        light = 1 / (1 + np.exp((pseudo_critical - outlet) / (0.04 * (pressure - 40))))
        cooling = 170 - 2.4 * (outlet - 25) - 75 * light
        work = 250 * ((pressure / 30) ** 0.22 - 1)
        return (load * work / cooling,)


class Hydro(QuickSite):
    """Power in kW from two unlike turbines that share a river, each hour.

    In a dry spell the small one should take nearly all the water, at a middling flow the large
    one, and in a flood both. So the best `share` for the large one leaps between three peaks. The
    best angle of its blades follows its flow and the head. Wear erodes those blades.
    """

    name = "hydro"
    parameters = {"share": (0.0, 1.0, 0.6), "blades": (5.0, 35.0, 20.0)}
    conditions = {"river": Condition(4, 26, noise=0.05), "head": Condition(9, 14, noise=0.02)}
    sensor = {"noise": 3.0}
    peaks = ((0.02, 12), (0.65, 20), (0.98, 20))

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        river = 12 * np.exp(0.42 * over.swell(300) + 0.12 * over.daily(24, peak_hour=18))
        return river, 12.5 - 0.07 * river + 0.5 * over.swell(500)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (share, blades), (river, head) = x, conditions
        large, small = share * river, (1 - share) * river

        def useful(flow: Numbers, rated: float) -> Numbers:
            """A trickle turns no runner, and beyond the rated flow the losses mount."""
            load = flow / rated
            return flow * (1 - np.exp(-((load / 0.42) ** 2))) / (1 + 0.08 * load**4)

        off_cam = blades - (9 + 0.9 * large - 1.2 * (head - 11.5) + 3 * wear)
        efficiency = (0.93 - 0.04 * wear) / (1 + (off_cam / 28) ** 2)
        return (9.81 * head * (efficiency * useful(large, 17) + 0.9 * useful(small, 8)),)
