"""Sites: plants that measure their conditions, and whose outputs have limits."""

from alspt_stream.simulators._sites import _energy, _held_out, _process
from alspt_stream.simulators._sites._quick import QuickSite

__all__ = ["HELD_OUT_SITES", "SITES", "QuickSite"]

SITES: tuple[type[QuickSite], ...] = (
    _energy.HeatPump,
    _process.WilliamsOtto,
    _energy.GasCooler,
    _process.Engine,
    _energy.Hydro,
    _process.Dryer,
)
#: No strategy is developed on these, so that they show how it does on a site that it has not met.
HELD_OUT_SITES: tuple[type[QuickSite], ...] = (
    _held_out.Aeration,
    _held_out.FuelCell,
    _held_out.AirHandler,
)
