"""Simulators by name."""

from collections.abc import Callable
from typing import Any

from alspt_stream._errors import UsageError, suggest
from alspt_stream.simulators._gmpb import GMPB
from alspt_stream.simulators._moving_peaks import MovingPeaks
from alspt_stream.simulators._simulator import Simulator

_MAKERS: dict[str, Callable[..., Simulator]] = {each.name: each for each in (MovingPeaks, GMPB)}


def simulator_names() -> tuple[str, ...]:
    return tuple(_MAKERS)


def make_simulator(name: str, *, seed: int = 0, **settings: Any) -> Simulator:
    """Build a simulator by name.

    For command lines, settings may follow the name: "moving-peaks:peaks=50,shift=2".
    """
    kind, _, listed = str(name).partition(":")
    maker = _MAKERS.get(kind.strip().lower())
    if maker is None:
        raise UsageError(f"no simulator {kind!r}: {suggest(kind, _MAKERS)}")
    inline = {}
    for setting in filter(str.strip, listed.split(",")):
        key, equals, value = map(str.strip, setting.partition("="))
        if not equals:
            raise UsageError(f"simulator setting {key!r} has no value: write {kind}:NAME=VALUE")
        if key == "seed":
            raise UsageError("the seed is no simulator setting: give it by itself, as --seed")
        inline[key] = value
    return maker(seed=seed, **(inline | settings))
