"""Compares the classical values of OpenQASM 3 and Qiskit with plain evaluators, for every measurement outcome.

The evaluators follow the chapters "Types and Casting", "Classical instructions" and "Scoping of variables" of the
OpenQASM specification, and the documentation of Qiskit's `expr`. They share no code with the readers.
"""

import inspect
import operator
import random
from collections import ChainMap

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import BreakLoopOp, ForLoopOp
from qiskit.circuit.classical import expr, types

import msdsim
from msdsim.circuits.circuit import Conditional, Measure
from msdsim.circuits.conditions import Parity
from msdsim.circuits.readers import read_circuit

START = 'OPENQASM 3.0; include "stdgates.inc"; qubit[16] q; bit[2] a = measure q[0:1]; bit[2] b = measure q[2:3];\n'
OUTCOMES = [(a, b) for a in range(4) for b in range(4)]
SEEDS = st.integers(0, 2**32)
QUICK = settings(max_examples=150, derandomize=True, deadline=None)
BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
RING = {"+": operator.add, "-": operator.sub, "*": operator.mul}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
COMPARISONS[">="] = operator.ge
BINARY = BITWISE | RING | COMPARISONS


def holds(condition, results):
    if isinstance(condition, Parity):
        return sum(results >> record & 1 for record in condition.records) % 2 == condition.value
    return all(holds(part, results) for part in condition.parts) != condition.negated


def list_fired(circuit, a, b):
    """Return the qubit of each gate that acts when the two registers hold a and b."""
    return [
        operation.qudits[0]
        for operation in circuit.operations
        if not isinstance(operation, Measure)
        and (not isinstance(operation, Conditional) or holds(operation.condition, a + 4 * b))
    ]


def assert_fires(source, expected):
    circuit = read_circuit(START + source if isinstance(source, str) else source)
    assert [list_fired(circuit, a, b) for a, b in OUTCOMES] == [list(expected(a, b)) for a, b in OUTCOMES], source


def wrap(number, kind, width):
    number %= 2**width
    return number - 2**width if kind == "int" and number >= 2 ** (width - 1) else number


def draw_integer(rng, kind, width, names, depth):
    """Return the text of a valid expression of type kind[width], and a function of the variables that evaluates it."""
    own = f"{kind}[{width}]"
    forms = ["cast", "cast", "ring", "bool"] + (["bitwise", "not", "shift", "rotate"] if kind == "uint" else [])
    form = rng.choice(forms) if depth else "leaf"
    if form == "leaf":
        name = rng.choice([*names, "a", "b", None])
        if name is None:
            number = rng.randrange(-9, 20)
            return f"{own}({number})", lambda _: wrap(number, kind, width)
        return f"{own}({f'uint[2]({name})' if name in 'ab' else name})", lambda env: wrap(env[name], kind, width)
    if form == "bool":
        text, test = draw_test(rng, names, depth - 1)
        return f"{own}({text})", lambda env: wrap(int(test(env)), kind, width)
    if form == "cast":
        text, inner = draw_integer(rng, rng.choice(["int", "uint"]), rng.randint(1, 5), names, depth - 1)
        return f"{own}({text})", lambda env: wrap(inner(env), kind, width)
    (text, left), (other, right) = (draw_integer(rng, kind, width, names, depth - 1) for _ in range(2))
    count = rng.randint(0, width + 1)
    if form == "not":
        return f"(~{text})", lambda env: 2**width - 1 - left(env)
    if form == "shift":
        if rng.random() < 0.5:
            return f"({text} >> {count})", lambda env: left(env) // 2**count
        return f"({text} << {count})", lambda env: left(env) * 2**count % 2**width
    if form == "rotate":
        return f"rotl({text}, {count})", lambda env: sum(divmod(left(env) << count % width, 2**width))
    symbol = rng.choice([*(RING if form == "ring" else BITWISE)])
    text = f"{own if form == 'ring' else ''}({text} {symbol} {other})"
    return text, lambda env: wrap(BINARY[symbol](left(env), right(env)), kind, width)


