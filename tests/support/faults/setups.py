"""The loops that the simulation runs: a pump with a limited speed, and a valve that stays put."""

from functools import cache
from itertools import product
from typing import NamedTuple

from alspt_stream.adapters._config import ModbusConfig, parse_config

START, SAFE, BEST, MAX_MOVE, LOW, OFF = 1500, 1000, 1700, 100, 900, 0
TOLERANCE = 5  # half a step
PERIOD = 1.0  # between the device's reports
TIMEOUT, READ_BACK_TIMEOUT, REFRESH = 3.0, 3.0, 2.0
HOLD, WRITE_GAP, LINE_TIMEOUT = 6.0, 2.0, 0.4
_PLC = {"host": "127.0.0.1", "interval": PERIOD, "timeout": LINE_TIMEOUT}  # never connected to
DEVICES = {"plc": ModbusConfig(**_PLC)}


class Setup(NamedTuple):
    # "stream", "slow" stream, or on change only: "fleeting", "retained", or that and "trusted"
    readback: str | None
    guard: str | None  # "stream", or "held" and retained
    on_pause: str = "hold"
    on_stop: str = "safe"
    extra: str | None = None
    mode: str = "control"
    hold: float = 0  # after a change by hand
    switch: str = "retained"  # or "fleeting": how `enabled` is reported, on change
    link: str = "mqtt"  # or "modbus", or "mixed": only the switch and the commands are on MQTT

    @property
    def refreshes(self):
        return "refresh" in str(self.extra) and self.mode == "control"


GOALS = {"best": BEST, "usual": START}  # to which a pause or a stop walks
_PLACES = ("hold", "safe", *GOALS)
_EXTRAS = (
    *(None, "refresh", "no settle", "min_interval", "safe start", "refresh and min_interval"),
    *("cap", "off"),
)
_GUARDS = ("stream", "held", None)


def _setups(link, readbacks, guards, switches):
    control = product(guards, _PLACES, _PLACES, _EXTRAS, ["control"], (0, HOLD), switches)
    advice = product(guards, _PLACES, ["safe"], _EXTRAS[:2], ["advise"], [0], switches)
    every = (Setup(each, *rest, link) for rest in (*control, *advice) for each in readbacks)
    return [each for each in every if each.readback or not (each.hold or each.mode == "advise")]


_SWITCHES = ("retained", "fleeting")
SETUPS = {
    "mqtt": _setups(
        "mqtt", ("stream", None, "slow", "retained", "trusted", "fleeting"), _GUARDS, _SWITCHES
    ),
    "modbus": _setups("modbus", ["stream"], ("stream", None), _SWITCHES[:1]),
    "mixed": _setups("mixed", ["stream"], ("stream", None), _SWITCHES),
}


def safe_of(setup):
    return {"safe start": START, "off": OFF}.get(setup.extra, SAFE)


@cache
def config_of(setup):
    rpm = {"low": LOW, "high": 3000, "step": 10, "max_move": MAX_MOVE, "topic": "set/rpm"}
    params = {"rpm": {**rpm, "start": START, "safe": safe_of(setup)}}
    if setup.readback:
        params["rpm"]["readback"] = {"topic": "rpm", "timeout": READ_BACK_TIMEOUT}
        params["rpm"]["readback"]["accept_retained"] = setup.readback == "trusted"
    if setup.refreshes:
        params["valve"] = {"low": 0, "high": 3, "step": 1, "start": 0, "topic": "set/valve"}
    held = {"hold": True, "accept_retained": True}
    loop = {
        "name": "pump",
        "objective": "power",
        "guards": ["max(temp, bearing) < 80"] if setup.guard else [],
        "enabled": "on > 0",
        "settle": 0 if setup.extra == "no settle" else 0.3,
        "min_interval": 1.5 if "min_interval" in str(setup.extra) else 0,
        "timeout": TIMEOUT,
        "on_pause": setup.on_pause,
        "on_stop": setup.on_stop,
        "mode": setup.mode,
        "manual_hold": setup.hold,
        "writes_per_day": round(86400 / WRITE_GAP) if setup.extra == "cap" else None,
        "params": params,
        "sensors": {
            "power": {"topic": "power"},
            "temp": {"topic": "temp", "hold": setup.guard == "held"},
            "bearing": {"topic": "bearing", **held},
            "on": {"topic": "on", **held},
        },
        **({"refresh": REFRESH} if setup.refreshes else {}),
    }
    if setup.link != "mqtt":
        _move_to_modbus(loop, setup)
    return parse_config({"modbus": {"plc": _PLC}, "loop": [loop]}).only()


def _move_to_modbus(loop, setup):
    def at(table, address, **keys):
        return {"device": "plc", table: address, **keys}

    for name, param in loop["params"].items():
        del param["topic"]
        # At this scale, few speeds are floats of 32 bits.
        as_float = at("holding", 10, type="float32", scale=7)
        param["modbus"] = as_float if name == "rpm" else at("holding", 20)
        param["readback"] = {"timeout": READ_BACK_TIMEOUT}
    loop["sensors"] |= {
        "power": {"modbus": at("input", 30)},
        "temp": {"modbus": at("input", 31)},
        "bearing": {"modbus": at("input", 32, type="float32")},
    }
    if setup.link == "modbus":
        loop["sensors"]["on"] = {"modbus": at("discrete", 0)}
