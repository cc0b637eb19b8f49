"""`alspt check`: try a config without touching the plant."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

_FOUND_PROBLEMS = 1


def command(
    config: Annotated[Path, typer.Argument(help="The config file.", metavar="CONFIG")],
    loop: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Check only this loop. May be repeated."),
    ] = None,
    wait: Annotated[float, typer.Option(min=0, help="Most seconds to wait for readings.")] = 10,
    offline: Annotated[bool, typer.Option("--offline", help="Do not connect.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Validate a config, connect, and show what each sensor reads. It publishes nothing."""
    from alspt_stream.adapters._config import load_config
    from alspt_stream.adapters.journal import JournalReader
    from alspt_stream.adapters.mqtt._check import Check
    from alspt_stream.adapters.mqtt._process import run

    settings = load_config(config)
    loops = settings.select(loop)
    for each in loops:
        if (journal := settings.journal_path(each)).is_file() and journal.stat().st_size:
            with JournalReader(journal) as reader:
                reader.check_fit(each.optimizer())
    findings: dict[str, Any] = {"ok": True, "denied": [], "loops": {}}
    if not offline:
        check = Check(settings.mqtt, loops)
        run(check.listen(wait))
        findings = check.findings()
    if as_json:
        print(json.dumps(findings))
    else:
        connected = "" if offline else f" Connected to {settings.mqtt.address}."
        print(f"{config} is valid.{connected}", *_in_words(findings), sep="\n")
    if not findings["ok"]:
        raise typer.Exit(_FOUND_PROBLEMS)


def _in_words(findings: dict[str, Any]) -> Iterator[str]:
    for topic in findings["denied"]:
        yield f"The broker denies a subscription to {topic}; allow it in its ACL."
    for name, loop in findings["loops"].items():
        yield f"\nLoop {name}"
        if "ask" in loop:
            yield f"  asks on {loop['ask']}, and takes replies on {loop['tell']}"
            continue
        for label, sensor in loop["sensors"].items():
            shown = (
                f"NO READING: {sensor['problem']}" if sensor["problem"] else f"{sensor['value']:g}"
            )
            yield f"  {label} on {sensor['topic']}: {_printable(shown)}"
        for each in loop["expressions"]:
            if (value := each["value"]) is None:
                shown = "no value"
            else:
                shown = f"{value:g}" if each["key"] == "objective" else str(bool(value)).lower()
            yield f"  {each['key'].removesuffix('s')} {each['text']}: {shown}"
        for label, write in loop["safe_writes"].items():
            yield f"  the safe {label} would be written to {write['topic']} as {write['payload']}"


def _printable(text: str) -> str:
    """A device's keys must not steer the terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)
