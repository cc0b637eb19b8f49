"""The whole config, and errors that name the file, the key and the mend."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._config._broker import BrokerConfig
from alspt_stream.adapters._config._loop import LoopConfig
from alspt_stream.adapters._config._modbus import ModbusConfig
from alspt_stream.adapters._config._table import Formulas, KeyMistakeError, RelativePath, Table
from alspt_stream.adapters._config._toml import read_toml
from alspt_stream.adapters._core import suggest

MAX_LOOPS = 2000
LONGEST_CAUSE = 2000
_CAUSES = {
    "missing": "is missing; add it",
    "too_short": "is empty; add at least one",
    "string_pattern_mismatch": "holds a control character; remove it",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text, in quotes",
    "list_type": "must be a list, in [brackets]",
    "dict_type": "must be a table of keys and values",
    "model_type": "must be a table of keys and values",
}


class Config(Table):
    state_dir: RelativePath = Field(default=Path("state"), validate_default=True)
    mqtt: BrokerConfig = BrokerConfig()
    modbus: dict[str, ModbusConfig] = Field(default_factory=dict)
    loop: list[LoopConfig] = Field(min_length=1, fail_fast=True)

    @property
    def uses_broker(self) -> bool:
        return "mqtt" in self.model_fields_set or any(
            not loop.objective or loop.keepalive or any(each.topic for _, each in loop.endpoints())
            for loop in self.loop
        )

    def select(self, names: Iterable[str] | None = None) -> list[LoopConfig]:
        """The loops with these names; all of them when none is given."""
        known = {loop.name: loop for loop in self.loop}
        wanted = dict.fromkeys([names] if isinstance(names, str) else names or known)
        for name in wanted:
            if name not in known:
                raise UsageError(f"the config has no loop {name!r}; {suggest(name, known)}")
        return [known[name] for name in wanted]

    def only(self, name: str | None = None) -> LoopConfig:
        """The loop with this name, which may be left out when there is just one."""
        loops = self.select(name)
        if len(loops) > 1:
            names = ", ".join(loop.name for loop in loops)
            raise UsageError(f"the config has several loops; choose with --loop from {names}")
        return loops[0]

    def journal_path(self, loop: LoopConfig) -> Path:
        return self.state_dir / f"{loop.name}.db"

    @field_validator("loop", mode="before")
    @classmethod
    def _one_or_many(cls, loops: Any) -> Any:
        if isinstance(loops, list) and len(loops) > MAX_LOOPS:
            raise ValueError(f"a config may have {MAX_LOOPS:,} loops; split it")
        return [loops] if isinstance(loops, dict) else loops

    @model_validator(mode="after")
    def _loops_are_apart(self) -> Self:
        owners: dict[tuple[str, ...], str] = {}

        def claim(key: str, *resource: str) -> None:
            if resource in owners:
                raise KeyMistakeError(key, f"clashes with {owners[resource]}; make them differ")
            owners[resource] = key

        for loop in self.loop:
            # Some file systems ignore case, and the name is the journal's.
            claim(f"loop[{loop.name}].name", "name", loop.name.casefold())
            claim(f"loop[{loop.name}].prefix", "prefix", loop.topic(""))
            for name, param in loop.params.items():
                # Parameters may share a message that names each of them, but not one `$value`.
                if param.topic and re.search(r"\$\{?value\b", param.payload):
                    key = f"loop[{loop.name}].params.{name}.topic"
                    claim(key, "write", param.topic, param.payload)
            for name, param in loop.targets.items():
                if (register := param.modbus) and (device := self.modbus.get(register.device)):
                    key, unit = f"loop[{loop.name}].params.{name}.modbus", str(device.unit)
                    for address in register.addresses:
                        claim(key, device.line, unit, register.table, str(address))
        return self

    @model_validator(mode="after")
    def _devices_are_known(self) -> Self:
        for loop in self.loop:
            for key, endpoint in loop.endpoints():
                if endpoint.modbus and (name := endpoint.modbus.device) not in self.modbus:
                    mend = suggest(name[:60], self.modbus) if self.modbus else "add that table"
                    cause = f"there is no [modbus.{name:.60}]; {mend}"
                    raise KeyMistakeError(f"loop[{loop.name}].{key}.modbus.device", cause)
        first_on: dict[str, str] = {}
        for name, device in self.modbus.items():
            other = first_on.setdefault(device.line, name)
            if device.framing != self.modbus[other].framing:
                cause = f"shares its line with modbus.{other}; give both one baud and parity"
                raise KeyMistakeError(f"modbus.{name}", cause)
        return self


def load_config(path: str | PathLike[str]) -> Config:
    """Read a config file. Paths in it are relative to its folder."""
    file = Path(path)
    return parse_config(read_toml(file), source=str(file), folder=file.absolute().parent)


def parse_config(
    table: Mapping[str, Any], *, source: str = "config", folder: Path | None = None
) -> Config:
    try:
        context = {"folder": folder or Path.cwd(), "formulas": Formulas()}
        return Config.model_validate(dict(table), context=context)
    except ValidationError as error:
        raise DataError(f"{source}: {_explain(error, table)}") from None


def _explain(error: ValidationError, table: Mapping[str, Any]) -> str:
    first = error.errors(include_url=False)[0]
    keys = list(first["loc"])
    cause = _CAUSES.get(first["type"], first["msg"].replace("Input should", "must"))
    if keys[-1:] == ["valid"]:
        cause = "give the lowest and the highest reading, as in [-30, 60]"
    if raised := first.get("ctx", {}).get("error"):
        cause = str(raised)
        if isinstance(raised, KeyMistakeError) and raised.key:
            keys.append(raised.key)
    if keys[:1] == ["loop"] and len(keys) > 1 and isinstance(keys[1], int):
        keys[:2] = [f"loop[{_label(table['loop'], keys[1])}]"]
    cause = cause if len(cause) <= LONGEST_CAUSE else cause[:LONGEST_CAUSE] + "…"
    return ".".join(key for key in keys if isinstance(key, str)) + f": {cause}"


def _label(loops: Any, index: int) -> str:
    loop = loops if isinstance(loops, dict) else loops[index]
    name = loop.get("name") if isinstance(loop, dict) else None
    return name if isinstance(name, str) and name.isprintable() else f"#{index + 1}"
