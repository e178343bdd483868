import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special

from bayesfet.compiler import machine
from bayesfet.compiler.derivatives import gradient
from bayesfet.compiler.evaluate import evaluate
from bayesfet.compiler.graph import Graph
from bayesfet.compiler.lowering import Unsupported, lower
from bayesfet.compiler.ops import lagged
from bayesfet.compiler.program import Program

WIDE = np.concatenate([np.linspace(-700, 700, 2001), np.geomspace(1e-200, 3, 500)])
POSITIVE = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 500)])


def run(function, x):
    graph, symbol = Graph(), pt.dvector()
    argument = graph.argument("x", len(x))
    return Program([argument], lower(graph, {symbol: argument}, [function(symbol)])).bind()(x)


@pytest.mark.parametrize(
    ("ours", "theirs", "x", "absolute"),
    [
        (pt.exp, np.exp, WIDE, 0),
        (pt.expm1, np.expm1, WIDE, 0),
        (pt.log, np.log, POSITIVE, 0),
        (pt.log1p, np.log1p, np.concatenate([POSITIVE, -np.geomspace(1e-30, 0.999, 99)]), 0),
        (pt.sin, np.sin, WIDE, 1e-15),
        (pt.cos, np.cos, WIDE, 1e-15),
        (pt.arcsinh, np.arcsinh, WIDE, 0),
        (pt.tanh, np.tanh, WIDE, 0),
        (pt.sigmoid, special.expit, WIDE, 0),
        (pt.softplus, lambda x: np.logaddexp(0, x), WIDE, 0),
        (pt.gammaln, special.gammaln, np.geomspace(1e-3, 1e6, 300), 1e-13),
    ],
)
def test_vector_functions_match_numpy(ours, theirs, x, absolute):
    np.testing.assert_allclose(run(ours, x)[: len(x)], theirs(x), rtol=3e-15, atol=absolute)


def test_special_values():
    x = np.array([0, -1, np.inf, np.nan, -np.inf, 1e4, -1e4])
    with np.errstate(all="ignore"):
        for ours, theirs in ((pt.log, np.log), (pt.exp, np.exp)):
            np.testing.assert_allclose(run(ours, x)[: len(x)], theirs(x))


@pytest.mark.parametrize("lanes", [4, 8, 16])
@pytest.mark.parametrize("points", [9, 64, 203])
def test_gradient_through_indexing_lags_and_sums(points, lanes, monkeypatch):
    monkeypatch.setattr(machine, "lanes", lambda: lanes)
    rng = np.random.default_rng(points)
    die, y = np.sort(rng.integers(5, size=points)), rng.normal(size=points)
    wafer, shuffled = np.array([0, 0, 1, 2, 1]), rng.permutation(points)
    a, b, c = pt.dscalar(), pt.dvector(), pt.dvector()
    r = pt.sin(pt.exp(a + b + c[wafer])[die] * y) + c[wafer][die]
    e = r + 0.3 * lagged(r, 1) - a * lagged(r, 3) + r[shuffled]
    by_die = pt.zeros(5)[die].inc(e**2)
    cost = pt.log1p(by_die).sum() * e.sum() + b[2] * c[1:].sum()

    def plain(x):
        a, b, c = x[0], x[1:6], x[6:]
        r = np.sin(np.exp(a + b + c[wafer])[die] * y) + c[wafer][die]
        e = r + 0.3 * np.r_[0, r[:-1]] - a * np.r_[0, 0, 0, r[:-3]] + r[shuffled]
        by_die = np.array([np.sum(e[die == k] ** 2) for k in range(5)])
        return np.log1p(by_die).sum() * e.sum() + b[2] * c[1:].sum()

    graph = Graph()
    arguments = [graph.argument("a"), graph.argument("b", 5), graph.argument("c", 3)]
    (value,) = lower(graph, dict(zip((a, b, c), arguments, strict=True)), [cost])
    outputs = [value, *gradient(value, arguments)]
    kernel = Program(arguments, outputs).bind()
    x = rng.normal(size=9) / 3
    expected = [plain(x), *(plain(x + 1e-30j * step).imag / 1e-30 for step in np.eye(9))]
    np.testing.assert_allclose(kernel(x)[kernel.positions()], expected, rtol=1e-10)
    leaves = dict(zip(arguments, (x[0], x[1:6], x[6:]), strict=True))
    np.testing.assert_allclose(np.hstack(evaluate(outputs, leaves)), expected, rtol=1e-10)


def test_matrices_are_refused():
    with pytest.raises(Unsupported):
        run(lambda x: pt.outer(x, x).sum(axis=0), np.ones(3))


def test_cache_survives_new_data_and_damage_but_not_new_equations(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESFET_CACHE", str(tmp_path))

    def fresh(function, x):
        monkeypatch.setattr(machine, "_engines", {})
        np.testing.assert_allclose(run(function, x)[: len(x)], function(x))
        return {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}

    first = fresh(lambda x: 3.3 * x + 7, np.arange(5.0))
    assert fresh(lambda x: 1.7 * x + 9, np.arange(50.0)) == first
    (path,) = first
    path.write_bytes(path.read_bytes()[:200])
    assert len(fresh(lambda x: 3.3 * x + 7, np.arange(5.0))) == 1
    assert len(fresh(lambda x: 3.3 * x - x * x, np.arange(5.0))) == 2
    monkeypatch.setattr(machine, "__version__", "another")
    assert len(fresh(lambda x: 3.3 * x + 7, np.arange(5.0))) == 3