def draw_test(rng, names, depth):
    form = rng.choice(["compare", "literal", "bit", *(["logic", "not"] if depth else [])])
    if form == "not":
        text, inner = draw_test(rng, names, depth - 1)
        return f"(!{text})", lambda env: not inner(env)
    if form == "logic":
        (text, left), (other, right) = (draw_test(rng, names, depth - 1) for _ in range(2))
        symbol, join = rng.choice([("&&", all), ("||", any)])
        return f"({text} {symbol} {other})", lambda env: join([left(env), right(env)])
    if form == "bit":
        name, place = rng.choice([*names, "a", "b"]), rng.randint(0, 1)
        return f"{name}[{place}]", lambda env: env[name] >> place & 1
    kind, symbol, number = rng.choice(["int", "uint"]), rng.choice([*COMPARISONS]), rng.randint(-2, 8)
    (text, left), (other, right) = (draw_integer(rng, kind, rng.randint(1, 4), names, depth) for _ in range(2))
    if form == "literal":
        other, right = str(number), lambda _: number
    return f"({text} {symbol} {other})", lambda env: COMPARISONS[symbol](left(env), right(env))


@QUICK
@given(SEEDS)
def test_random_expressions_follow_the_specification(seed):
    rng = random.Random(seed)
    kind, width = rng.choice(["int", "uint"]), rng.randint(1, 5)
    text, value = draw_integer(rng, kind, width, ["m", "s"], 3)
    source = f"uint[3] m = 13; const int[3] s = -3; int[8] r = {text}; for int i in [0:7] if (r[i]) x q[i];"
    assert_fires(source, lambda a, b: [i for i in range(8) if value({"a": a, "b": b, "m": 5, "s": -3}) >> i & 1])


def draw_mixed(rng, depth):
    """Return arithmetic with no casts, and its kind, width and value on a machine that promotes to `least` bits."""
    if not depth:
        kind, width, name = rng.choice(["int", "uint"]), rng.choice([2, 3, 32]), rng.choice("ab12")
        if name in "12":
            return name, lambda env, least: ("int", 32, int(name))
        return f"{kind}[{width}](uint[2]({name}))", lambda env, least: (kind, width, wrap(env[name], kind, width))
    (text, left), (other, right) = draw_mixed(rng, depth - 1), draw_mixed(rng, rng.randrange(depth))
    symbol = rng.choice([*RING, "+", "<", "=="])

    def evaluate(env, least):
        operands = [("int", least, v[2]) if v[1] < least else v for v in (left(env, least), right(env, least))]
        width, kind = max((width, kind) for kind, width, _ in operands)
        result = BINARY[symbol](*(wrap(number, kind, width) for *_, number in operands))
        return (kind, width, wrap(result, kind, width)) if symbol in RING else ("int", 32, int(result))

    return f"({text} {symbol} {other})", evaluate


@QUICK
@given(SEEDS)
def test_mixed_arithmetic_is_read_only_if_promotion_cannot_change_it(seed):
    rng = random.Random(seed)
    text, value = draw_mixed(rng, rng.randint(1, 2))
    source = f"int[40] r = {text}; for int i in [0:3] if (r[i]) x q[i]; if (r < 0) x q[4];"
    try:
        for least in 1, 32:
            numbers = {(a, b): value({"a": a, "b": b}, least)[2] for a, b in OUTCOMES}
            fired = {key: [i for i in range(4) if r >> i & 1] + [4] * (r < 0) for key, r in numbers.items()}
            assert_fires(source, lambda a, b, fired=fired: fired[a, b])
    except msdsim.InputError as error:
        assume("outside the range" not in str(error))
        raise


def draw_block(rng, declared, depth, is_in_loop):
    """Return the text of a block, and a function that runs it and returns the jump that left it, if any."""
    declared = declared.new_child()
    steps = [draw_statement(rng, declared, depth, is_in_loop) for _ in range(rng.randint(1, 4))]

    def run(env, fired):
        env = env.new_child()
        return next(filter(None, (step(env, fired) for _, step in steps)), None)

    return "{ " + " ".join(text for text, _ in steps) + " }", run


