"""`alspt check`: try a config without touching the plant."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from alspt_stream.adapters._config import Config, LoopConfig

_FOUND_PROBLEMS = 1


def command(
    config: Annotated[Path, typer.Argument(help="The config file.", metavar="CONFIG")],
    loop: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Check only this loop. May be repeated."),
    ] = None,
    wait: Annotated[float, typer.Option(min=0, help="Most seconds to wait for readings.")] = 10,
    poll: Annotated[
        bool, typer.Option("--poll", help="Send the config's keepalive and polls.")
    ] = False,
    client_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Connect with this client id.")
    ] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Do not connect.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Validate a config, connect, and show what each sensor reads. It writes no setpoint."""
    from alspt_stream.adapters._config import load_config

    settings = load_config(config)
    loops, notes = settings.select(loop), list[str]()
    for each in loops:
        _check_journal(settings, each, notes)
    findings: dict[str, Any] = {"ok": True, "denied": [], "withheld": [], "loops": {}}
    if not offline:
        from alspt_stream.adapters.service._check import check_plant
        from alspt_stream.adapters.service._process import run

        findings = run(check_plant(settings, loops, client_id, wait=wait, polls=poll))
    if as_json:
        print(json.dumps({**findings, "notes": notes}))
    else:
        connected = f" Connected to {settings.mqtt.address}." if "client_id" in findings else ""
        lines = map(_printable, [*notes, *_in_words(findings)])
        print(f"{config} is valid.{connected}", *lines, sep="\n")
    if not findings["ok"]:
        raise typer.Exit(_FOUND_PROBLEMS)


def _check_journal(settings: "Config", loop: "LoopConfig", notes: list[str]) -> None:
    """Notes what the next run would do to it."""
    from alspt_stream.adapters.journal import JournalReader
    from alspt_stream.adapters.report._words import count
    from alspt_stream.adapters.service._history import notes_on, read_history
    from alspt_stream.adapters.service._meanings import edits_of_meaning

    is_new, path = True, settings.journal_path(loop)
    try:
        has_journal = path.is_file() and path.stat().st_size > 0
        if has_journal and not os.access(path, os.R_OK):
            raise PermissionError
    except PermissionError:
        mend = "To compare it with the config, run the check as the service's user, or as root"
        notes.append(f"{loop.name}: this user may not read {path}. {mend}.")
        has_journal = False
    if has_journal:
        with JournalReader(path) as reader:
            for edit in reader.check_fit(loop.optimizer()):
                notes.append(f"{loop.name}: {edit}. The next run keeps what was learnt.")
            for edit in edits_of_meaning(loop, reader.memory).values():
                effect = (
                    "The next run learns the earlier readings again, and begins the gain afresh"
                )
                notes.append(f"{loop.name}: {edit}. {effect}.")
            counts = reader.counts
            is_new = not (counts.trials or counts.observed or counts.history)
    if loop.history and is_new:
        rows = read_history(loop)
        notes.append(f"{loop.name}: its history holds {count(len(rows), 'reading')} to learn from.")
        notes += [f"  {each}" for each in (*notes_on(rows), *rows.warnings)]


def _in_words(findings: dict[str, Any]) -> Iterator[str]:
    for topic in findings["denied"]:
        yield f"The broker denies a subscription to {topic}; allow it in its ACL."
    for topic in findings["withheld"]:
        yield f"The running service hears nothing on {topic}; let it read that in the broker's ACL."
    if "advice" in findings:
        yield f"{findings['advice']}."
    for name, loop in findings["loops"].items():
        yield ""
        yield f"Loop {name}"
        yield from (f"  {line}" for line in _loop_in_words(loop))


def _loop_in_words(loop: dict[str, Any]) -> Iterator[str]:
    if "ask" in loop:
        yield f"asks on {loop['ask']}, and takes replies on {loop['tell']}"
        yield f"takes late results on {loop['amend']}"
    for name, choice in loop["choices"].items():
        stay = f", each for at least {choice['dwell']:g} s" if choice["dwell"] else ""
        yield f"{name} is one of {', '.join(map(_shown, choice['values']))}{stay}"
    for label, sensor in loop.get("sensors", {}).items():
        shown = f"NO READING: {sensor['problem']}" if sensor["problem"] else _reading(sensor)
        yield f"{label} on {sensor.get('topic') or sensor['register']}: {shown}{_raw(sensor)}"
        if "warning" in sensor:
            yield f"  WARNING: {sensor['warning']}"
    for each in loop.get("expressions", ()):
        if (value := each["value"]) is None:
            shown = "no value"
        else:
            shown = f"{value:g}" if each["key"] == "objective" else str(bool(value)).lower()
        yield f"{each['key'].removesuffix('s')} {each['text']}: {shown}"
    if loop["context"]:
        yield f"context {', '.join(loop['context'])}"
    yield from map(_limit_in_words, loop["limits"], loop["limits"].values())
    yield from (f"rule {rule}" for rule in loop["rules"])
    for name, usual in loop["usual"].items():
        shown = "no value yet" if usual["value"] is None else _shown(usual["value"])
        yield f"usual {name} = {usual['text']}: {shown}"
    if loop["response_time"] is not None:
        yield f"a step is expected to show its effect in {loop['response_time']:g} s"
    for label, write in loop.get("safe_writes", {}).items():
        place = write.get("topic") or write["register"]
        payload = write["payload"] if "payload" in write else f"{write['value']:g}{_raw(write)}"
        yield f"the safe {label} would be written to {place} as {payload}"
    if loop["mode"] == "advise":
        yield "it only advises, so no setpoint would be written"


def _shown(value: float | str) -> str:
    return repr(value) if isinstance(value, str) else f"{value:g}"


def _reading(sensor: dict[str, Any]) -> str:
    if sensor["value"] is None:
        return "no result yet, and trials do not wait for one"
    shown, late = _shown(sensor["value"]), sensor.get("late")
    if late and late["taken"]:
        return f"{shown}, of a sample from {time.time() - late['taken']:.0f} s ago"
    return f"{shown}, of a sample from {late['delay']:g} s before it came" if late else shown


def _raw(found: dict[str, Any]) -> str:
    if "words" not in found:
        return ""
    number = "" if found.get("raw") is None else f"raw {found['raw']:.10g}, "
    return f" ({number}words {' '.join(f'0x{word:04X}' for word in found['words'])})"


def _limit_in_words(name: str, limit: dict[str, Any]) -> str:
    low, high, value = limit["low"], limit["high"], limit.get("value")
    if high is None:
        words = f"limit {name} >= {low:g}"
    else:
        words = f"limit {'' if low is None else f'{low:g} <= '}{name} <= {high:g}"
    if value is None:
        return f"{words}: no value" if "value" in limit else words
    is_kept = (low is None or value >= low) and (high is None or value <= high)
    return f"{words}: {'kept' if is_kept else 'BREACHED'}, at {value:g}"


def _printable(text: str) -> str:
    """A device's keys must not steer the terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)
