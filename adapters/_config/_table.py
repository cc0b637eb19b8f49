"""What every table of the config shares: its strictness, and the kinds of value."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import MAX_LENGTH, Expression

MAX_TOPIC_LENGTH = 1000
MAX_NAME_LENGTH = 1000
MAX_EXPRESSION_CHARACTERS = 300_000
# Without a start, a setpoint that keeps the rules must be searched for, which takes far longer.
MAX_RULES_IN_ALL, MAX_RULES_WITHOUT_START = 4000, 200
# Brokers drop the connection of a client that uses one of these in a topic.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


class KeyMistakeError(ValueError):
    """A mistake in `key`, which lies below the table that is being checked."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Table(BaseModel):
    # The input is hidden from errors because it may be a password typed into the wrong key.
    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                shown = str(key)[:MAX_NAME_LENGTH]
                raise KeyMistakeError(shown, f"unknown key; {cls._mend(shown)}")
        return table

    @classmethod
    def _mend(cls, key: str) -> str:
        if key == "password":
            return "put the password in an environment variable, and its name in password_env"
        if key == "state_dir":
            return "move it to the top of the file, above every [table]"
        return suggest(key, cls.model_fields)


def _topic(topic: str) -> str:
    if not 0 < len(topic) <= MAX_TOPIC_LENGTH:
        raise ValueError(f"a topic must have 1 to {MAX_TOPIC_LENGTH} characters")
    if "+" in topic or "#" in topic:
        raise ValueError(f"{topic!r} holds a wildcard; give one exact topic, without + or #")
    if _UNPRINTABLE.search(topic):
        raise ValueError(f"{topic!r} holds a control character; remove it")
    return topic


def _host(host: str) -> str:
    labels_fit = all(0 < len(label) < 64 for label in host.removesuffix(".").split("."))
    if not labels_fit or not re.fullmatch(r"[\w.:%-]+", host) or host.count(":") == 1:
        raise ValueError('give a bare name or address, such as "plant.lan", and port apart')
    return host


def _path(path: object, info: ValidationInfo) -> Path:
    if not isinstance(path, str | Path) or "\0" in str(path):
        raise ValueError("must be a path, in quotes")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / Path(path).expanduser()


class Formulas:
    """The expressions of one config. A fleet repeats a few, and each is parsed once."""

    def __init__(self) -> None:
        self._parsed: dict[str, Expression] = {}
        self._characters = self._rules = 0

    def parse(self, text: str) -> Expression:
        if text not in self._parsed:
            self.count(min(len(text), MAX_LENGTH))
            self._parsed[text] = Expression(text, with_texts=True)
        return self._parsed[text]

    def count(self, characters: int) -> None:
        self._characters += characters
        if self._characters > MAX_EXPRESSION_CHARACTERS:
            most = f"{MAX_EXPRESSION_CHARACTERS:,} characters of different expressions"
            raise ValueError(f"a config may have {most}; split it")

    def count_rules(self, rules: int, *, has_start: bool) -> None:
        self._rules += rules if has_start else rules * MAX_RULES_IN_ALL // MAX_RULES_WITHOUT_START
        if self._rules > MAX_RULES_IN_ALL:
            most = f"{MAX_RULES_IN_ALL:,}, or {MAX_RULES_WITHOUT_START} in loops without a start"
            raise KeyMistakeError("rules", f"a config may have {most}; split it")


def formulas_of(info: ValidationInfo) -> Formulas:
    return (info.context or {}).get("formulas") or Formulas()


def _formula(text: object, info: ValidationInfo) -> Expression:
    if not isinstance(text, str):
        raise ValueError('must be an expression in quotes, such as "power / flow"')
    return formulas_of(info).parse(text)


def _amount(given: object, info: ValidationInfo) -> Expression:
    return _formula(repr(given) if type(given) in (int, float) else given, info)


def _condition(text: object, info: ValidationInfo) -> Expression:
    expression = _formula(text, info)
    if not expression.is_condition:
        raise ValueError(f'{text!r} is not a condition; write a comparison, such as "temp < 80"')
    return expression


Topic = Annotated[str, AfterValidator(_topic)]
Host = Annotated[str, AfterValidator(_host)]
RelativePath = Annotated[Path, PlainValidator(_path)]
Formula = Annotated[Expression, PlainValidator(_formula)]
Amount = Annotated[Expression, PlainValidator(_amount)]
Condition = Annotated[Expression, PlainValidator(_condition)]
Unit = Annotated[str, Field(min_length=1, max_length=20, pattern=r"^\P{C}*$")]
Seconds = Annotated[float, Field(ge=0)]
Period = Annotated[float, Field(gt=0)]
