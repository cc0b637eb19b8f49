"""Slow sites that store heat. Flows are in kW, conductances in kW/K, and capacities in kWh/K.

Except for the heater board, the physics is a sketch and fits no real unit.
"""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._site import Condition, Numbers, Output
from alspt_stream.simulators._slow._arithmetic import clamp, exp, positive, thermostat
from alspt_stream.simulators._slow._site import SlowSite, Tick


class House(SlowSite):
    """Electric power in kW to keep a house with heavy walls above 20 °C, each quarter hour.

    Cooler water saves a great deal at once, since the radiators coast. The room follows within
    hours, and the walls within days. The compressor cuts out where the water is already warm
    enough. The heating curve knows nothing of the sun, the wind or who is at home.
    """

    name = "house"
    direction = "minimize"
    parameters = {"flow": (22.0, 52.0, 36.0), "pump": (0.3, 1.0, 0.8)}
    conditions = {"air": Condition(-12, 12, noise=0.1), "sun": Condition(0, 500, noise=4)}
    unmeasured = {"household": Condition(0, 1.5), "wind": Condition(0, 1)}
    limited = {"room": Output(noise=0.04, low=20)}
    remedies = (("flow", 1),)
    sensor = {"noise": 0.02}
    jump_interval = None
    interval, ticks, late = 900, 3, (0, 0)
    first_stores = (32.0, 21.2, 19.5)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        air = 1 + 3.2 * over.swell(700) + 2.5 * over.daily(96, peak_hour=15) + 0.3 * over.swell(20)
        clearness = np.clip(0.55 + 0.25 * over.swell(150), 0.1, 1)
        sun = 650 * clearness * (over.daily(96, peak_hour=12) - 0.35)
        household = 0.35 + 0.5 * over.rush(96, peak_hour=19, hours=2) + 0.08 * over.swell(14)
        return air, sun, household, 0.4 + 0.2 * over.swell(200)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        air, _ = context
        return 36 - 0.8 * air, 0.8

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (radiators, room, walls), (flow, pump) = stores, x
        air, sun, household, wind = conditions
        heat = clamp(1.7 * pump**0.8 * (flow - radiators), 0, 11)
        emitted = 0.17 * (1 - 0.05 * wear) * positive(radiators - room) ** 1.25
        into_walls = 1.3 * (room - walls)
        aired = (0.085 + 0.02 * wind) * (room - air)
        # Half of Carnot's coefficient, with 5 K lost at each heat exchanger.
        performance = 0.5 * (flow + 278) / (flow - air + 10 + wear)
        after = (
            radiators + dt * (heat - emitted) / 0.45,
            room + dt * (emitted + household + 0.004 * sun - into_walls - aired) / 2.2,
            walls + dt * (into_walls - 0.125 * (walls - air)) / 18,
        )
        return after, (heat / performance + 0.16 * pump**3, room)


