"""Evaluate amplitudes as papers write them, such as `1,exp(i*pi/4)`, in ball arithmetic.

The text is parsed with Python's parser, but it is never executed.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

import flint

from msdsim.base.balls import Ball, real_ball, root_of_unity
from msdsim.base.errors import InputError

_LONGEST = 4096
_FUNCTIONS = ("sqrt", "exp", "cos", "sin", "tan", "acos", "asin", "atan", "arccos", "arcsin", "arctan")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TOKEN = re.compile(rf"(?i)(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|{'|'.join(_FUNCTIONS)}|omega|pi|\*\*|\S")
_SPELLINGS = {"π": "pi", "ω": "omega", "w": "omega", "j": "i", "^": "**", "{": "(", "}": ")", "[": "(", "]": ")"}


def is_expression(text: str) -> bool:
    """Return whether the text holds more than plain numbers."""
    return bool(re.search(r"(?i)[*/^√πω]|pi|sqrt|exp|cos|sin|omega|(?<![a-z])w(?![a-z])|(^|,) ?-?i ?(,|$)", text))


def evaluate_amplitudes(text: str) -> list[Ball]:
    """Evaluate a list of amplitudes. `omega` stands for exp(2πi/d), where d is the number of amplitudes."""
    try:
        if len(text) > _LONGEST:
            raise ValueError("it is too long")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_as_python(text), mode="eval").body
        if not isinstance(tree, ast.Tuple):
            raise ValueError("it is not a list of amplitudes")
        amplitudes = [_value(item, len(tree.elts)) for item in tree.elts]
        if not all(amplitude.is_finite() and abs(amplitude) < 1e300 for amplitude in amplitudes):
            raise ValueError("an amplitude is not finite")
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
        reason = error if type(error) is ValueError else "it is not an expression"
        raise InputError(
            f"Cannot read the state `{text[:60]}`: {reason}. Write amplitudes with numbers, i, pi, omega, + - * / ^, "
            "sqrt, exp, cos and sin, as in 1,exp(i*pi/4)."
        ) from None
    return amplitudes


def _as_python(text: str) -> str:
    """Rewrite the text as Python, by adding the products implied in `2pi i` and the brackets implied in `√2`."""
    text = re.sub(r"√\s*([\d.]+)", r"sqrt(\1)", text).replace("√", "sqrt")
    written = []
    follows_a_value = False
    after_division = False
    for token in (_SPELLINGS.get(token.lower(), token.lower()) for token in _TOKEN.findall(text)):
        if follows_a_value and (token[0].isalnum() or token[0] in "(."):
            if after_division:
                raise ValueError("a product after `/` is ambiguous without brackets or `*`")
            written.append("*")
        if token in ("+", "-", "*", "/", ",", "(", ")"):
            after_division = token == "/"
        written.append(token)
        follows_a_value = token not in _FUNCTIONS and (token[0].isalnum() or token[0] in ").")
    return " ".join(written)


def _value(node: ast.expr, dimension: int) -> Ball:
    match node:
        case ast.Constant(value=int() as whole):
            return flint.acb(whole)
        case ast.Constant(value=float() as decimal):
            return flint.acb(real_ball(decimal))
        case ast.Name(id="i" | "pi" | "e" | "omega" as name):
            constants = {"i": flint.acb(0, 1), "pi": flint.acb.pi(), "e": flint.acb(1).exp()}
            return constants[name] if name in constants else root_of_unity(1, dimension)
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](_value(node.operand, dimension))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](_value(node.left, dimension), _value(node.right, dimension))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return getattr(_value(argument, dimension), name.replace("arc", "a"))()
    raise ValueError(f"`{ast.unparse(node)[:40]}` is not known")
