"""Simulators by name."""

from typing import Any

from alspt_stream._errors import UsageError, suggest
from alspt_stream.simulators._gmpb import GMPB
from alspt_stream.simulators._moving_peaks import MovingPeaks
from alspt_stream.simulators._plants import HELD_OUT_PLANTS, PLANTS
from alspt_stream.simulators._simulator import Simulator
from alspt_stream.simulators._sites import HELD_OUT_SITES, SITES
from alspt_stream.simulators._slow import HELD_OUT_SLOW_SITES, SLOW_SITES

_KINDS: list[type[Simulator]] = [
    MovingPeaks,
    GMPB,
    *PLANTS,
    *HELD_OUT_PLANTS,
    *SITES,
    *HELD_OUT_SITES,
    *SLOW_SITES,
    *HELD_OUT_SLOW_SITES,
]
_MAKERS: dict[str, Any] = {kind.name: kind for kind in _KINDS}


def simulator_names() -> tuple[str, ...]:
    """The names that `make_simulator` takes, less those whose package is not installed."""
    return tuple(name for name, kind in _MAKERS.items() if kind.is_available())


def make_simulator(name: str, *, seed: int = 0, **settings: Any) -> Simulator:
    """Build a simulator by name.

    For command lines, settings may follow the name: "moving-peaks:peaks=50,shift=2".
    """
    kind, inline = split_settings(name)
    if kind not in _MAKERS:
        raise UsageError(f"no simulator {kind!r}: {suggest(kind, _MAKERS)}")
    if "seed" in inline:
        raise UsageError("the seed is no simulator setting: give it by itself")
    simulator: Simulator = _MAKERS[kind](seed=seed, **(inline | settings))
    return simulator


def split_settings(text: str) -> tuple[str, dict[str, str]]:
    """Take "name:key=value,key=value" apart."""
    name, _, listed = str(text).partition(":")
    settings = {}
    for setting in filter(str.strip, listed.split(",")):
        key, equals, value = map(str.strip, setting.partition("="))
        if not equals:
            raise UsageError(f"setting {key!r} has no value: write {name}:{key}=VALUE")
        settings[key] = value
    return name.strip().lower(), settings
