"""This module parses OpenQASM expressions into functions of a scope. It never uses Python's `eval`.

In OpenQASM 2 every number is real, and `^` is a power. In OpenQASM 3 values are typed, `^` is XOR, and 3/2 is 1.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.conditions import ALWAYS, NEVER
from msdsim.circuits.readers import values
from msdsim.circuits.readers.bits import ClassicalError, locate
from msdsim.circuits.readers.qasm_tokens import Tokens
from msdsim.circuits.readers.recorder import require_nesting, require_qubits
from msdsim.circuits.readers.values import BOOL, Type, Typed, Value, apply_binary, get_fixed, get_integer
from msdsim.circuits.readers.variables import Scope, Storage, Variable, count_bits, select_bits

Expression = Callable[[Scope], Value]
TypeExpression = Callable[[Scope], Type]

TYPES = ("bool", "bit", "int", "uint", "float", "angle")
CONSTANTS: dict[str, Value] = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
CONSTANTS |= {"ℇ": math.e, "true": Typed(1, BOOL), "false": Typed(0, BOOL)}

_LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< > <= >=", "<< >>", "+ -", "* / %", "**")
_POWER = len(_LEVELS)
_BINDINGS = {3: {symbol: level for level, symbols in enumerate(_LEVELS, 1) for symbol in symbols.split()}}
_BINDINGS[2] = {symbol: _BINDINGS[3][symbol] for symbol in ("+", "-", "*", "/", "%", "**")} | {"^": _POWER}
_SHORT_CIRCUITS = {"&&": NEVER, "||": ALWAYS}
_CALL = re.compile(r"\w+\s*\(")
_ONE_ENTRY = re.compile(r"\w{1,40}+\[[0-9]{1,9}\]")


def _on_reals(function: Callable[[float], float]) -> Callable[[Value], Value]:
    return lambda value: float(function(get_fixed(value)))


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _on_reals(getattr(math, name)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{f"arc{name}": _on_reals(getattr(math, f"a{name}")) for name in ("sin", "cos", "tan")},
    **{name: _on_reals(getattr(math, name)) for name in ("exp", "log", "sqrt", "floor")},
    "ln": _on_reals(math.log),
    "ceiling": _on_reals(math.ceil),
    "popcount": values.count_ones,
}
_BINARY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "mod": lambda left, right: apply_binary("%", left, right),
    "rotl": lambda value, distance: values.rotate_left(value, get_integer(distance)),
    "rotr": lambda value, distance: values.rotate_left(value, -get_integer(distance)),
}


class Indices(NamedTuple):
    """This holds the indices of an operand, whose `form` is `one`, `set` or `range`.

    A range includes both ends, and its `items` are the start, an optional step, and the stop.
    """

    items: list[Expression]
    form: str


class Operand(NamedTuple):
    """An operand refers to a register or a variable by name, or to a part of it if there are `indices`."""

    name: str
    indices: Indices | None


class Qubits(NamedTuple):
    """This represents a qubit register in a scope. A classical array is represented as a list of variables."""

    members: Sequence[int]


class ExpressionParser(Tokens):
    """This parser reads expressions, types and operands by precedence climbing."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._dialect = self.version
        self._entries: dict[str, Operand] = {}  # A long circuit repeats its operands, so each is parsed once.

    def classical(self) -> Expression:
        """Read a condition or an assigned value. These follow version 3's rules even in a version 2 file."""
        self._dialect = 3
        expression = self.expression()
        self._dialect = self.version
        return expression

    def expression(self, depth: int = 0, binding: int = 1) -> Expression:
        """Read an expression, continuing for as long as its operators bind at least as tightly as `binding`."""
        require_nesting(depth, self.line)
        bindings = _BINDINGS[self._dialect]
        first = self.term(depth)
        while self.current == "[":
            require_nesting(depth := depth + 1, self.line)
            first = _index_bits(first, Operand("(...)", self.indices(depth)))
        rest = []
        while (level := bindings.get(self.current, 0)) >= binding:
            symbol = self.take()
            rest.append(("**" if level == _POWER else symbol, self.expression(depth + 1, min(level + 1, _POWER))))
            if len(rest) > limits.EXPRESSION_TERMS:
                raise LimitError(f"The expression at line {self.line} has more than {limits.EXPRESSION_TERMS} terms.")
        if not rest:
            return first

        def evaluate(scope: Scope) -> Value:
            value = first(scope)
            for symbol, term in rest:
                is_decided = symbol in _SHORT_CIRCUITS and values.is_true(value) is _SHORT_CIRCUITS[symbol]
                value = apply_binary(symbol, value, value if is_decided else term(scope))
            return value

        return evaluate

    def term(self, depth: int) -> Expression:
        """Read a literal, a name, a call or a parenthesized expression, with any unary operators."""
        token = self.current
        if not token.isidentifier():
            if token in ("-", "+", "~", "!"):
                self.take()
                inner = self.expression(depth + 1, _POWER)
                return lambda scope: values.apply_unary(token, inner(scope))
            if token == "(":
                return self._arguments(1, depth)[0]
            literal = self._literal()
            return lambda _: literal
        if token in TYPES and (self.version == 3 or (self._dialect == 3 and token not in ("float", "angle"))):
            target = self.type(depth)
            (inner,) = self._arguments(1, depth)
            return lambda scope: values.cast(inner(scope), target(scope))
        if self.starts_a_call():
            if (function := _FUNCTIONS.get(token) or _BINARY_FUNCTIONS.get(token)) is None:
                raise InputError(
                    f"`{token[:40]}` at line {self.line} is not a built-in function. If it is a subroutine, define it "
                    "first, and store its result in a variable before using it in an expression."
                )
            self.take()
            arguments = self._arguments(1 if token in _FUNCTIONS else 2, depth)
            return lambda scope: function(*(argument(scope) for argument in arguments))
        operand = self.operand(depth)
        return lambda scope: _read(operand, scope)

    def starts_a_call(self) -> bool:
        return bool(self.ahead(_CALL))

    def type(self, depth: int = 0) -> TypeExpression:
        """Read a classical type, such as `uint[n]`."""
        if self.current not in TYPES:
            raise self.unexpected(f"one of the types {', '.join(TYPES)}")
        kind = self.take()
        width = self.size(depth)
        return lambda scope: values.make_type(kind, None if width is None else get_integer(width(scope)))

    def size(self, depth: int = 0) -> Expression | None:
        """Read the size in `qubit[8]`, if there is one."""
        if not self.skip("["):
            return None
        size = self.expression(depth + 1)
        self.expect("]")
        return size

    def operand(self, depth: int = 0) -> Operand:
        if (text := self.ahead(_ONE_ENTRY)) in self._entries:
            self.pass_over(text, 4)
            return self._entries[text]
        operand = Operand(self.name(), self.indices(depth) if self.current == "[" else None)
        if text:
            self._entries[text] = operand
        return operand

    def indices(self, depth: int = 0, may_be_open: bool = True) -> Indices:
        """Read an index, a set or a range. An omitted bound stands for that end of the register."""
        if self.current == "{":
            return Indices(self.enclosed("{", "}", depth), "set")
        self.expect("[")
        if self.current == "{":
            items, form = self.enclosed("{", "}", depth), "set"
        else:
            items = [(lambda _: 0) if self.current == ":" else self.expression(depth + 1)]
            while len(items) < 3 and self.skip(":"):
                items.append((lambda _: -1) if may_be_open and self.current == "]" else self.expression(depth + 1))
            form = "range" if len(items) > 1 else "one"
        self.expect("]")
        return Indices(items, form)

    def enclosed(self, opening: str, closing: str, depth: int = 0) -> list[Expression]:
        """Read a list of expressions between two brackets."""
        self.expect(opening)
        items = [] if self.current == ")" else [self.expression(depth + 1)]
        while self.skip(","):
            items.append(self.expression(depth + 1))
            require_qubits(len(items), self.line)
        self.expect(closing)
        return items

    def _arguments(self, count: int, depth: int) -> list[Expression]:
        if len(arguments := self.enclosed("(", ")", depth)) != count:
            raise InputError(f"The brackets at line {self.previous_line} must hold {count} value(s). Correct them.")
        return arguments

    def _literal(self) -> Value:
        token = self.current
        value: Value
        try:
            if token.isascii() and token.replace("_", "").isdigit():
                value = int(token) if self._dialect == 3 else float(token)
            elif token[:2].lower() in ("0x", "0b", "0o"):
                value = int(token, 0)
            elif re.fullmatch(r'"[01_]+"', token):
                digits = token[1:-1].replace("_", "")
                value = Typed(int(digits, 2), values.make_type("bit", len(digits)))
            else:
                value = float(token if token.isascii() else "")
        except ValueError:
            raise self.unexpected("a number") from None
        self.take()
        return value


