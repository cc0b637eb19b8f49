"""What a running service shows on a terminal, below its log."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from alspt_stream import Gain
from alspt_stream.adapters.report._account import Account, settings_of
from alspt_stream.adapters.report._phrases import fallback_in_words
from alspt_stream.adapters.report._saving import Terms, saving
from alspt_stream.adapters.report._words import brief, count
from alspt_stream.adapters.service._service import Service

SECONDS_BETWEEN = 0.5
# More loops than this share one line.
MOST_LINES = 5


@asynccontextmanager
async def status_line(service: Service) -> AsyncIterator[None]:
    console = Console(stderr=True)
    if not (console.is_terminal and console.file.isatty()):
        yield
        return

    async def keep_up() -> None:
        while True:
            text = "\n".join(lines(service))
            live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)
            await asyncio.sleep(SECONDS_BETWEEN)

    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        updating = asyncio.create_task(keep_up())
        try:
            yield
        finally:
            updating.cancel()


def lines(service: Service) -> list[str]:
    if len(service.loops) <= MOST_LINES and (service.is_connected or _has_parked(service)):
        return [_printable(line) for name in service.loops for line in _lines_of(service, name)]
    if not service.is_connected:
        return [f"waiting for {'the broker' if service._config.uses_broker else 'a Modbus device'}"]
    statuses = [service.status(name) for name in service.loops]
    states = Counter(each["state"] for each in statuses)
    readings = count(sum(each["evaluations"] + each["learnt"] for each in statuses), "reading")
    return [", ".join(f"{n} {state}" for state, n in states.most_common()) + f" | {readings}"]


def _has_parked(service: Service) -> bool:
    return any(service.status(name).get("safe") for name in service.loops)


def _lines_of(service: Service, name: str) -> list[str]:
    status, best = service.status(name), service.best(name)
    advises = status["mode"] == "advise" and status["state"] == "running"
    state = "advising" if advises else status["state"]
    parts = [f"{name}: {state}" + (f" ({status['reason']})" if "reason" in status else "")]
    parts.append(count(status["evaluations"] + status["learnt"], "reading"))
    if gain := status["gain"]:
        parts.append(f"gain {saving(Gain(**gain), Terms('')).amount}")
    for label, setpoint in (("at", status["setpoint"]), ("best", best and best.params)):
        if setpoint:
            parts.append(f"{label} " + ", ".join(f"{n} {brief(v, 4)}" for n, v in setpoint.items()))
    if status["fallback"]:
        parts.append(f"falling back towards usual, because {fallback_in_words(status['fallback'])}")
    if status["held_back_by"]:
        parts.append(f"held back by {', '.join(status['held_back_by'])}")
    alarms = Account(status=status, settings=settings_of(service._config.only(name))).alarms
    return [
        " | ".join(parts),
        *(f"  {each}" for each in (*alarms, gain and status["saving"]) if each),
    ]


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text.replace("\xa0", " "))
