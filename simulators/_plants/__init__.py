"""Noisy plants of varied physics, scale and shape, each with a known true optimum."""

from alspt_stream.simulators._plants import _instruments, _process
from alspt_stream.simulators._plants._plant import Plant

PLANTS: tuple[type[Plant], ...] = (
    _process.Reactor,
    _process.Pump,
    _process.Boiler,
    _process.Chiller,
    _process.Blender,
    _instruments.Lens,
    _instruments.Fibre,
    _instruments.Beamline,
    _instruments.Antenna,
    _process.Clarifier,
    _instruments.WindFarm,
    _instruments.Harvester,
    _instruments.PhasedArray,
)