def evaluate_real(expression: Expression, scope: Scope, line: int) -> float:
    """Return the value of an angle or a probability."""
    try:
        if math.isfinite(number := get_fixed(expression(scope))):
            return float(number)
        raise OverflowError
    except (ClassicalError, ArithmeticError, ValueError) as error:
        raise locate(error, line) from None


def evaluate_range(indices: Indices, scope: Scope, size: int = 0) -> range:
    """Return an inclusive range. A negative bound counts from the end of a register of that `size`."""
    start, *steps, stop = (get_integer(item(scope)) for item in indices.items)
    start, stop = (bound + size if -size <= bound < 0 else bound for bound in (start, stop))
    if (step := steps[0] if steps else 1) == 0:
        raise ClassicalError("a range has a step of 0", "Correct it")
    return range(start, stop + (1 if step > 0 else -1), step)


def find_places(operand: Operand, scope: Scope, size: int, noun: str, has_end: bool = True) -> list[int]:
    """Return the positions that an operand's indices select among `size` members."""
    name, indices = operand
    assert indices is not None
    end = size if has_end else 0
    chosen: Sequence[int]
    if indices.form == "one":
        index = indices.items[0](scope)
        chosen = [index if type(index) is int else get_integer(index)]
        if 0 <= chosen[0] < size:
            return chosen
    elif indices.form == "range":
        chosen = evaluate_range(indices, scope, end)
    else:
        chosen = [get_integer(item(scope)) for item in indices.items]
    places = []
    for index in chosen:
        if not -end <= index < size:
            cause = f"is past the end of the register, which has {size if has_end else 'no stated number of'} {noun}"
            raise ClassicalError(cause, f"Use an index from 0 to {size - 1}", subject=f"{name}[{index}]")
        places.append(index % size)
    if not places:
        raise ClassicalError(f"the slice of `{name}` is empty", "Correct its bounds")
    return places