class IceRink(SlowSite):
    """Power in kW to keep an ice rink's surface below −3 °C, each quarter hour.

    One compressor modulates. The other cuts in and out with the brine's temperature, which shakes
    the meter far more than any trial does. Each evening brings skaters and warm water for
    resurfacing, and the slab is too slow to answer once they have come.
    """

    name = "ice-rink"
    direction = "minimize"
    parameters = {"brine": (-14.0, -5.0, -9.8), "pump": (0.4, 1.0, 0.9)}
    conditions = {"outside": Condition(-5, 25, noise=0.1)}
    unmeasured = {"skating": Condition(0, 120)}
    limited = {"ice": Output(noise=0.05, high=-3)}
    remedies = (("brine", -1),)
    sensor = {"noise": 0.5}
    interval, ticks, late = 900, 5, (0, 0)
    first_stores = (-9.5, -6.0, -5.0, 0.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        outside = 10 + 3.5 * over.swell(600) + 3 * over.daily(96, peak_hour=15)
        crowd = (55 + 10 * over.swell(250)) * over.rush(96, peak_hour=19, hours=2.5)
        return outside, 12 + crowd + 4 * over.swell(10)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        (outside,) = context
        return -8.6 - 0.12 * outside, 0.9

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (brine, slab, ice, running), (wanted, pump), (outside, skating) = stores, x, conditions
        running = thermostat(running, brine - wanted, band=0.7)
        cooling = clamp(200 + 100 * (brine - wanted), 0, 130) + 80 * running
        from_slab, from_ice = 42 * pump**0.8 * (slab - brine), 95 * (1 - 0.1 * wear) * (ice - slab)
        from_hall, pumping = 7 * (8 + 0.45 * outside - ice) + skating, 16 * pump**3
        performance = 0.5 * (brine + 267) / (0.6 * outside + 28 + 2 * wear - brine)
        after = (
            brine + dt * (from_slab + pumping - cooling) / 22,
            slab + dt * (from_ice - from_slab) / 130,
            ice + dt * (from_hall - from_ice) / 32,
            running,
        )
        return after, (cooling / performance + pumping, ice)


class HeatNetwork(SlowSite):
    """Electric power in kW of a heat pump that feeds a district, each quarter hour.

    The water takes an hour and a half to reach the houses, and the pipes store heat. Cooler water
    loses less, but the houses then draw more of it: in the morning's rush the flow meets its
    limit, and in mild weather the far end falls too cool for tap water. The meter is late.
    """

    name = "heat-network"
    direction = "minimize"
    parameters = {"supply": (62.0, 100.0, 84.0)}
    conditions = {"air": Condition(-10, 16, noise=0.1)}
    unmeasured = {"taps": Condition(0, 1000)}
    limited = {"far_end": Output(noise=0.15, low=63), "flow": Output(noise=0.5, high=63)}
    remedies = (("supply", 1), ("supply", 1))
    sensor = {"noise": 6.0}
    interval, ticks, dead_time, late = 900, 1, 6, (1, 0, 0)
    first_stores = (80.0, 42.0, 2000.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        air = 4 + 3.5 * over.swell(700) + 2.5 * over.daily(96, peak_hour=15)
        morning, evening = (over.rush(96, peak_hour=hour, hours=1.3) for hour in (7, 19))
        rush = (520 + 50 * over.swell(200)) * morning + 250 * evening
        return air, 150 + rush + 30 * over.swell(8)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        (air,) = context
        return (clamp(87 - 1.2 * air, 78, 100),)

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (arriving, returning, heating), (supply, sent), (air, taps) = stores, x, conditions
        # The substations return the water warmer when it comes cooler, and when they are fouled.
        spent = 40 + 1.5 * wear + 0.15 * (80 - arriving)
        stream = (heating + taps) / (arriving - spent)
        kept = exp(-3.2 / stream)
        heat = stream * (supply - returning)
        performance = 0.55 * (supply + 273) / (supply - 8)
        after = (
            arriving + dt * (8 + (sent - 8) * kept - arriving) / 0.7,
            returning + dt * (spent - returning) / 2,
            heating + dt * (115 * (18 - air) - heating) / 5,
        )
        far_end, flow = 8 + (arriving - 8) * kept**0.7, stream / 1.16
        return after, (heat / performance + 40 * (flow / 75) ** 3, far_end, flow)


class HeaterBoard(SlowSite):
    """Power in W to keep both sensors of tclab's board warm, every 20 seconds.

    The equations are those of `tclab.TCLabModel`: each heater warms the other, and its sensor
    follows in 140 seconds. The best setpoint is where both limits meet. A draught comes and goes,
    and wear weakens the supply.
    """

    name = "heater-board"
    needs = "tclab"
    direction = "minimize"
    parameters = {"heater1": (0.0, 100.0, 49.0), "heater2": (0.0, 100.0, 56.0)}
    conditions = {"room": Condition(15, 27, noise=0.05)}
    unmeasured = {"draught": Condition(0, 3)}
    limited = {"sensor1": Output(noise=0.1, low=50), "sensor2": Output(noise=0.1, low=40)}
    remedies = (("heater1", 1), ("heater2", 1))
    sensor = {"noise": 0.02}
    interval, ticks, late = 20, 1, (0, 0, 0)
    first_stores = (53.0, 43.0, 53.0, 43.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        return 21 + 2 * over.swell(1200), 1.5 * over.batches(260, ramp=10) + 0.2 * over.swell(40)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        (room,) = context
        return 49 - 1.43 * (room - 21), 56 - 2.86 * (room - 21)

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (room, draught), board = conditions, copy(_board())
        # Its public members cannot be set, and add noise from an unseeded generator.
        board._H1, board._H2, board._T1, board._T2 = map(copy, stores)
        board._Q1, board._Q2 = (percent * (1 - 0.03 * wear) for percent in x)
        board.Ta = room - draught
        board.update(3600 * dt)
        watts = 0.04 * x[0] + 0.02 * x[1]
        return (board._H1, board._H2, board._T1, board._T2), (watts, board._T1, board._T2)


@cache
def _board() -> Any:
    from tclab import TCLabModel

    with redirect_stdout(io.StringIO()):
        board = TCLabModel(synced=False)
    # Its quickest time constant is 14 seconds.
    board.tlast, board.maxstep = 0.0, 2.0
    return board
