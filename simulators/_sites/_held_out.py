"""Sites held out from development. Do not study them while you work on a strategy.

The physics is a sketch, and fits no real unit.
"""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

import numpy as np

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._quick import QuickSite
from alspt_stream.simulators._sites._site import Condition, Numbers, Output


class Aeration(QuickSite):
    """The hourly cost of a sewage works' air, pumping and dosed carbon.

    Oxygen turns ammonia into nitrate, which is pumped back and removed with the help of carbon.
    Both have limits in the outflow. Wear clogs the diffusers and weakens the sludge.
    """

    name = "aeration"
    direction = "minimize"
    parameters = {
        "oxygen": (0.4, 3.5, 2.4),
        "recycle": (1.0, 5.0, 3.5),
        "carbon": (0.0, 50.0, 26.0),
    }
    conditions = {
        "load": Condition(0.55, 1.35, noise=0.008),
        "water": Condition(12, 21, noise=0.05),
    }
    limited = {"ammonia": Output(noise=0.04, high=2.5), "nitrate": Output(noise=0.1, high=10)}
    sensor = {"noise": 0.3, "lag": 1.0}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        load = 0.97 + 0.2 * over.daily(96, peak_hour=13) + 0.08 * over.swell(250)
        return load, 16 + 2.2 * over.swell(1500)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (oxygen, recycle, carbon), (load, water) = x, conditions
        sludge = 1.05 ** (water - 16) * (1 - 0.08 * wear) / load**0.6
        ammonia = 35 * np.exp(-4.9 * sludge * oxygen / (0.5 + oxygen))
        # The recycled water carries oxygen, which uses up carbon.
        food = (30 + carbon) / (26 * load**0.5 + 2.0 * recycle * oxygen)
        removed = (recycle + 1) / (recycle + 2) * (1 - np.exp(-1.7 * food))
        nitrate = (35 - ammonia) * (1 - removed)
        air = 330 * load * (1 + 0.2 * wear) / (11.5 - 0.14 * water - oxygen)
        return air + 0.55 * recycle**2 + 0.4 * carbon * load, ammonia, nitrate


class FuelCell(QuickSite):
    """The net efficiency in percent of a fuel cell that follows a load.

    Too little air starves it, steeply, and more air or pressure costs power at the compressor.
    Its membrane must be neither dry nor flooded. Wear slows the diffusion of oxygen.
    """

    name = "fuel-cell"
    parameters = {"air_ratio": (1.3, 3.2, 2.7), "pressure": (1.1, 2.8, 1.9)}
    conditions = {
        "current": Condition(0.25, 1.3, noise=0.004),
        "coolant": Condition(58, 76, noise=0.1),
    }
    limited = {"humidity": Output(noise=0.5, low=70, high=110)}
    sensor = {"noise": 0.06}

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        current = 0.35 + 0.8 * over.batches(60, ramp=12) + 0.03 * over.swell(40)
        return current, 61 + 8 * current + 2 * over.swell(350)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (air_ratio, pressure), (current, coolant) = x, conditions
        saturation = 0.312 * np.exp((coolant - 70) / 23)
        humidity = 100 * pressure / saturation * 0.42 / (air_ratio + 0.21) * 0.95
        oxygen = pressure * (1 - 0.75 / air_ratio)
        starvation = 0.012 * np.exp(1.35 * current * (1 + 0.2 * wear) / (0.2 + 0.6 * oxygen))
        resistance = 0.07 + 5 / (20 + humidity)
        volts = 0.83 + 0.03 * np.log(oxygen / current) - resistance * current - starvation
        compressor = air_ratio * (0.1 * (pressure**0.286 - 1) + 0.003 * air_ratio * current)
        return 100 * (volts - 1.5 * compressor) / 1.254, humidity


class AirHandler(QuickSite):
    """Power in kW to cool an office, each quarter hour of recorded weather from spring on.

    Outside air cools for nothing on a mild day, and on a muggy one the dampers should close as far
    as the CO₂ allows. Wear clogs the filters and the coil.
    """

    name = "air-handler"
    needs = "pvlib"
    direction = "minimize"
    parameters = {
        "supply": (11.0, 18.0, 12.5),
        "outside_share": (0.1, 1.0, 0.45),
        "duct_pressure": (120.0, 450.0, 380.0),
        "approach": (2.0, 8.0, 6.0),
    }
    conditions = {
        "air": Condition(2, 36, noise=0.1),
        "dew_point": Condition(-8, 26, noise=0.2),
        "occupancy": Condition(0.15, 1, noise=0.01),
    }
    limited = {"co2": Output(noise=6, high=1000)}
    sensor = {"noise": 0.25, "lag": 0.4}
    peaks = ((12, 0.2, 250, 5), (16, 0.9, 250, 5))

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        air, dew_point = over.weather(96, first_day=105, last_day=150)
        return air, dew_point, 0.55 + 0.35 * over.daily(96, peak_hour=13) + 0.06 * over.swell(200)

    @staticmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        (supply, outside_share, duct_pressure, approach), (air, dew_point, people) = x, conditions
        flow = (45 + 70 * people + 1.2 * air) / (24 - supply)
        mixed = 24 + outside_share * (air - 24)
        # Smooth forms of max(0, ...): the coil cools and dries, or else a heater must warm.
        cooling = flow * np.logaddexp(0, mixed - supply)
        drying = 1.6 * flow * outside_share * np.logaddexp(0, dew_point - supply)
        warming = flow * np.logaddexp(0, supply - mixed - 2)
        chiller = (cooling + drying) * (air + 22 - supply + approach) / 150
        pumps = cooling * 0.2 * (1 + 0.5 * wear) / approach
        # Below the pressure that the farthest rooms need, their own fans make up for it, dearly.
        starved = np.logaddexp(0, (110 + 0.8 * flow**2 - duct_pressure) / 25)
        fans = flow * (duct_pressure + (1.2 + 0.6 * wear) * flow**2 + 70 * starved) / 700
        co2 = 420 + 2300 * people / (flow * outside_share + 0.5)
        return chiller + pumps + fans + 0.4 * warming, co2
