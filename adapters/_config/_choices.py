"""A parameter's `choices`: their values, and how a device spells each.

The service handles a choice as the index of its value, so that a setpoint is all numbers there.
"""

import ast
import json
import math
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from alspt_stream import Choice, UsageError
from alspt_stream.adapters._config._table import KeyMistakeError
from alspt_stream.adapters._core import not_among
from alspt_stream.adapters._expressions import Expression, code_of

UNLISTED = -1
"""The index of a setting that a device shows, and that is none of the choices."""
_RANGE_KEYS = ("low", "high", "step", "log", "max_move", "max_probe")
# A 32-bit float is off by less than this share of its value.
_FLOAT_ERROR = 1e-6

Spelling = str | float | bool


class Choices:
    def __init__(self, given: object) -> None:
        if not isinstance(given, list | dict):
            raise KeyMistakeError("choices", 'give a list, such as ["gas", "oil"], or a table')
        try:
            self._choice = Choice(list(given))
        except UsageError as error:
            raise KeyMistakeError("choices", str(error).removeprefix("choices: ")) from None
        self.values, self.are_names = self._choice.values, not self._choice.ordered
        self.spellings: list[Spelling] = list(given.values() if isinstance(given, dict) else given)
        """What is written for each."""
        self.operands = [code_of(x) if isinstance(x, str) else float(x) for x in self.values]
        """What each is in an expression."""
        for place, (value, each) in enumerate(zip(self.values, self.spellings, strict=True)):
            if not (isinstance(each, str | int | float) and each != "" and _is_finite(each)):
                raise KeyMistakeError("choices", f"give text or a number to write for {value!r}")
            if each in self.spellings[:place]:
                raise KeyMistakeError("choices", f"{each!r} is written for two; make them differ")

    def index(self, value: object) -> int:
        """Raises `ValueError` if it is none of them."""
        if (index := self._choice.index(value)) is None:
            raise ValueError(f"the parameter {not_among(self._choice, value)}")
        return index

    def value(self, index: float) -> str | float | None:
        return None if index == UNLISTED else self.values[round(index)]

    def nearest(self, operand: float) -> int:
        """The index that an expression's result stands for."""
        return min(range(len(self.values)), key=lambda each: abs(self.operands[each] - operand))

    def index_of_word(self, word: str) -> int | None:
        """A device may show what is written to it, or the name, and in either case of letters."""
        written = [json.dumps(x) if isinstance(x, bool) else x for x in self.spellings]
        with suppress(ValueError):
            if float(word) in written:
                return None  # a number, which may yet have to be scaled
        for fold in (str, _folded):
            for words in (written, self.values):
                for index, each in enumerate(words):
                    if isinstance(each, str) and fold(each) == fold(word):
                        return index
        return None

    def index_of_number(self, number: float) -> int:
        for index, each in enumerate(self.spellings):
            with suppress(ValueError):
                if math.isclose(float(each), number, rel_tol=_FLOAT_ERROR, abs_tol=1e-12):
                    return index
        return UNLISTED

    def check_results(self, formula: Expression) -> None:
        """Each outcome of a `usual` must be one of the names."""
        for node in _outcomes(formula.tree) if self.are_names else ():
            if (text := _text_of(node, formula)) is None:
                example = f'"{self.values[1]!r} if air > 5 else {self.values[0]!r}"'
                mend = f"give one of {list(self.values)}, or choose as in {example}"
                raise ValueError(f"{formula.text!r} is none of the choices; {mend}")
            self.index(text)
        if not (self.are_names or formula.names):
            self.index(formula.evaluate({}))


def as_axis(table: Mapping[str, Any]) -> dict[str, Any]:
    """A parameter's table, with its choices as the whole numbers from 0."""
    choices = Choices(table["choices"])
    for key in (key for key in _RANGE_KEYS if key in table):
        raise KeyMistakeError(key, "is for a range of numbers, so it cannot stand beside choices")
    axis = {**table, "choices": choices, "low": 0, "high": len(choices.values) - 1, "step": 1}
    follows = table.get("safe") == "usual" and ("usual" in table or "usual" not in choices.values)
    for key in ("start",) if follows else ("start", "safe"):
        try:
            axis |= {key: choices.index(table[key])} if key in table else {}
        except ValueError as error:
            raise KeyMistakeError(key, str(error)) from None
    if isinstance(usual := table.get("usual"), str) and usual in choices.values:
        axis["usual"] = f'"{usual}"' if "'" in usual else f"'{usual}'"
    return axis


def check_texts(
    formula: Expression, named: Mapping[str, Choices], *, is_usual: bool = False
) -> None:
    """Names have no order and no size, so they may only be compared, as in `source == 'gas'`."""
    allowed = list(_outcomes(formula.tree)) if is_usual else []
    for node in ast.walk(formula.tree):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                for one, other in ((left, right), (right, left)):
                    choices, text = named.get(_name_of(one, formula)), _text_of(other, formula)
                    if choices and text:
                        choices.index(text)
                        allowed += [one, other]
    for node in ast.walk(formula.tree):
        if node not in allowed and (name := _name_of(node, formula)) in named:
            example = f"{name} == {named[name].values[0]!r}"
            raise ValueError(f"{name!r} is a choice of names; only compare it, as in {example}")
        if node not in allowed and (text := _text_of(node, formula)):
            raise ValueError(f"in {formula.text!r}, the text {text!r} is compared with no choice")


def _outcomes(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.IfExp):
        yield from _outcomes(node.body)
        yield from _outcomes(node.orelse)
    else:
        yield node


def _name_of(node: ast.AST, formula: Expression) -> str:
    is_name = isinstance(node, ast.Name) and node.id.startswith("_")
    return formula.names[int(node.id[1:])] if isinstance(node, ast.Name) and is_name else ""


def _text_of(node: ast.AST, formula: Expression) -> str | None:
    match node:
        case ast.Constant(value=float(code)):
            return formula.texts.get(code)
    return None


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()


def _is_finite(spelling: Spelling) -> bool:
    return isinstance(spelling, str) or abs(spelling) < 1e308
