"""Slow sites: they store heat, mass or material, and each has its own controller to beat."""

from alspt_stream.simulators._slow import _process, _thermal
from alspt_stream.simulators._slow._site import SlowSite

__all__ = ["SLOW_SITES", "SlowSite"]

SLOW_SITES: tuple[type[SlowSite], ...] = (
    _thermal.House,
    _thermal.IceRink,
    _thermal.HeatNetwork,
    _thermal.HeaterBoard,
    _process.Digester,
    _process.Mill,
)
