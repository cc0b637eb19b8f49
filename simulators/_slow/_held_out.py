"""Slow sites that no strategy is developed on. The physics is a sketch, and fits no real unit."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

from collections.abc import Sequence

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._site import Condition, Numbers, Output
from alspt_stream.simulators._slow._arithmetic import clamp, exp, positive
from alspt_stream.simulators._slow._site import SlowSite, Tick


class Column(SlowSite):
    """Steam in kW for a distillation column, every ten minutes.

    Less reflux saves at once, and the impurity then creeps up the trays and through the drum to an
    analyser that is half an hour late. A lower pressure separates better in the end, but while it
    falls the trays flash and the product is worse. It also brings the column nearer to flooding.
    """

    name = "column"
    direction = "minimize"
    parameters = {"reflux": (1.5, 5.0, 3.4), "pressure": (1.2, 3.0, 2.2)}
    conditions = {"feed": Condition(14, 24, noise=0.08)}
    unmeasured = {"lights": Condition(0.4, 0.6)}
    limited = {"impurity": Output(noise=0.02, high=1.35), "flooding": Output(noise=0.4, high=85)}
    remedies = (("reflux", 1), ("pressure", 1))
    sensor = {"noise": 15.0}
    interval, ticks, late = 600, 2, (0, 3, 0)
    first_stores = (2.2, 1.0, 1.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        feed = 16.5 + 4 * over.batches(220, ramp=15) + 0.5 * over.daily(144, peak_hour=14)
        return feed, 0.5 + 0.015 * over.swell(350) + 0.005 * over.swell(30)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        (feed,) = context
        return 3.4 + 0.04 * (feed - 19), 2.2

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (bar, trays, drum), (reflux, pressure), (feed, lights) = stores, x, conditions
        flashing = (bar - pressure) / 0.4
        vapour = feed * lights * (reflux + 1)
        stages = 9.2 * (1 - 0.03 * wear) * (1 - 0.004 * (feed - 19))
        separation = stages * (0.62 - 0.045 * bar) * reflux / (reflux + 0.8)
        settled = 50 * (1 - lights) / lights * exp(-separation) * (1 + clamp(flashing, -0.9, 2))
        after = (
            bar - dt * flashing,
            trays + dt * (settled - trays) / 2.5,
            drum + dt * (trays - drum) / 0.7,
        )
        steam = 95 * vapour + 60 * feed + 10 * feed * bar - 40 * flashing
        return after, (steam, drum, 2.3 * vapour / bar**0.5)


class Waterworks(SlowSite):
    """The cost an hour of chlorine, dosed at the works and at a booster, each half hour.

    The water spends half a day in a reservoir, and two hours in the main beyond the booster. Where
    little chlorine is left a film grows on the pipes for days, and uses up still more. The cheaper
    dose at the works has longer to form by-products.
    """

    name = "waterworks"
    direction = "minimize"
    parameters = {"dose": (0.5, 3.0, 1.7), "booster": (0.0, 1.0, 0.45)}
    conditions = {"demand": Condition(200, 900, noise=5), "water": Condition(8, 22, noise=0.05)}
    unmeasured = {"organics": Condition(0.7, 1.4)}
    limited = {"residual": Output(noise=0.008, low=0.55), "by_products": Output(noise=0.5, high=65)}
    remedies = (("booster", 1), ("dose", -1))
    sensor = {"noise": 0.03}
    interval, ticks, dead_time, late = 1800, 1, 4, (0, 0, 2)
    first_stores = (0.7, 0.5, 0.3, 40.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        morning, evening = (over.rush(48, peak_hour=hour, hours=2.2) for hour in (8, 19))
        demand = 360 + 300 * morning + 220 * evening + 25 * over.swell(300)
        return demand, 15 + 2.5 * over.swell(1500), 1 + 0.06 * over.swell(260)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        _, water = context
        return 1.7 + 0.02 * (water - 15), 0.45 + 0.04 * (water - 15)

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (reservoir, residual, film, formed), (dose, booster, _, boosted) = stores, x
        demand, water, organics = conditions
        turnover, decay = demand / 6000, 0.07 * organics * 1.06 ** (water - 15)
        on_the_way = (decay + 0.25 * film + 0.02 * wear) * 3 * (500 / demand) ** 0.5
        after = (
            reservoir + dt * (turnover * (dose - 0.3 * organics - reservoir) - decay * reservoir),
            residual + dt * ((reservoir + boosted) * exp(-on_the_way) - residual) / 1.5,
            film + dt * (1 / (1 + (residual / 0.45) ** 2) - film) / 60,
            formed + dt * (68 * decay * reservoir - turnover * formed),
        )
        return after, (demand * (0.002 * dose + 0.007 * booster), residual, formed)


class WellField(SlowSite):
    """Power in kW to meet a town's demand from two wells and a long main, each hour. No limit.

    Water from a well is cheap at first. Its level sinks within hours, the aquifer's over days, and
    each well draws down the other. Wear clogs the screens.
    """

    name = "well-field"
    direction = "minimize"
    parameters = {"shallow": (0.0, 0.55, 0.15), "deep": (0.0, 0.45, 0.2)}
    conditions = {"demand": Condition(150, 500, noise=2)}
    unmeasured = {"irrigation": Condition(0, 60)}
    sensor = {"noise": 0.4}
    interval, ticks, late = 3600, 2, (0,)
    first_stores = (3.0, 3.0, 15.0, 8.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        demand = 300 + 55 * over.daily(24, peak_hour=14) + 25 * over.swell(500)
        return demand + 8 * over.swell(9), 25 + 8 * over.swell(400)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        return 0.15, 0.2

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (cone1, cone2, upper, lower), (demand, irrigation) = stores, conditions
        shallow, deep = x[0] * demand, x[1] * demand
        piped = demand - shallow - deep
        # Levels are metres below rest, and flows m³/h. A pump takes 4 Wh for each m³ and metre.
        after = (
            cone1 + dt * ((0.05 + 0.02 * wear) * shallow - cone1) / 2,
            cone2 + dt * ((0.04 + 0.02 * wear) * deep - cone2) / 1.5,
            upper + dt * (0.3 * (shallow + 0.4 * irrigation) + 0.03 * deep - upper) / 30,
            lower + dt * (0.09 * deep + 0.03 * shallow - lower) / 14,
        )
        lifted = shallow * (12 + cone1 + upper) + deep * (42 + cone2 + lower)
        return after, (0.004 * (lifted + piped * (68 + 0.00025 * piped * piped)),)


class Desalter(SlowSite):
    """The cost an hour of a reverse-osmosis plant with a fixed output, each half hour.

    A higher recovery, a slower cross-flow and less antiscalant each save at once. The brine then
    grows saltier within the hour, and scale builds on the membranes for a day, which raises the
    pressure and lets more salt through.
    """

    name = "desalter"
    direction = "minimize"
    parameters = {
        "recovery": (0.55, 0.88, 0.68),
        "cross_flow": (0.4, 1.0, 0.8),
        "antiscalant": (1.0, 6.0, 4.0),
    }
    conditions = {"water": Condition(12, 28, noise=0.05), "salinity": Condition(2, 5, noise=0.02)}
    unmeasured = {"hardness": Condition(0.75, 1.25)}
    limited = {"permeate": Output(noise=1.0, high=180)}
    remedies = (("recovery", -1),)
    sensor = {"noise": 0.1}
    interval, ticks, late = 1800, 2, (0, 1)
    first_stores = (11.0, 0.05)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        water = 20 + 2.2 * over.swell(1200) + 0.8 * over.daily(48, peak_hour=16)
        tide = 0.15 * over.daily(24.84, peak_hour=0)
        return water, 3.4 + tide + 0.25 * over.swell(500), 1 + 0.06 * over.swell(300)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        water, salinity = context
        return 0.68 - 0.05 * (salinity - 3.4) - 0.005 * (water - 20), 0.8, 4.0

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (brine, scale), (recovery, cross_flow, antiscalant) = stores, x
        water, salinity, hardness = conditions
        at_wall = brine * exp(0.13 / cross_flow)
        excess = positive(hardness * at_wall / (9 + 2.4 * antiscalant**0.7) - 0.7)
        after = (
            brine + dt * (salinity / (1 - recovery) - brine) / 0.8,
            scale + dt * (4 * excess * excess / (1 + excess * excess) - scale) / 16,
        )
        bar = 8 * (1 + scale + 0.1 * wear) * 0.975 ** (water - 20) + 0.5 * at_wall
        intake = 100 / recovery
        cost = 0.004 * intake * bar + (0.14 + 0.008 * antiscalant) * intake + 4 * cross_flow**3
        return after, (cost, 10.5 * at_wall * 1.025 ** (water - 20) * (1 + 0.3 * scale))
