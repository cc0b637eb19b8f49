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
    `MovingPeaks` and `GMPB` describe their own settings. Plants and sites take these, and each has
    defaults of its own for the four that describe its sensor:

    - `drift` multiplies the speed of drift, or of a site's conditions. 0 stops it.
    - `jumps` multiplies the rate of jumps (one in 700 to 1,600 readings), or that of the services
      which remove a site's wear (one in about 1,800). 0 stops them.
    - `noise` is the standard deviation of Gaussian noise on the reading.
    - `lag` is the time constant, in readings, of a first-order lag on the reading and outputs.
    - `resolution` rounds each reading to a multiple of itself.
    - `outliers` is the share of readings that are off by 20 to 100 times `noise`.
    - On a site, `wear` multiplies the speed of wear, and `sensor_noise` multiplies the noise on the
      context and the outputs.
    - On a slow site, `tuned` makes the site's own controller the reference.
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
