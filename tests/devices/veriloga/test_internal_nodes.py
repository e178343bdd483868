"""Internal nodes, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import wrightomega

import bayesfet as bf

DIODE = """parameter real r = 50 from [0:inf); parameter real i0 = 1e-14; electrical x;
analog begin
  I(x,s) <+ i0 * (limexp(V(x,s) / 0.025) - 1);
  if (r > 0) I(d,x) <+ V(d,x) / r; else V(d,x) <+ 0;
end"""
VD = np.array([-1.0, 0.0, 0.3, 0.7, 1.0, 3.0])


def diode(v, r, i0=1e-14):
    return 0.025 / r * wrightomega(np.log(i0 * r / 0.025) + (v + i0 * r) / 0.025) - i0


def test_series_resistance_gives_lamberts_solution_and_its_slopes(module, evaluated):
    value, along_r, along_v = evaluated(module(DIODE), along=["r", "vd"], vd=VD)
    current = diode(VD, 50)
    conductance = 1 / (50 + 0.025 / (current + 1e-14 + 1e-300))
    np.testing.assert_allclose(value, current, rtol=1e-10, atol=1e-26)
    np.testing.assert_allclose(along_v, conductance, rtol=1e-6, atol=1e-25)
    np.testing.assert_allclose(along_r, -current * conductance, rtol=1e-6, atol=1e-25)


def test_a_conductance_has_exact_slopes_too(module, evaluated):
    def conductance(r):
        return 1 / (r + 0.025 / (diode(VD[2:], r) + 1e-14))

    slope = evaluated(module(DIODE), "gds", ["r"], vd=VD[2:])[1]
    differences = (conductance(50.001) - conductance(49.999)) / 0.002
    np.testing.assert_allclose(slope, differences, rtol=1e-4)


def test_a_short_collapses_whether_it_is_fixed_or_free(module, evaluated):
    path, expected = module(DIODE), 1e-14 * np.expm1(VD[:4] / 0.025)
    np.testing.assert_allclose(evaluated(path, fix={"r": 0}, vd=VD[:4]), expected, rtol=1e-12)
    free = evaluated(path, along=["r"], values={"r": 0.0}, vd=VD[:4])[0]
    np.testing.assert_allclose(free, expected, rtol=1e-9)


def test_a_node_may_collapse_at_one_size_and_not_at_another(module, evaluated):
    path = module(
        """parameter real l = 1u; electrical x; analog begin I(x,s) <+ V(x,s);
        if (l > 2u) I(d,x) <+ V(d,x) / 3; else V(d,x) <+ 0; end"""
    )
    np.testing.assert_allclose(evaluated(path, vd=1, l=[1e-6, 5e-6]), [1, 0.25])


def test_a_potential_that_is_nonlinear_in_a_flow(module, evaluated):
    path = module(
        """electrical x; analog begin I(d,x) <+ V(d,x);
        V(x,s) <+ I(x,s) * abs(I(x,s)); end"""
    )
    expected = np.sign(VD) * (np.sqrt(0.25 + np.abs(VD)) - 0.5)
    np.testing.assert_allclose(evaluated(path, vd=VD), expected, rtol=1e-12)


def test_self_heating_solves_its_quadratic(module, evaluated):
    path = module(
        """thermal t; analog begin I(d,s) <+ V(d,s) / (100 + Temp(t));
        Pwr(t) <+ Temp(t) / 1e4 - V(d,s) * V(d,s) / (100 + Temp(t)); end"""
    )
    rise = -50 + np.sqrt(2500 + 1e4 * VD**2)
    np.testing.assert_allclose(evaluated(path, vd=VD), VD / (100 + rise), rtol=1e-12)


@pytest.mark.parametrize(
    "body",
    [
        "electrical x; analog begin I(x) <+ V(x) * V(x) + V(x) + V(g); I(d,s) <+ V(x); end",
        "real x; analog begin while (V(g) > 1) x = x + 1; I(d,s) <+ x; end",
        "analog begin if (V(g) > 1) $finish; I(d,s) <+ 0; end",
    ],
    ids=["no root", "endless loop", "stops"],
)
def test_a_point_with_no_solution_is_reported_and_its_neighbours_stand(body, module, cli, tmp_path):
    pd.DataFrame({"vg": [0, 2, 0], "vd": 1, "w": 1e-6, "l": 1e-6}).to_csv(tmp_path / "bias.csv")
    run = cli("check", tmp_path / "bias.csv", "--model", module(body), "--out", tmp_path / "out")
    assert run.status == 3 and "no value at 1 of 3 rows, first at vg = 2" in run.err
    np.testing.assert_equal(
        bf.load(tmp_path / "out").predictions["id_model"].values, [0, np.nan, 0]
    )
