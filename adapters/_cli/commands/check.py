"""`alspt check`: try a config without touching the plant."""

import json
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
    may_be_running = any([_check_journal(settings, each, notes) for each in loops])  # noqa: C419
    findings: dict[str, Any] = {"ok": True, "denied": [], "loops": {}}
    if not offline:
        findings = _listen(settings, loops, client_id, may_be_running, wait=wait, polls=poll)
    if as_json:
        print(json.dumps({**findings, "notes": notes}))
    else:
        connected = "" if offline else f" Connected to {settings.mqtt.address}."
        lines = map(_printable, [*notes, *_in_words(findings)])
        print(f"{config} is valid.{connected}", *lines, sep="\n")
    if not findings["ok"]:
        raise typer.Exit(_FOUND_PROBLEMS)


def _listen(
    settings: "Config",
    loops: list["LoopConfig"],
    client_id: str | None,
    may_be_running: bool,
    **options: Any,
) -> dict[str, Any]:
    from alspt_stream.adapters.mqtt import BrokerError
    from alspt_stream.adapters.mqtt._check import check_broker
    from alspt_stream.adapters.mqtt._presence import prescribed_id
    from alspt_stream.adapters.service._process import run

    ids, own = [client_id], None if client_id else prescribed_id(settings, loops)
    if own:
        # A second client with the service's own id would put the service off the broker.
        ids = [f"{own}-check"] if may_be_running else [f"{own}-check", own]
    try:
        return run(check_broker(settings.mqtt, loops, ids, **options))
    except BrokerError as error:
        if own and may_be_running and "cannot reach" not in str(error):
            raise BrokerError(
                f"{error}. The client id was {own}-check, as the service may be using {own}; "
                f"if the broker allows no other, stop the service and add --client-id {own}"
            ) from None
        raise


def _check_journal(settings: "Config", loop: "LoopConfig", notes: list[str]) -> bool:
    """Notes what the next run would do to it. True if it was not closed, and so may be in use."""
    from alspt_stream.adapters.journal import JournalReader
    from alspt_stream.adapters.report._words import count
    from alspt_stream.adapters.service._history import notes_on, read_history

    is_new, is_open = True, False
    if (path := settings.journal_path(loop)).is_file() and path.stat().st_size:
        with JournalReader(path) as reader:
            for edit in reader.check_fit(loop.optimizer()):
                notes.append(f"{loop.name}: {edit}. The next run keeps what was learnt.")
            counts, last = reader.counts, reader.last_entry
            is_new = not (counts.trials or counts.observed or counts.history)
            is_open = last is not None and last.kind != "close"
    if loop.history and is_new:
        rows = read_history(loop)
        notes.append(f"{loop.name}: its history holds {count(len(rows), 'reading')} to learn from.")
        notes += [f"  {each}" for each in (*notes_on(rows), *rows.warnings)]
    return is_open


def _in_words(findings: dict[str, Any]) -> Iterator[str]:
    for topic in findings["denied"]:
        yield f"The broker denies a subscription to {topic}; allow it in its ACL."
    for name, loop in findings["loops"].items():
        yield ""
        yield f"Loop {name}"
        yield from (f"  {line}" for line in _loop_in_words(loop))


def _loop_in_words(loop: dict[str, Any]) -> Iterator[str]:
    if "ask" in loop:
        yield f"asks on {loop['ask']}, and takes replies on {loop['tell']}"
    for label, sensor in loop.get("sensors", {}).items():
        shown = f"NO READING: {sensor['problem']}" if sensor["problem"] else f"{sensor['value']:g}"
        yield f"{label} on {sensor['topic']}: {shown}"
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
    for label, write in loop.get("safe_writes", {}).items():
        yield f"the safe {label} would be written to {write['topic']} as {write['payload']}"
    if loop["mode"] == "advise":
        yield "it only advises, so no setpoint would be written"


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
