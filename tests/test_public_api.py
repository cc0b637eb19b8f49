"""Pins the public names, signatures, commands, flags and config keys.

A released line of public_api.txt stays, or changes only so that every old use still works. After
adding to the API, write the file anew with `python tests/test_public_api.py`.
"""

import dataclasses
import enum
import inspect
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

from alspt_stream.adapters import _config
from alspt_stream.adapters._cli.main import build_app

ROOT = Path(__file__).parent.parent
PINNED = Path(__file__).with_name("public_api.txt")
PACKAGES = ["alspt_stream", "alspt_stream.simulators"] + [
    f"alspt_stream.adapters.{path.parent.name}"
    for path in sorted(ROOT.glob("adapters/[!_]*/__init__.py"))
]


class Shown(str):
    __repr__ = str.__str__


def shown(default):
    """Only plain defaults are spelt out, since the others print differently across versions."""
    plain = default is None or type(default) in (bool, int, float, str) or default == ()
    return Shown(repr(default) if plain else "...")


def signature(function):
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else shown(p.default))
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]
    awaited = " async" if inspect.iscoroutinefunction(function) else ""
    return f"{inspect.Signature(parameters)}{awaited}"


def model_lines(name, model):
    for key, field in model.model_fields.items():
        yield f"{name}.{field.alias or key}" + (
            "" if field.is_required() else f" = {shown(field.default)}"
        )


def class_lines(name, kind):
    if issubclass(kind, BaseModel):
        yield from model_lines(name, kind)
    elif issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in kind)
    elif issubclass(kind, BaseException):
        yield f"{name} is a {', '.join(base.__name__ for base in kind.__bases__)}"
    else:
        # The library alone builds a trial and an estimate.
        yield name + ("" if kind.__name__ in ("Trial", "Estimate") else signature(kind.__init__))
        ours = [base for base in kind.__mro__ if base.__module__.startswith("alspt_stream")]
        fields = (
            {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
        )
        for key in sorted({key for base in ours for key in vars(base)}.difference(fields)):
            if not key.startswith("_"):
                member = getattr(kind, key)
                value = f" = {member!r}" if isinstance(member, str) else ""
                yield f"{name}.{key}" + (signature(member) if callable(member) else value)


def python_lines():
    for package in map(import_module, PACKAGES):
        for key in sorted(package.__all__):
            name, member = f"{package.__name__}.{key}", getattr(package, key)
            if inspect.isclass(member):
                yield from class_lines(name, member)
            else:
                yield name + (signature(member) if inspect.isroutine(member) else "")


def command_lines(name, command):
    yield name
    for parameter in command.params:
        is_option = parameter.opts[0].startswith("-")
        words = " ".join([*parameter.opts, *parameter.secondary_opts])
        yield f"{name} {words if is_option else parameter.name.upper()}"
    for key, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from command_lines(f"{name} {key}", subcommand)


def config_lines():
    for key, member in sorted(vars(_config).items()):
        if inspect.isclass(member) and issubclass(member, BaseModel):
            yield from model_lines(f"config {key}", member)


def surface():
    commands = command_lines("alspt", typer.main.get_command(build_app()))
    return [*python_lines(), *commands, *config_lines()]


def test_the_public_surface_is_as_pinned():
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