def draw_statement(rng, declared, depth, is_in_loop):
    forms = ["gate", "declare", "assign", "assign"] + ["if", "if", "for", "switch"] * bool(depth)
    form = rng.choice(forms + ["jump"] * is_in_loop)
    name, names = rng.choice("uv"), ["u", "v"]
    test_text, test = draw_test(rng, names, 0)
    if form == "gate":
        qubit = rng.randrange(16)
        return f"if ({test_text}) x q[{qubit}];", lambda env, fired: fired.extend([qubit] * test(env))
    if form == "jump":
        jump = rng.choice(["break", "continue"])
        return f"if ({test_text}) {jump};", lambda env, _: jump if test(env) else None
    if form in ("declare", "assign"):
        is_new = form == "declare" and name not in declared.maps[0]
        if is_new:
            declared[name] = rng.choice(["int", "uint"]), rng.randint(2, 3)
        kind, width = declared[name]
        symbol = "" if is_new else rng.choice(["", "+", "-", *(BITWISE if kind == "uint" else "")])
        text, value = draw_integer(rng, kind, width, [other for other in names if other != name], 0)

        def store(env, _):
            owner = env if is_new else next(scope for scope in env.maps if name in scope)
            owner[name] = wrap(BINARY[symbol](env[name], value(env)) if symbol else value(env), kind, width)

        return f"{f'{kind}[{width}]' if is_new else ''} {name} {symbol}= {text};", store
    if form == "for":
        text, body = draw_block(rng, declared.new_child({name: ("uint", 2)}), depth - 1, True)

        def loop(env, fired):
            for item in range(1, 4):
                if body(env.new_child({name: item}), fired) == "break":
                    break

        return f"for uint[2] {name} in [1:3] {{ {text} }}", loop
    (text, first), (other, second) = (draw_block(rng, declared, depth - 1, is_in_loop) for _ in range(2))
    if form == "if":
        return f"if ({test_text}) {text} else {other}", lambda env, fired: (first if test(env) else second)(env, fired)
    source = f"switch ({name}) {{ case 1, 2 {text} default {other} }}"
    return source, lambda env, fired: (first if env[name] in (1, 2) else second)(env, fired)


@settings(QUICK, max_examples=80)
@given(SEEDS)
def test_random_programs_follow_the_specification(seed):
    text, run = draw_block(random.Random(seed), ChainMap({"u": ("uint", 3), "v": ("int", 2)}), 2, False)

    def expected(a, b):
        env, fired = ChainMap({"a": a, "b": b, "u": 5, "v": wrap(b, "int", 2)}), []
        run(env, fired)
        return fired + [i for i in range(3) if env["u"] >> i & 1] + [3] * (env["v"] < 0)

    ending = "for int i in [0:2] if (u[i]) x q[i]; if (v < 0) x q[3];"
    assert_fires(f"uint[3] u = 5; int[2] v = int[2](b); {text} {ending}", expected)


