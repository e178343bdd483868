"""Thin, coarse or contradictory data, from a textbook formula that is not the fitted model."""

import numpy as np
import pandas as pd
import pytest

import bayesfet as bf
from bayesfet.dc.targets import Extrapolation


def textbook(vg, vd, vb, temp=27.0, vt=0.6):
    kelvin = temp + 273.15
    thermal = 8.617e-5 * kelvin
    over = vg - vt + 1.2e-3 * (temp - 27) - 0.5 * (np.sqrt(0.8 - vb) - np.sqrt(0.8))
    forward, reverse = (np.logaddexp(0, (over / 1.25 - v) / 2 / thermal) ** 2 for v in (0, vd))
    gain = 1.5e-3 * (kelvin / 300.15) ** -1.6 / (1 + 0.008 * np.logaddexp(0, 10 * over))
    return gain * thermal**2 * (forward - reverse) * (1 + 0.02 * vd)


def device(rng, step=0.1, drains=(0.1, 3.0), bodies=(0, -1), temp=27.0, vt=0.6, **labels):
    rows = [(g, d, b) for d in drains for b in bodies for g in np.arange(0, 3.01, step)]
    table = pd.DataFrame(rows, columns=["vg", "vd", "vb"]).round(4)
    clean = textbook(*table.to_numpy().T, temp, vt)
    noise = np.hypot(2e-12, 0.003 * clean) * rng.standard_normal(len(table))
    return table.assign(id=clean + noise, w=1e-5, l=2e-6, temp=temp, **labels)


def dies(count, **options):
    rng = np.random.default_rng(0)
    return pd.concat(
        [device(rng, vt=rng.normal(0.6, 0.02), die=k, **options) for k in range(count)]
    )


def nominal(result):
    return result.summary.query("level == 'nominal'").set_index("parameter")


@pytest.fixture(scope="module")
def one():
    return device(np.random.default_rng(0))


@pytest.fixture(scope="module")
def saved(one, tmp_path_factory):
    return bf.describe(one).fit("map").save(tmp_path_factory.mktemp("one"), report=False)


def test_a_linear_sweep_leaves_saturation_parameters_alone_and_warns_of_extrapolation():
    result = bf.describe(dies(8, step=0.05, drains=[0.1], bodies=[0])).fit("map")
    assert result.converged
    assert {"ucrit", "lambda", "leta"} <= {*result.diagnostics["left_fixed"]}
    assert result.card["vto"] == pytest.approx(0.6, abs=0.05)
    with pytest.warns(Extrapolation, match=r"\|vds\| above 0.1 V"):
        predicted = result.predict(pd.DataFrame({"vg": [3.0], "vd": [3.0]}))
    assert predicted["id_model"][0] == pytest.approx(textbook(3, 3, 0), rel=0.3)


def test_an_estimate_that_has_slid_off_the_summaries_is_not_converged(monkeypatch):
    from dataclasses import replace

    from bayesfet.dc.fitting import population

    honest = population.summarise_all

    def tilted(*arguments):
        summaries, resumed = honest(*arguments)
        return replace(summaries, gradient=summaries.gradient + summaries.hessian[..., -1]), resumed

    monkeypatch.setattr(population, "summarise_all", tilted)
    result = bf.describe(dies(6, step=0.2), free="vto,kp,gamma,theta", vary="vto").fit("map")
    assert "summaries" in " ".join(result.problems)


def test_coarse_steps_do_not_hide_weak_inversion_under_a_false_floor():
    rng = np.random.default_rng(0)
    table = pd.concat([device(rng, step=0.2, temp=temp) for temp in (27.0, 125.0)])
    result = bf.describe(table).fit("map")
    assert result.error_model.sizes["noise_floor"] < 1e-10
    rows = result.predict(table).query("1e-10 < id < 5e-6")
    error = 100 * np.sqrt(np.mean(np.log(rows["id_model"] / rows["id"]) ** 2))
    assert result.diagnostics["fit_error"]["weak"] == pytest.approx(error, rel=0.3)


