"""Slow sites that store material. The physics is a sketch, and fits no real unit."""
# ruff: noqa: RUF012  (the base class declares these tables as class variables)

from collections.abc import Sequence

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._sites._courses import Courses
from alspt_stream.simulators._sites._site import Condition, Numbers, Output
from alspt_stream.simulators._slow._arithmetic import exp
from alspt_stream.simulators._slow._site import SlowSite, Tick


class Digester(SlowSite):
    """Net power in kW from a biogas reactor, every two hours. It has no context and no limit.

    More feed gives more gas within hours. Over days its acids build up and poison the microbes that
    make methane (Haldane's law), and the flow carries these away. Warmth costs at once, and pays
    only as they grow. Wear is grit that takes up the volume.
    """

    name = "digester"
    parameters = {"feed": (2.0, 14.0, 6.0), "warmth": (28.0, 42.0, 34.0)}
    unmeasured = {"strength": Condition(20, 40)}
    sensor = {"noise": 1.5}
    interval, ticks, late = 7200, 4, (0,)
    first_stores = (3.0, 1.2, 5.5, 34.0)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        return (29 + 2 * over.batches(170, ramp=12) + 0.4 * over.swell(40),)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        return 6.0, 34.0

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (solids, acids, microbes, celsius), (feed, warmth), (strength,) = stores, x, conditions
        # Contents are in kg/m³, the feed in m³/h, and rates are for an hour.
        volume = 200 * (1 - 0.08 * wear)
        dilution, soured = feed / volume, 0.25 * solids
        vigour = exp(-(((celsius - 38) / 11) ** 2))
        uptake = 0.42 * vigour * microbes / (1.5 + acids + acids * acids / 9)
        acids = (acids + dt * soured) / (1 + dt * (dilution + uptake))
        eaten = uptake * acids
        # A bed holds most microbes back, and the feed brings a few, so a sour reactor can recover.
        growth = 0.1 * eaten + dilution * (0.1 - 0.42 * microbes) - 0.002 * microbes
        heating = 1.16 * feed * (warmth - 24) + 25 * (warmth - celsius)
        after = (
            solids + dt * (dilution * (strength - solids) - soured),
            acids,
            microbes + dt * growth,
            celsius + dt * (warmth - celsius) / 9,
        )
        return after, (1.3 * volume * eaten - 0.3 * heating - 6 * feed,)


class Mill(SlowSite):
    """Power in kW of a cement mill with a separator, every five minutes.

    A slower mill saves at once, and throws less grit past the separator, so the product first turns
    finer. Then the mill fills, and it ends coarser: an inverse response. The residue on the sieve
    is known 20 minutes late. Wear is that of the balls.
    """

    name = "mill"
    direction = "minimize"
    parameters = {"speed": (0.6, 1.0, 0.9), "separator": (0.4, 1.0, 0.76), "fan": (0.5, 1.0, 0.85)}
    conditions = {
        "feed": Condition(70, 110, noise=0.4),
        "moisture": Condition(0.5, 4, noise=0.05),
        "clinker": Condition(0.65, 0.95, noise=0.003),
    }
    unmeasured = {"hardness": Condition(0.85, 1.15)}
    limited = {"residue": Output(noise=0.1, high=12), "filling": Output(noise=0.4, high=70)}
    remedies = (("separator", 1), ("speed", 1))
    sensor = {"noise": 8.0}
    interval, ticks, late = 300, 2, (0, 4, 0)
    first_stores = (25.0, 20.0, 80.0, 0.9)

    @staticmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        feed = 80 + 20 * over.batches(150, ramp=12) + 1.5 * over.swell(30)
        moisture = 2 + 0.6 * over.swell(500) + 0.3 * over.daily(288, peak_hour=5)
        clinker = 0.7 + 0.2 * over.batches(400, ramp=20)
        return feed, moisture, clinker, 1 + 0.02 * over.swell(300) + 0.01 * over.swell(25)

    @staticmethod
    def _usual(context: Numbers) -> Sequence[Numbers]:
        feed, _, clinker = context
        return 0.88 + 0.006 * (feed - 90) + 0.3 * (clinker - 0.8), 0.76, 0.85

    @staticmethod
    def _tick(stores: Numbers, x: Numbers, conditions: Numbers, wear: Numbers, dt: float) -> Tick:
        (coarse, fine, returning, dryness), (speed, separator, fan) = stores, x
        feed, moisture, clinker, hardness = conditions
        # Stores are in tonnes, and flows in tonnes an hour. Fines cushion the blows.
        held = coarse + fine
        effort = speed * dryness * (1 - 0.05 * wear) / (hardness * (0.6 + 0.5 * clinker))
        ground = 150 * effort * coarse / (8 + coarse + 0.25 * fine)
        swept = 4.5 * fan**0.5
        slipping = 0.06 * fan * speed**0.7 / separator**1.5
        passed_coarse, passed_fine = slipping * swept * coarse, (1 - 0.3 * separator) * swept * fine
        after = (
            coarse + dt * (feed + returning - ground - swept * coarse),
            fine + dt * (ground - passed_fine),
            returning + dt * (swept * coarse - passed_coarse - returning) / 0.25,
            dryness + dt * (1 - 0.025 * moisture / fan - dryness) / 2,
        )
        power = 2600 * speed**1.3 * (0.9 + 0.002 * held) + 420 * fan**3 + 220 * separator**3
        return after, (power, 100 * passed_coarse / (passed_coarse + passed_fine), held)