def find_storage(operand: Operand, scope: Scope) -> Any:
    """Return the variable, the bits, the part of an array or the constant value that a classical operand names."""
    entry = scope[operand.name]
    if isinstance(entry, Qubits):
        raise ClassicalError(f"`{operand.name}` names qubits, where a classical value is needed", "Measure them first")
    if operand.indices is None:
        return entry
    if isinstance(entry, list):
        entries = [entry[place] for place in find_places(operand, scope, len(entry), "entries")]
        return entries[0] if operand.indices.form == "one" else entries
    return _find_bits(entry, operand, scope)


def _find_bits(entry: Storage | Value, operand: Operand, scope: Scope) -> Any:
    """Return a writable view of the indexed bits of a variable or a register, or just their value for a constant."""
    assert operand.indices is not None
    storage = entry if isinstance(entry, Storage) else Variable(values.get_type(entry), entry)
    places = find_places(operand, scope, count_bits(storage), "bits", storage.type.width is not None)
    selected = select_bits(storage, places, operand.indices.form == "one")
    return selected if storage is entry else selected.read()


def _index_bits(expression: Expression, operand: Operand) -> Expression:
    return lambda scope: _find_bits(expression(scope), operand, scope)


def _read(operand: Operand, scope: Scope) -> Value:
    if operand.indices is None and isinstance(entry := scope[operand.name], Variable):
        return entry.read()
    entry = find_storage(operand, scope)
    if isinstance(entry, list):
        raise ClassicalError(f"the array `{operand.name}` is used as one value", "Index one of its entries")
    return entry.read() if isinstance(entry, Storage) else entry
