"""Random programs, written once as Verilog-A and once as Python, which is the plain interpreter."""

import math

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bayesfet as bf

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
STRENGTH = {"+": 1, "-": 1, "*": 2}
FUNCTIONS = {"tanh": math.tanh, "sin": math.sin, "atan": math.atan, "abs": abs}
# An expression is its two texts and how tightly it binds, so that few parentheses are written.
leaves = st.sampled_from(
    [(name, name, 9) for name in ("x", "y", "p", "0.37", "2")]
    + [("V(g)", "vg", 9), ("V(d,g)", "(vd - vg)", 9), ("1500m", "1.5", 9), ("(7/2)", "3", 9)]
)


def binary(op, a, b):
    left = a[0] if a[2] >= STRENGTH[op] else f"({a[0]})"
    right = b[0] if b[2] > STRENGTH[op] else f"({b[0]})"
    return f"{left} {op} {right}", f"({a[1]} {op} {b[1]})", STRENGTH[op]


def larger(inner):
    return st.one_of(
        st.builds(binary, st.sampled_from(list(STRENGTH)), inner, inner),
        st.builds(
            lambda f, a: (f"{f}({a[0]})", f"{f}({a[1]})", 9),
            st.sampled_from(list(FUNCTIONS)),
            inner,
        ),
        inner.map(lambda a: (f"-({a[0]})", f"-({a[1]})", 9)),
        # NaN on the side that is not taken.
        inner.map(
            lambda a: (
                (f"{a[0]} > 0.11 ? ln({a[0]}) : 0.5", f"(log({a[1]}) if {a[1]} > 0.11 else 0.5)", 0)
                if a[2]
                else a
            )
        ),
    )


values = st.recursive(leaves, larger, max_leaves=5)
tests = st.builds(
    lambda a, b, word: (
        f"({a[0]}) < 0.123 {word[0]} !(({b[0]}) >= 0.456)",
        f"{a[1]} < 0.123 {word[1]} not {b[1]} >= 0.456",
    ),
    values,
    values,
    st.sampled_from([("&&", "and"), ("||", "or")]),
)
assignments = st.builds(
    lambda v, a: (f"{v} = {a[0]};", [f"{v} = {a[1]}"], 0), st.sampled_from("xy"), values
)


def indented(lines):
    return [f"    {line}" for line in lines]


def branch(test, a, b):
    python = [f"if {test[1]}:", *indented(a[1]), "else:", *indented(b[1])]
    return f"if ({test[0]}) begin {a[0]} end else {b[0]}", python, max(a[2], b[2])


def loop(test, body):
    k = f"k{body[2]}"
    python = [f"{k} = 0", f"while {k} < 3 and ({test[1]}):", *indented([*body[1], f"{k} += 1"])]
    return f"for ({k} = 0; {k} < 3 && ({test[0]}); {k} = {k} + 1) {body[0]}", python, body[2] + 1


def block(a, b):
    return f"begin {a[0]} /* and */ {b[0]} end", a[1] + b[1], max(a[2], b[2])


statements = st.recursive(
    assignments,
    lambda s: st.one_of(
        st.builds(branch, tests, s, s), st.builds(loop, tests, s), st.builds(block, s, s)
    ),
    max_leaves=6,
)


@SEEDED
@given(statements, statements)
def test_values_and_slopes_equal_those_of_plain_python(module, evaluated, first, second):
    text, lines, depth = block(first, second)
    assume(depth < 4)
    code = compile("\n".join(lines), "program", "exec")

    def plain(p, vg, vd):
        names = {**FUNCTIONS, "log": math.log, "p": p, "vg": vg, "vd": vd, "x": p * vg, "y": vd}
        exec(code, names)
        return names["x"] + 2 * names["y"]

    path = module(
        f"""parameter real p = 0.83; real x, y; integer k0, k1, k2;
        analog begin x = p * V(g); y = V(d); {text} I(d,s) <+ x + 2 * y; end"""
    )
    vg, vd = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 21))
    expected = np.vectorize(plain, otypes=[float])
    assume(np.abs(centre := expected(0.83, vg, vd)).max() < 1e3)
    value, *slopes = evaluated(path, along=["p", "vg"], vg=vg, vd=vd)
    np.testing.assert_allclose(value, centre, rtol=1e-9, atol=1e-10)
    for slope, (dp, dv) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        differences = (expected(0.83 + dp, vg + dv, vd) - expected(0.83 - dp, vg - dv, vd)) / 2e-6
        np.testing.assert_allclose(slope, differences, rtol=1e-5, atol=1e-6)


@settings(SEEDED, max_examples=300)
@given(st.data())
def test_damaged_source_loads_or_gets_one_message(root, tmp_path_factory, data):
    words = (root / "models" / "sketch.va").read_text().split(" ")
    filled = [k for k, word in enumerate(words) if word.strip()]
    strays = st.sampled_from(["", *"()[]{};,`\"$@#'\\", "end", "1e", "`define", "(*", "1"])
    for _ in range(data.draw(st.integers(1, 3))):
        other = st.one_of(strays, st.sampled_from(filled).map(words.__getitem__))
        words[data.draw(st.sampled_from(filled))] = data.draw(other)
    (path := tmp_path_factory.getbasetemp() / "damaged.va").write_text(" ".join(words))
    try:
        device = bf.compact_model(path).device
        network = device.specialised((), (), [tuple(device.reference.items())]).network
    except bf.InputError as error:
        assert error.file == str(path) and "\n" not in str(error)
    else:
        assert len(network.outputs) == 8
