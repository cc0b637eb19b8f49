"""Kinks and switches in plain arithmetic, which is quick on floats and also takes arrays."""

from math import e

from alspt_stream.simulators._sites._site import Numbers


def positive(number: Numbers) -> Numbers:
    """max(number, 0)."""
    return number * (number > 0)


def clamp(number: Numbers, low: Numbers, high: Numbers) -> Numbers:
    below, above = number < low, number > high
    return number * (below == above) + low * below + high * above


def exp(number: Numbers) -> Numbers:
    return e**number


def thermostat(running: Numbers, excess: Numbers, band: float) -> Numbers:
    """1 once `excess` rises above `band`, and then 0 once it falls below −`band`."""
    return 1.0 * (excess > band * (1 - 2 * running))