@pytest.mark.parametrize(
    "body, when",
    [
        ("uint[2] m = 2; if (~m == a)", lambda a, b: a == 1),
        ("if ((uint[4](a) << 2 | uint[4](b)) == 6)", lambda a, b: (a, b) == (1, 2)),
        ("if (a << 1 == b)", lambda a, b: 2 * a % 4 == b),
        ('if (~"01" == a)', lambda a, b: a == 2),
        ("if (~(a & 1) == 2)", lambda a, b: a & 1),
        ("if (int(a) == 3)", lambda a, b: a == 3),
        ("if (int[2](a) == -1)", lambda a, b: a == 3),
        ("if (a == 5 || a == 1.0)", lambda a, b: a == 1),
        ("if (a[0] + a[1] + b[0] >= 2)", lambda a, b: a.bit_count() + b % 2 >= 2),
        ("if (popcount(a ^ b) == 1 && rotr(a, 1) == 1)", lambda a, b: (a ^ b).bit_count() == 1 and a == 2),
        ("uint[2] m = 3; if (m + 1 == 4 && a[0])", lambda a, b: a & 1),
        ("uint[32] m = 0; if (m - 1 == 4294967295 && a[0])", lambda a, b: a & 1),
        ("uint[3] m = 7; m += 3; m **= 2; m /= 2; m <<= 2; m |= 7; m >>= 1; m %= 2; if (m == a)", lambda a, b: a == 1),
        ("array[uint[2], 1] t = {2}; if ((a ^ b)[1] && t[0][1] && uint[2](a)[0])", lambda a, b: a ^ b >= 2 and a & 1),
        ("a += b; if (a == 0)", lambda a, b: (a + b) % 4 == 0),
        ("int n; for int i in [0:99] if (a[i % 2]) n += 1; if (n == 50)", lambda a, b: a in (1, 2)),
        ("int[3] m = 3; m += 2; if (m == -3 && a[0])", lambda a, b: a & 1),
        ("uint[4] m = 0; m[2:3] = a; if (b[0]) m[0] = 1; if (m == 9)", lambda a, b: a == 2 and b & 1),
        ("int[4] m = 1; m[-1] = a[0]; if (m == -7)", lambda a, b: a & 1),
        ('const bit[2] k = "10"; const uint n = 2; if (a == k && n[1])', lambda a, b: a == 2),
        ("bool f = a[0]; for int i in [0:0] { bool f = a[1]; } if (f)", lambda a, b: a & 1),
        ("if (b[0]) { bit[2] a = 3; } if (a == 1)", lambda a, b: a == 1),
        ("int i = 2; for int i in [0:1] { i += 7; } box { int i = 0; } if (a == i)", lambda a, b: a == 2),
        ("let c = a; { let c = b; c[0] = 0; } if (c == b)", lambda a, b: a == b & 2),
        ("bit p; for bit c in a p ^= c; if (p)", lambda a, b: a in (1, 2)),
        ("array[uint[2], 2] t = {5, 0}; t[1] = a; int n; for int k in t n += k; if (n == 3)", lambda a, b: a == 2),
        ("for int i in [0:1000000] { if (i == 2 || !a[i]) break; if (i == 0) continue; x q[4]; } if (false)",
         lambda a, b: a == 3),
        ("for int i in [2:2] if (i >= 2 || a[i])", lambda a, b: True),
        ("if (a[0]) { int k = 1; k += 3; x q[k]; } if (false)", lambda a, b: a & 1),
        ("if (a[0]) end;", lambda a, b: not a & 1),
        ("const int n = 1; def f(bit[2] a) -> bit { a ^= n; return a[0]; } bit c; { int n; c = f(b); } if (c & b[1])",
         lambda a, b: b == 2),
        ("def f(uint[2] n) -> uint[2] { if (n == 1) return 7; return n; } int r = f(uint(a) + 4); if (r == 3)",
         lambda a, b: a & 1),
        ("angle[2] t = 3 * pi / 2; t += pi; if (t == pi / 2 && t / 2 == 0 && -t / t == 3 && 4 * t == 0)",
         lambda a, b: True),
        ("float t = 1; t /= 4; if (t < 0.3 && t > 0.2)", lambda a, b: True),
    ],
)  # fmt: skip
def test_widths_scopes_and_jumps(body, when):
    assert_fires(body + " x q[4];", lambda a, b: [4] * bool(when(a, b)))


@pytest.mark.parametrize(
    "body",
    [
        "bool f; f = measure q[0];",
        "bool f = measure q[0];",
        "uint[2] f; measure q[0] -> f[1];",
        "uint[2] f = measure q[0];",
        "bit f; f ^= measure q[0];",
    ],
)
def test_a_measurement_may_be_stored_in_a_variable(body):
    assert read_circuit(f"{START}{body} if (f) x q[4];").operations[-1].condition == Parity((4,), 1)


def test_a_conditional_flip_stays_a_parity():
    circuit = read_circuit(START + "bit f = a[0]; if (b[0]) f ^= 1; if (f) x q[4];")
    assert circuit.operations[-1].condition == Parity((0, 2), 1)


def test_a_gate_sees_its_parameter_and_not_its_callers_variables():
    body = "const int n = 1; const int t = 0; gate g(t) r { pow(n + t) @ x r; } { int n = 5; g(1) q[4]; }"
    assert len(list(read_circuit(START + body).gates())) == 2


