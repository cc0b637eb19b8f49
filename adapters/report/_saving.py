"""The gain in words. The command line, the status, the dashboard and the report all use these."""

from typing import NamedTuple

from alspt_stream import Gain
from alspt_stream.adapters.report._words import number, with_unit

# What a gain is measured against.
THE_START, THE_USUAL = "holding the start", "the usual setpoint"
THE_READING = "the reading"

# What an hour at one of these units comes to.
_ENERGIES = {"W": (1e-3, "kWh"), "kW": (1.0, "kWh"), "MW": (1.0, "MWh")}
_PER_HOUR = {"h": 1.0, "min": 60.0, "s": 3600.0}


class Terms(NamedTuple):
    """What a gain is a gain of."""

    direction: str
    unit: str = ""
    subject: str = THE_READING
    against: str = THE_START
    timed: bool | None = None  # its total is in unit-hours, or over readings; None leaves it out
    is_modelled: bool = False


class Saving(NamedTuple):
    amount: str
    interval: str
    brief: str  # in percent and in total, or empty where the interval allows no claim
    sentences: str


def saving(gain: Gain, terms: Terms) -> Saving:
    """Each figure has the digits that the interval's width allows."""
    resolution = max((gain.high - gain.low) / 10, abs(gain.value) / 1000)

    def figures(value: float, low: float, high: float) -> tuple[str, str]:
        shown = [number(each, resolution=resolution) for each in (value, low, high)]
        return with_unit(shown[0], terms.unit), f"90% interval {shown[1]} to {shown[2]}"

    amount, interval = figures(gain.value, gain.low, gain.high)
    if gain.low <= 0 <= gain.high:
        words = f"No clear gain against {terms.against}: {amount} ({interval})."
        return Saving(amount, interval, "", words)
    is_loss = gain.high < 0
    is_higher = (terms.direction == "maximize") != is_loss
    way = "higher" if is_higher else "lower"
    size, span = figures(-gain.value, -gain.high, -gain.low) if is_loss else (amount, interval)
    verb = ("would have been" if terms.is_modelled else "was") + (" worse:" if is_loss else "")
    words = f"Against {terms.against}, {terms.subject} {verb} {size} {way} on average ({span})."
    share = "" if gain.share is None else f"{_rounded(100 * gain.share)}% {way}"
    if brief := ", and ".join(filter(None, [share, _total(gain, terms, is_higher)])):
        words += f" That is {brief}."
    return Saving(amount, interval, brief and f"{brief}, against {terms.against}", words)


def no_saving(terms: Terms, *, has_baseline: bool, reason: str | None = None) -> str:
    """Why there is no gain to give. `reason` is the optimizer's own."""
    against = terms.against.removeprefix("holding ")
    if not has_baseline:
        return f"The gain against {against} was not measured: that takes baseline readings."
    if reason:
        return f"The gain against {against} cannot be told yet: {reason}."
    return f"There are too few baseline readings to tell the gain against {against} yet."


def _total(gain: Gain, terms: Terms, is_higher: bool) -> str:
    if gain.total is None or terms.timed is None:
        return ""
    way, unit = "more" if is_higher else "less", terms.unit.strip()
    if not terms.timed:
        return f"{with_unit(_rounded(gain.total), unit)} {way} when summed over the readings"
    amount, _, period = unit.rpartition("/")
    if unit in _ENERGIES:
        factor, unit = _ENERGIES[unit]
    elif amount and period in _PER_HOUR:
        factor, unit = _PER_HOUR[period], amount
    else:
        factor, unit = 1.0, f"{unit}·h" if unit else "unit-hours"
    return f"{with_unit(_rounded(factor * gain.total), unit)} {way} in all"


def _rounded(value: float) -> str:
    """Its size, to two digits."""
    return number(abs(value), resolution=abs(value) / 10)
