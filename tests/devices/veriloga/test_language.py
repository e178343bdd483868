"""The constructs of compact models, against values worked out by hand."""

import numpy as np
import pytest

import bayesfet as bf
from bayesfet.devices.veriloga.arithmetic import FUNCTIONS

X = np.array([-1.5, -0.2, 0.0, 0.3, 2.5])

CASES = {
    "integer division": ("analog I(d,s) <+ 7/2 + -7/2 + 7/2.0 + 7%4 + 2**-1;", 6.5),
    "rounding": ("integer k; analog begin k = V(g); I(d,s) <+ k + k/2; end", [-3, 0, 0, 0, 4]),
    "scale factors": ("analog I(d,s) <+ 1M/2k + 3m*1_000;", 503),
    "precedence": ("analog I(d,s) <+ -2**2 + (1 + 2 * 3 < 8 == 1 && !0 ? 10 : 20);", 14),
    "defaults that follow": (
        "parameter real a = 2, c = 3*a; localparam real e = c + 1; "
        "analog I(d,s) <+ e + $param_given(a);",
        7,
    ),
    "named blocks": (
        "real x; analog begin x = 1; begin : inner real x; x = 5; end I(d,s) <+ x; end",
        1,
    ),
    "case": (
        "real y; analog begin case (V(g) > 0 ? 2 : floor(V(g))) 0, -1: y = 1; 2: y = 2; "
        "default: y = 3; endcase I(d,s) <+ y; end",
        [3, 1, 1, 2, 2],
    ),
    "functions": (
        "analog function real f; input x; output y; real x, y; begin y = later(x); f = x + 1; end "
        "endfunction analog function real later; input x; real x; later = 2*x; endfunction "
        "real z; analog begin I(d,s) <+ f(V(g), z); I(d,s) <+ z; end",
        3 * X + 1,
    ),
    "loops on known values": (
        "integer k; real a[1:3], y; analog begin for (k=1; k<=3; k=k+1) a[k] = k*V(g); "
        "repeat (2) y = y + a[3]; I(d,s) <+ y; end",
        6 * X,
    ),
    "loops on the bias": (
        "real x, n; integer k; analog begin x = V(g); while (x < 1) begin x = x + 1; "
        "for (k = 0; k < x; k = k + 1) n = n + 1; end I(d,s) <+ n; end",
        [3, 3, 1, 2, 0],
    ),
    "noise and limits": (
        'analog I(d,s) <+ $limit(V(g), "pnjlim", 1) + white_noise(1, "w") + flicker_noise(1, 1);',
        X,
    ),
    "the simulator": (
        'analog I(d,s) <+ $temperature + $vt(600.3) / $vt + $simparam("none", 4) + analysis("dc");',
        307.15,
    ),
    "macros": (
        "\n`define TWICE(x) \\\n (2*(x)) // \\\n + 0\n`ifdef NO\n`define A 1\n"
        "`elsif TWICE\n`define A 5\n"
        "`else\n`define A 9\n`endif\n`undef TWICE\n`define TWICE(x) (x+x)\n"
        "analog I(d,s) <+ `TWICE(max(`A, `TWICE(1)));",
        10,
    ),
    "either way round": ("analog begin I(s,d) <+ V(b,g); I(d,s) <+ 1; end", X + 1),
    "ddx": ("analog I(d,s) <+ ddx(V(g) * V(g,s) * V(g), V(g));", 3 * X**2),
    "events": (
        "real y; analog begin @(initial_step) y = 2; @(final_step) y = 3; I(d,s) <+ y; end",
        2,
    ),
    "a probed flow": (
        "electrical x; analog begin I(g,x) <+ V(g,x) / 2; V(x,s) <+ 3 * I(x,s); "
        "I(d,s) <+ I(g,x); end",
        X / 5,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_construct_gives_its_value(case, module, evaluated):
    text, expected = CASES[case]
    np.testing.assert_allclose(evaluated(module(text), vg=X), expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_a_function_and_its_slope_equal_numpys(name, module, evaluated):
    function, x = FUNCTIONS[name][0], np.array([-37.3, -2.2, -0.6, 1e-3, 0.4, 0.9, 1.3, 55.1])
    others = [-1.7] * (function.nin - 1) if name != "pow" else [3.0]
    path = module(f"analog I(d,s) <+ {name}(V(g){', V(b)' * len(others)});")
    value, slope = evaluated(path, along=["vg"], vg=x, vb=sum(others))
    with np.errstate(all="ignore"):
        expected, ahead, behind = (function(x + h, *others) for h in (0, 1e-7, -1e-7))
    np.testing.assert_allclose(value, expected, rtol=1e-13)
    real = np.isfinite(expected)
    noise = 1e-8 * np.abs(expected[real]) + 1e-9
    differences = (ahead - behind)[real] / 2e-7
    assert np.all(np.abs(slope[real] - differences) <= 1e-6 * np.abs(differences) + noise)


def test_a_branch_not_taken_leaves_no_nan_in_the_slopes(module, evaluated):
    path = module(
        """parameter real p = 2; real x, y; analog begin x = p * V(g);
        if (x > 0.5) y = ln(x) + sqrt(x); else if (x < -1) y = ln(-x); else y = pow(x * x, 1.25);
        if (V(g) > 0.1) y = y + 1 / x; if (V(g) > 2) y = y + sqrt(x);
        I(d,s) <+ y; end"""
    )
    x = 2 * X[3:]
    inner = 1 / x + 0.5 / np.sqrt(x) * [1, 2] - 1 / x**2
    expected = X * [-1 / 3, -2.5 * 0.4**1.5, 0, *inner]
    np.testing.assert_allclose(evaluated(path, along=["p"], vg=X)[1], expected, rtol=1e-12)


def test_the_multiplier_scales_currents_and_charges(module, evaluated):
    path = module("analog I(d,s) <+ V(g) * $mfactor + 3 * ddt(2 * V(g));")
    assert evaluated(path, vg=1, m=[1, 4]).tolist() == [1, 16]
    assert evaluated(path, "qs", vg=1, m=4).tolist() == [-24]


def test_files_are_never_touched(module, evaluated, tmp_path):
    text = (
        f'integer f; analog begin f = $fopen("{tmp_path}/x", "w"); $fdisplay(f, "a"); $fclose(f);'
    )
    assert evaluated(module(f"{text} I(d,s) <+ 1; end")) == 1 and not list(tmp_path.iterdir())


BOMB = "".join(f"`define M{k + 1} `M{k} `M{k}\n" for k in range(40))
REFUSED = {
    "not declared": "\nanalog I(d,s) <+ y;",
    "expected ';'": "analog I(d,s) <+ 1\n2;",
    "cannot find the included file": '\n`include "gone.va"',
    "macro `NO is not defined": "\nanalog I(d,s) <+ `NO;",
    "takes 2 argument": "`define F(a, b) a\nanalog I(d,s) <+ `F(1);",
    "does it use itself": "`define F `F\nanalog I(d,s) <+ `F;",
    "has no `endif": "\n`ifdef A",
    "never closes": "\n/* on and on",
    "laplace_nd is not declared, or not supported": "\nanalog I(d,s) <+ laplace_nd(V(g), 1, 1);",
    "idt without an initial value": "\nanalog I(d,s) <+ idt(V(g));",
    "the event cross": "real y;\nanalog @(cross(V(g))) y = 1;",
    "instances of other modules": "\nresistor #(.r(1)) r1(d, s);",
    "runs over 10,000 times": "real y;\nanalog while (1) y = y + 1;",
    "the model stops: bad 3": 'analog begin $strobe("bad %g", 3);\n$finish(0); end',
    "outside its array": "real a[0:1];\nanalog a[2] = 1;",
    "nest too deeply": "\nanalog I(d,s) <+ " + "(" * 5000,
    r"\$fscanf is not": "integer f;\nanalog f = $fscanf(1);",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_run_is_refused_with_its_line(cause, module, evaluated):
    path = module(REFUSED[cause])
    with pytest.raises(bf.InputError, match=cause) as caught:
        evaluated(path)
    assert (caught.value.file, caught.value.line) == (str(path), 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"`define M0\n{BOMB}`M40", "expand to over"),
        ('`include "t.va"', "include itself"),
        (" " * 20_000_001, "larger than 20 MB"),
        (
            "integer i, j; real y; analog for (i=0; i<9000; i=i+1) for (j=0; j<9000; j=j+1) y = 1;",
            "over 500,000 statements",
        ),
    ],
    ids=["macros", "includes", "size", "loops"],
)
def test_limits_hold(text, cause, module, evaluated):
    with pytest.raises(bf.InputError, match=cause):
        evaluated(module(text))


@pytest.mark.parametrize(
    ("fix", "cause"),
    [
        ({"a": 0}, r"line 3: a = 0 is outside its range, \(0.0, 2.0\]"),
        ({"a": 1.5}, "is excluded"),
        ({"n": 0.5}, "whole number"),
        ({"aa": 1}, "Did you mean 'a'"),
    ],
)
def test_values_are_held_to_their_declarations(fix, cause, module):
    text = "parameter real A = 1 from (0:2] exclude 1.5; parameter integer n = 1; analog I(d) <+ A;"
    with pytest.raises(bf.InputError, match=cause):
        bf.compact_model(module(text), fix=fix)


def test_parameters_keep_their_units_meanings_and_aliases(root):
    model = bf.compact_model(root / "models" / "sketch.va", fix={"VTH0": "300m"})
    assert (model["vth"].default, model["vth"].unit) == (0.3, "V")
    assert (model["nslope"].lower, model["nslope"].upper) == (1, 3)
    assert model["u0"].meaning == "mobility" and model["nf"].spread is None


def test_several_modules_are_listed_and_one_can_be_named(module, evaluated):
    second = "module u(d, g, s); inout d, g, s; electrical d, g, s; analog I(d,s) <+ 2;"
    path = module(f"analog I(d,s) <+ 1; endmodule {second}")
    with pytest.raises(bf.InputError, match="one of: t, u"):
        evaluated(path)
    assert evaluated(f"{path}@U") == 2


def test_an_edited_include_is_read_again(module, evaluated):
    path = module('`include "value.h"\nanalog I(d,s) <+ `VALUE;')
    for value in (1, 2):
        path.with_name("value.h").write_text(f"`define VALUE {value}")
        assert evaluated(path) == value


def test_a_capacitance_times_a_rate_gives_currents_but_no_charge(module, evaluated):
    path = module("analog begin I(d,s) <+ V(d,s);\nI(g,s) <+ 1p * (1 + V(g,s)) * ddt(V(g,s)); end")
    assert evaluated(path, vd=2) == 2
    with pytest.raises(bf.InputError, match=r"line 4.*write ddt\(charge\)"):
        evaluated(path, "qg", vg=1)


def test_parameters_called_m_and_type_may_mean_something_else(module, evaluated):
    path = module(
        'parameter real m = 2; parameter string type = "n";\n'
        'analog I(d,s) <+ (type == "n" ? 1 : -1) * pow(V(d,s), m);'
    )
    assert evaluated(path, vd=3, m=5) == pytest.approx(45)
    assert evaluated(path, fix={"m": 3}, vd=3) == pytest.approx(27)


@pytest.mark.parametrize("last", ["sub", "x"])
def test_ports_go_by_their_names(module, evaluated, last):
    ports = f"gate, drain, source, {last}"
    head = f'`include "disciplines.vams"\nmodule t({ports}); inout {ports}; electrical {ports};\n'
    path = module("analog I(drain,source) <+ V(drain,source) + 10 * V(gate,source);", head)
    assert evaluated(path, vd=1, vg=2) == 21


@pytest.mark.parametrize(("analyses", "runs"), [('"tran"', 0), ('"tran", "dc"', 1)])
def test_the_start_of_another_analysis_does_not_run(module, evaluated, analyses, runs):
    path = module(f"real x; analog begin @(initial_step({analyses})) x = 1; I(d,s) <+ 1 + x; end")
    assert evaluated(path) == 1 + runs
