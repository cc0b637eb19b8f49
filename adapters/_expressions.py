"""Arithmetic that users write over named readings: parsed once, and never handed to `eval`."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alspt_stream import DataError
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._intervals import FALSE, bounds

MAX_LENGTH = 1000
MAX_DEPTH = 100
# Sensors repeat their values, and numpy takes far longer over one number than a lookup does.
_REMEMBERED_RESULTS = 32

_Node = Callable[[Mapping[str, Any]], Any]

_ARITHMETIC: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type[ast.AST], np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "min": np.minimum,
    "max": np.maximum,
}
_KEYWORDS = {"and", "or", "not", "if", "else"}
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`"
    r"|(?P<text>'[^']+'|\"[^\"]+\")"
    r"|[0-9.][0-9._]*(?:[eE][-+]?[0-9]+)?"
    r"|(?P<word>[^\W\d]\w*(?:\.\w+)*)(?P<call>\s*\()?"
)
_HABITS = {
    r"\^": "write a power as **",
    r"&": "write 'and'",
    r"\|": "write 'or'",
    r"!(?!=)": "write 'not'",
    r"(?<![<>=!])=(?!=)": "compare with ==, <= or >=",
    r"\d,\d": "write decimals with a point",
}


class Expression:
    """A formula such as `power / flow` or `10 < temp < 80`.

    A name may hold dots, and any other name goes between backticks. A result that does not exist
    (a division by zero, an overflow, an input that is NaN) is NaN. Conditions give 1 or 0, or NaN
    when they cannot be decided. `with_texts` allows text in quotes, which stands for its `code_of`.
    """

    def __init__(self, text: str, *, with_texts: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise DataError(f"an expression may have {MAX_LENGTH} characters, not {len(text)}")
        self.text = text
        self._names: list[str] = []
        self.texts: dict[float, str] = {}
        """Each text in quotes, by its code."""
        # Names are swapped for placeholders, so that `yield` or `lambda` can be a reading too.
        source = " ".join(_TOKEN.sub(self._placeholder, text).split())
        if "#" in source or (self.texts and not with_texts):
            raise self._refusal()
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal() from None
        self._root = self._compile(tree, 0)
        self._results: dict[tuple[float, ...], float] = {}
        self.tree = tree
        """As parsed. The name `_N` in it stands for `names[N]`."""
        self.names = tuple(self._names)
        """The names that it reads, in order of first use."""
        self.is_condition = isinstance(tree, ast.Compare | ast.BoolOp) or (
            isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
        )

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def evaluate(self, values: Mapping[str, float]) -> float:
        """The result for one value of each name. A condition is 0 if its known terms break it."""
        key = tuple([values[name] for name in self.names])
        if (result := self._results.get(key)) is None:
            if len(self._results) >= _REMEMBERED_RESULTS:
                self._results.clear()
            result = self._results[key] = self._evaluate_row(key)
        return result

    def _evaluate_row(self, row: tuple[float, ...]) -> float:
        result = float(self.evaluate_columns(dict(zip(self.names, row, strict=True))))
        if self.is_condition and math.isnan(result) and bounds(self.tree, row) == FALSE:
            return 0.0
        return result

    def evaluate_columns(self, columns: Mapping[str, ArrayLike]) -> NDArray[np.float64]:
        """The result for each row of equally long columns."""
        with np.errstate(all="ignore"):
            inputs = {name: _finite(np.asarray(columns[name], float)[()]) for name in self.names}
            return np.asarray(self._root(inputs), float)

    def _placeholder(self, token: re.Match[str]) -> str:
        if quoted := token["text"]:
            self.texts[code := code_of(quoted[1:-1])] = quoted[1:-1]
            return f" {code!r} "
        name = token["quoted"] or token["word"]
        if name is None or token["word"] in _KEYWORDS:
            return token[0]
        if token["call"]:
            if name not in _FUNCTIONS:
                mend = suggest(name, _FUNCTIONS)
                raise DataError(f"{self.text!r} calls the unknown function {name!r}; {mend}")
            return token[0]
        if name not in self._names:
            self._names.append(name)
        return f" _{self._names.index(name)} "

    def _compile(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise DataError(f"an expression may nest {MAX_DEPTH} operations; simplify this one")

        def apply(function: Callable[..., Any], *operands: ast.expr) -> _Node:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return lambda _: float(number)
            case ast.Name(id=placeholder) if placeholder.startswith("_"):
                name = self._names[int(placeholder[1:])]
                return lambda values: values[name]
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return apply(_strict(_ARITHMETIC[type(op)]), left, right)
            case ast.UnaryOp(ast.Not(), operand):
                return apply(_not, operand)
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return apply(_ARITHMETIC[type(op)], operand)
            case ast.BoolOp(op, operands):
                return apply(_all if isinstance(op, ast.And) else _any, *operands)
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                tests = [_strict(_COMPARISONS[type(op)]) for op in ops]
                return apply(
                    lambda *terms: _all(*(t(*terms[i : i + 2]) for i, t in enumerate(tests))),
                    left,
                    *rights,
                )
            case ast.IfExp(test, body, orelse):
                return apply(_choose, test, body, orelse)
            case ast.Call(ast.Name(id=called), arguments, []) if called in _FUNCTIONS:
                function = _FUNCTIONS[called]
                if function.nin == 1 and len(arguments) == 1:
                    return apply(_strict(function), *arguments)
                if function.nin == 2 and len(arguments) >= 2:
                    return apply(lambda *terms: reduce(function, terms), *arguments)
                wanted = "one argument" if function.nin == 1 else "two or more arguments"
                raise DataError(f"in {self.text!r}, {called}() takes {wanted}")
        raise self._refusal()

    def _refusal(self) -> DataError:
        mends = (mend for habit, mend in _HABITS.items() if re.search(habit, self.text))
        allowed = "use numbers, names, + - * / % **, comparisons, and, or, not, if-else, and "
        mend = next(mends, allowed + ", ".join(_FUNCTIONS))
        return DataError(f"cannot read the expression {self.text!r}; {mend}")


def code_of(text: str) -> float:
    """The number that stands for a text, so that names can be compared as numbers are."""
    return float(
        2**52 + int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=6).digest())
    )


def _finite(value: Any) -> Any:
    if isinstance(value, float):  # as in each reading of a loop, where arrays would cost the most
        return value if math.isfinite(value) else math.nan
    return np.where(np.isfinite(value), value, np.nan)


def _strict(function: np.ufunc) -> Callable[..., Any]:
    """`function`, but NaN when an operand is NaN (even for `nan ** 0`) or the result infinite."""
    return lambda *terms: _finite(function(*terms) + sum(0 * term for term in terms))


def _not(term: Any) -> Any:
    return _choose(term, 0.0, 1.0)


def _all(*terms: Any) -> Any:
    """One false term decides, even beside a NaN: `flow > 0 and power / flow < 3` is never NaN."""
    refuted = reduce(np.logical_or, (term == 0 for term in terms))
    return np.where(refuted, 0.0, 1.0 + sum(0 * term for term in terms))


def _any(*terms: Any) -> Any:
    return _not(_all(*map(_not, terms)))


def _choose(test: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, if_true, if_false))
