"""Slow sites: they store heat, mass or material, and each has its own controller to beat."""

from alspt_stream.simulators._slow import _held_out, _process, _thermal
from alspt_stream.simulators._slow._site import SlowSite

__all__ = ["HELD_OUT_SLOW_SITES", "SLOW_SITES", "SlowSite"]

SLOW_SITES: tuple[type[SlowSite], ...] = (
    _thermal.House,
    _thermal.IceRink,
    _thermal.HeatNetwork,
    _thermal.HeaterBoard,
    _process.Digester,
    _process.Mill,
)
#: No strategy is developed on these, so that they show how it does on a site that it has not met.
HELD_OUT_SLOW_SITES: tuple[type[SlowSite], ...] = (
    _held_out.Column,
    _held_out.Waterworks,
    _held_out.WellField,
    _held_out.Desalter,
)
