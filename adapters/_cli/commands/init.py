"""`alspt init`: write a config to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from alspt_stream import UsageError


def command(
    config: Annotated[Path, typer.Argument(help="The file to write.", metavar="CONFIG")] = Path(
        "alspt.toml"
    ),
    ask_tell: Annotated[
        bool,
        typer.Option(
            "--ask-tell", help="For a plant that answers asks, not a device with sensors."
        ),
    ] = False,
    modbus: Annotated[
        bool, typer.Option("--modbus", help="For a Modbus device, without a broker.")
    ] = False,
) -> None:
    """Write a commented config."""
    if ask_tell and modbus:
        raise UsageError("--ask-tell needs MQTT, so it does not go with --modbus; give one")
    name = "ask_tell.toml" if ask_tell else "modbus.toml" if modbus else "sensor_stream.toml"
    text = files("alspt_stream.adapters._config").joinpath(name).read_text("utf-8")
    try:
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise UsageError(f"{config} exists already; give another name, or remove it") from None
    print(f"Wrote {config}. Edit it, then run: alspt check {config}")
    if modbus:
        print("To try it unchanged, first start a simulated pump with: alspt device")
    print(
        "It sets baseline = 0.05: one reading in twenty is taken at start, to measure the gain.\n"
        "That costs about 5% of the gain, and more if max_move makes the way there long.\n"
        "Set it to 0 if you need no proof."
    )
