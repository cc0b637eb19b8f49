"""Turns a comparison such as `cut_out >= cut_in + 2` into the optimizer's linear rules."""

import ast
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Rule
from alspt_stream.adapters._config._device import ParamConfig
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import Expression

# `<` and `>` are kept by this share of the rule's range, which no actuator will notice.
STRICT_MARGIN = 1e-6

Terms = NDArray[np.float64]
"""The weight of each name of the expression, and then the constant."""


def rules_of(expression: Expression, params: Mapping[str, ParamConfig]) -> Iterator[Rule]:
    """One rule for each comparison in it. Raises `ValueError` if it is not linear."""
    tree, names, text = expression.tree, expression.names, expression.text
    for name in names:
        if name not in params:
            raise ValueError(f"{name!r} is no parameter; {suggest(name, params)}")
        if (choices := params[name].choices) and choices.are_names:
            raise ValueError(f"{name!r} in {text!r} is a choice of names, which have no order")
    if expression.texts:
        raise ValueError(f"{text!r} holds text in quotes; a rule adds up numbers")
    if not isinstance(tree, ast.Compare):
        raise ValueError(f"{text!r} is not one comparison; make each a rule of its own")
    with np.errstate(all="ignore"):
        sides = [_terms(side, expression) for side in (tree.left, *tree.comparators)]
    for op, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
        if isinstance(op, ast.Eq | ast.NotEq):
            raise ValueError(f"{text!r} leaves no room to move; compare with <= or >=")
        *factors, constant = (left - right).tolist()
        weights = {name: factor for name, factor in zip(names, factors, strict=True) if factor}
        if not weights:
            raise ValueError(f"{text!r} does not depend on a parameter")
        span = sum(abs(w) * (params[name].high - params[name].low) for name, w in weights.items())
        margin = STRICT_MARGIN * span if isinstance(op, ast.Lt | ast.Gt) else 0.0
        if isinstance(op, ast.Lt | ast.LtE):
            yield Rule(weights, high=0.0 - constant - margin)
        else:
            yield Rule(weights, low=0.0 - constant + margin)


def _terms(node: ast.expr, expression: Expression) -> Terms:
    terms = np.zeros(len(expression.names) + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            terms[-1] = number
            return terms
        case ast.Name(id=placeholder):
            terms[int(placeholder[1:])] = 1
            return terms
        case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
            return _terms(operand, expression) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left, op, right):
            a, b = _terms(left, expression), _terms(right, expression)
            if isinstance(op, ast.Add | ast.Sub):
                return a + b if isinstance(op, ast.Add) else a - b
            if isinstance(op, ast.Mult) and not a[:-1].any():
                return b * float(a[-1])
            if isinstance(op, ast.Mult | ast.Div) and not b[:-1].any():
                return a * float(b[-1] if isinstance(op, ast.Mult) else 1 / b[-1])
    raise ValueError(
        f"{expression.text!r} is not linear; a rule adds up parameters, each times a number. "
        "Put any other condition in [loop.limits]"
    )