def test_error_common_to_all_dies_reaches_draws_and_yields(tmp_path):
    result = bf.describe(dies(8, step=0.2), vary="vto,kp").fit("map")
    theta = nominal(result).loc["theta"]
    result.export(tmp_path)
    assert pd.read_csv(tmp_path / "draws.csv")["theta"].std() == pytest.approx(theta["sd"], rel=0.2)
    share = result.yield_within({"parameter": "theta", "upper": theta["upper"]})["yield"][0]
    assert share == pytest.approx(0.95, abs=0.04)


def test_two_lots_give_bounded_normal_intervals_and_a_warning():
    table = dies(8, step=0.2).assign(lot=lambda rows: rows["die"] % 2)
    result = bf.describe(table, vary="vto,kp").fit("map")
    kp = nominal(result).loc["kp"]
    assert kp["sd"] < 0.2 * kp["estimate"]
    assert "only 2 lots" in " ".join(result.findings)


def test_estimates_at_odds_with_their_priors_are_named(one):
    pressed = bf.describe(one, priors={"vto": "uniform(0.8, 1)"}).fit("map")
    assert "contradict the prior that was given for vto" in " ".join(pressed.findings)
    mistyped = bf.describe(one.assign(m=1e6)).fit("map")
    assert "Far from the usual values: kp" in " ".join(mistyped.findings)


def test_type_chooses_between_polarities_that_are_not_stated(one):
    mirrored = one.assign(**{name: -one[name] for name in ("vg", "vd", "vb", "id")})
    described = bf.describe([one, mirrored], type="p", fix={"vto": 0.6})
    assert (described.table["id"].sum(), described.data.warnings) == (mirrored["id"].sum(), ())
    assert "other sign" in " ".join(described.notes)


def test_rows_without_their_die_are_refused():
    table = dies(5, step=0.5).assign(die=lambda rows: rows["die"].where(rows["die"] > 1))
    with pytest.raises(bf.InputError, match="56 rows have no die label"):
        bf.describe(table)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Vgs;Vds;note\n1,5;3;a\n2,5;3;b\n", []),
        ("# wanted\nVG (mV)\tVD (V)\n1500\t3\n2500\t3\n", []),
        ("vg\n1.5\n2.5\n", ["--bias", "vd=3"]),
        ("vg,vd,id\n1.5,3,\n2.5,3,8e-4\n", []),
    ],
)
def test_biases_are_read_as_measurements_are(saved, cli, tmp_path, text, options):
    (tmp_path / "biases.txt").write_text(text)
    run = cli("predict", saved, tmp_path / "biases.txt", *options, "--out", tmp_path / "out.csv")
    assert (run.status, "Warning" in run.out) == (0, False)
    predicted = pd.read_csv(tmp_path / "out.csv")["id_model"].to_numpy()
    assert predicted == pytest.approx(textbook(np.array([1.5, 2.5]), 3, 0), rel=0.1)


def test_faults_in_what_is_predicted_are_named(saved, one, cli, tmp_path):
    path, out = tmp_path / "biases.csv", ("--out", tmp_path / "out.csv")
    path.write_text("vg,vd\n1,3\n2,x\n")
    assert "biases.csv, line 3" in cli("predict", saved, path, *out).err
    (-one[["vg", "vd", "vb", "id"]]).to_csv(path, index=False)
    assert "the result is for NMOS" in cli("predict", saved, path, *out).err
    assert "as CSV" in cli("read", path, "--out", tmp_path / "table.xlsx").err


@pytest.mark.parametrize("name", ["model_hspice.lib", "corners.csv", "model.va"])
def test_an_export_replaces_only_its_own_files(saved, cli, tmp_path, name):
    assert [cli("export", saved, "--out", tmp_path).status for _ in range(2)] == [0, 0]
    (tmp_path / name).write_text("mine")
    assert cli("export", saved, "--out", tmp_path).status == 2
    assert (tmp_path / name).read_text() == "mine"