@pytest.mark.parametrize(
    "body, message",
    [
        ("uint[2] m = 3; if (m + m == 2) x q[4];", r"outside the range of `uint\[2\]`"),
        ("if (a[1] << 1 == 2) x q[4];", "outside the range of `bool`"),
        ("uint[2] m = 1; if ((m & 1) << 2 == 4) x q[4];", "outside the range"),
        ("if (int[2](a) < uint[2](b)) x q[4];", "outside the range"),
        ("uint m = 0; m -= 1;", "outside the range of `uint`"),
        ("uint[1] m = uint[1](a);", "fits 2 bits into 1"),
        ("a = 4;", "fits 3 bits into 2"),
        ("a = 0.5;", "cast of `float`"),
        ("angle[2] t = angle[2](a);", "cast of `bit"),
        ("angle[2] t; if (t[0]) x q[4];", "bits of the type `angle"),
        ("rz(2.0 ^ 2) q[4];", r"write a power as `\*\*`"),
        ("int[0] m;", "cannot have the width 0"),
        ("x q[a];", "depends on measurements"),
        ("a = a / b;", "depends on measurements"),
        ("x q[0.5];", "whole number"),
        ("a <<= -1;", "shifts by -1"),
        ("int m = rotl(5, 1);", "has no width"),
        ("uint m; m[-1] = 1;", "no stated number of bits"),
        ("uint[2] m; m[2] = 1;", r"m\[2\] at line 2 is past the end"),
        ("a[1:0] = 1;", "slice of `a` is empty"),
        ("for int i in [0:0:1] { }", "step of 0"),
        ("for int i in [0:] { }", "Expected a number"),
        ("for int i in pi { }", "loop runs over a value of type `float`"),
        ("float t; if (a[0]) t = 1;", "assigned under a condition"),
        ("const int n = 1; n = 2;", "`n` is a constant"),
        ("const uint[2] n = 1; n[0] = 0;", "`n` is a constant"),
        ("array[int, 1] t = {1}; t = 2;", "`t` is an array"),
        ("array[int, 1] t = {1}; if (t) x q[4];", "used as one value"),
        ("if (a[0]) { bool f; } if (f) x q[4];", "`f` has no value"),
        ("def f() { x q[k]; } for int k in [0:1] f();", "`k` has no value"),
        ("if (q[0]) x q[4];", "names qubits"),
        ("{ int q; x q; }", "not a qubit register"),
        ("int m; let c = a ++ m;", "not a bit register"),
        ("bit a;", "declared twice"),
        ("bit[-1] c;", "negative size"),
        ("{ qubit r; }", "declared inside a block"),
        ("bool f = measure q[0:1];", "measures 2 qubits into 1"),
        ("for int i in [0:1] { a[0] = measure q[0]; if (a[0]) break; }", "conditional `measure`.*`break`"),
        ("break;", "outside any loop"),
        ("for int i in [0:1] { def f() { continue; } }", "outside any loop"),
        ("return;", "outside any subroutine"),
        ("def f() { } a = f();", "returns nothing"),
        ("def f(bit c) { } f(a);", "takes 1 bit"),
        ("def f() -> bit { return 1; } a = f() ^ 1;", "part of an expression"),
        ("def f() -> bit { return 1; } if (f()) x q[4];", "store its result"),
        ("float t = 1e999;", "no finite value"),
        ("uint[2] m = 1; if ((m + m) << 1 == 0) x q[4];", "outside the range"),
        ("int m = mod(1);", "must hold 2"),
        ("int m = 1 << 99999;", "no finite value"),
        ("for int i in [0:99] { bit c = measure q[0]; a[0] = a[0] & c ^ !a[0] & b[0]; }", "limit on nesting"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause_and_line(body, message):
    with pytest.raises(msdsim.InputError, match=message) as refusal:
        read_circuit(START + body)
    assert "line 2" in str(refusal.value).lower()


def test_work_on_wide_registers_is_limited(monkeypatch):
    monkeypatch.setattr("msdsim.circuits.readers.bits._MOST_STEPS", 10_000)
    with pytest.raises(msdsim.LimitError, match="line 2 the classical computation passes the limit"):
        read_circuit(START + "bit[100] w; for int i in [0:99] w = ~w;")


def start_qiskit():
    a, b = ClassicalRegister(2, "a"), ClassicalRegister(2, "b")
    circuit = QuantumCircuit(QuantumRegister(8), a, b)
    circuit.measure(range(4), range(4))
    return circuit, a, b


def draw_node(rng, width, leaves, depth):
    """Return a Qiskit expression of type Uint(width), and a function of the variables that evaluates it."""
    own = types.Uint(width)
    if not depth:
        name, number = rng.choice([*leaves, None]), rng.randrange(2**width)
        if name is None:
            return expr.lift(number, own), lambda _: number
        return expr.cast(leaves[name], own), lambda env: env[name] % 2**width
    form = rng.choice(["cast", "bit_not", "shift_left", "shift_right", "index", "less", "bit_xor", "add", "sub", "mul"])
    inner = rng.randint(1, 4) if form in ("cast", "index", "less") else width
    (node, left), (other, right) = (draw_node(rng, inner, leaves, depth - 1) for _ in range(2))
    count = rng.randrange(inner)
    arguments, value = {
        "cast": ([own], left),
        "bit_not": ([], lambda env: ~left(env)),
        "shift_left": ([count], lambda env: left(env) << count),
        "shift_right": ([count], lambda env: left(env) >> count),
        "index": ([count], lambda env: left(env) >> count & 1),
        "less": ([other], lambda env: left(env) < right(env)),
        "bit_xor": ([other], lambda env: left(env) ^ right(env)),
        "add": ([other], lambda env: left(env) + right(env)),
        "sub": ([other], lambda env: left(env) - right(env)),
        "mul": ([other], lambda env: left(env) * right(env)),
    }[form]
    node = getattr(expr, form)(node, *arguments)
    return node if node.type == own else expr.cast(node, own), lambda env: value(env) % 2**width


@QUICK
@given(SEEDS)
def test_random_qiskit_expressions_wrap_to_their_types(seed):
    rng = random.Random(seed)
    circuit, a, b = start_qiskit()
    m = circuit.add_var("m", expr.lift(5, types.Uint(3)))
    (node, value), (test_node, test) = (draw_node(rng, 3, {"a": a, "b": b, "m": m}, depth) for depth in (2, 1))
    with circuit.if_test(expr.cast(test_node, types.Bool())):
        circuit.store(m, node)
    for place in range(3):
        with circuit.if_test(expr.index(m, place)):
            circuit.x(place)

    def expected(a, b):
        env = {"a": a, "b": b, "m": 5}
        return [place for place in range(3) if (value(env) if test(env) else 5) >> place & 1]

    assert_fires(circuit, expected)


needs_loop_variables = pytest.mark.skipif(
    "Var" not in str(inspect.signature(ForLoopOp.__init__)), reason="This Qiskit cannot loop over a Var."
)


@needs_loop_variables
def test_a_qiskit_loop_gives_its_variable_each_value():
    circuit, a, b = start_qiskit()
    with circuit.for_loop(range(3), expr.Var.new("i", types.Uint(2))) as i:
        with circuit.if_test(expr.equal(a, i)):
            circuit.continue_loop()
        circuit.x(4)
        with circuit.if_test(expr.equal(b, i)):
            circuit.break_loop()
        with circuit.if_test(expr.index(a, expr.shift_right(i, 1))):
            circuit.x(5)

    def expected(a, b):
        for i in range(3):
            if a != i:
                yield 4
                if b == i:
                    break
                yield from [5] * (a >> (i >> 1) & 1)

    assert_fires(circuit, expected)


def test_a_qiskit_variable_belongs_to_its_block():
    circuit, a, b = start_qiskit()
    with circuit.switch(a) as case, case(1, 2):
        k = circuit.add_var("k", expr.lift(0, types.Uint(2)))
        circuit.store(expr.index(k, 0), True)
        with circuit.if_test(expr.index(b, k)):
            circuit.x(4)
    assert_fires(circuit, lambda a, b: [4] * (a in (1, 2) and b >= 2))


@needs_loop_variables
def test_a_qiskit_loop_variable_must_hold_its_values():
    circuit, *_ = start_qiskit()
    with circuit.for_loop(range(5), expr.Var.new("i", types.Uint(2))) as i, circuit.if_test(expr.equal(i, 0)):
        circuit.x(4)
    with pytest.raises(msdsim.InputError, match="line 5 the loop variable `i` cannot hold 4"):
        read_circuit(circuit)


@pytest.mark.parametrize(
    "add, message",
    [
        (lambda circuit, a: circuit.append(BreakLoopOp(8, 4), range(8), range(4)), "line 5 is outside any loop"),
        (lambda circuit, a: circuit.while_loop((a, 1), circuit.copy(), range(8), range(4)), "`while_loop` at line 5"),
        (lambda circuit, a: circuit.store(a[0], expr.index(a, 2)), "line 5 the index 2 is past the end"),
        (lambda circuit, a: circuit.store(a[0], expr.index(a, a)), "line 5 a value depends on measurements"),
        (lambda circuit, a: circuit.add_uninitialized_var(expr.Var.new("t", types.Duration())), "type Duration"),
    ],
)
def test_what_qiskit_cannot_give_is_refused(add, message):
    circuit, a, _ = start_qiskit()
    add(circuit, a)
    with pytest.raises(msdsim.InputError, match=message):
        read_circuit(circuit)
