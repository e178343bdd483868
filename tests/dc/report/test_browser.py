"""Reports as a user meets them: opened from a file, in Chromium, with no network."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import bayesfet as bf
from bayesfet.simulation import DEMO_CARD, simulate, sweeps

pytestmark = pytest.mark.slow

PLOT = ".explorer .plot"
HOSTILE = [
    "</script><img src=x onerror=window.hit=1>",
    '<a href="file:///x">link</a><b>bold</b>',
    "<!--<script> %{x} &amp; $\\frac{$",
]


@pytest.fixture(scope="module")
def opened():
    """Opens a folder's report. Any error in it, and any request from it, fails the tests."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on PATH")
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=chromium), []

        def open_report(folder):
            address = (folder / "report.html").as_uri()
            page = browser.new_page(viewport={"width": 1200, "height": 1400}, offline=True)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda said: said.type == "error" and faults.append(said.text))
            page.on("request", lambda sent: sent.url != address and faults.append(sent.url))
            page.goto(address)
            page.locator(".plot").first.scroll_into_view_if_needed()
            page.wait_for_selector(".plot .point")
            return page

        yield open_report
        browser.close()
    assert not faults


@pytest.fixture(scope="module")
def pmos(fitted, opened, tmp_path_factory):
    result = fitted("ekv", "p")[0]
    return result, opened(result.save(tmp_path_factory.mktemp("pmos")))


def drawn(page, kind):
    """The left plot's traces of one kind, by the name of their curve."""
    traces = page.eval_on_selector(PLOT, "plot => plot.data")
    wanted = [t for t in traces if "xaxis" not in t and kind in (t["hovertemplate"] or "band")]
    return {t["name"]: np.array([t["x"], t["y"]], float) for t in wanted}


def choose(page, **labels):
    for name, label in labels.items():
        page.select_option(f"select[name={name}]", label=label)


def options(page, name):
    return page.locator(f"select[name={name}] option").all_text_contents()


def test_the_cards_verdict_comes_before_convergence(pmos):
    first, second = pmos[1].locator(".verdict p").all_text_contents()
    assert first.startswith("Fit quality: good") and second.startswith("Converged")


def test_every_point_is_drawn_with_the_models_value_and_interval(pmos):
    result, page = pmos
    found = []
    for sweep in options(page, "sweep"):
        choose(page, sweep=sweep, quantity="Id")
        dots, lines, bands = (drawn(page, kind) for kind in ("measured", "card", "band"))
        for name, (_, current) in dots.items():
            lower, upper = np.split(bands[name][1], 2)
            found.append([current, lines[name][1], lower, upper[::-1]])
    found = np.hstack(found).T
    rows = -result.predict(result.evidence.table)[["id", "id_model", "id_upper", "id_lower"]]
    expected = rows.sort_values("id").to_numpy()
    np.testing.assert_allclose(found[found[:, 0].argsort()], expected, rtol=1e-4, atol=1e-16)


def test_slopes_are_those_of_the_model(pmos):
    result, page = pmos
    choose(page, sweep="Id-Vd at Vbs = 0 V", quantity="gds")
    vd, gds = drawn(page, "card")["Vgs = -3.3 V"][:, 1:6]
    exact = result.evaluate(pd.DataFrame({"vg": -3.3, "vd": -vd}), "gds")
    np.testing.assert_allclose(gds, exact, rtol=0.01)


def test_log_axis_hover_and_zoom(pmos):
    result, page = pmos
    choose(page, sweep="Id-Vg at Vds = -3.3 V", quantity="Id")
    page.check("input[name=logy]")
    assert "1n" in page.locator(f"{PLOT} .ytick").all_text_contents()
    page.uncheck("input[name=logy]")
    page.locator(PLOT).scroll_into_view_if_needed()
    box = (
        page.locator(f"{PLOT} .xy .trace:has(.point)").first.locator(".point").nth(5).bounding_box()
    )
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    volts, current = re.search(
        r"([\d.]+), ([\d.e-]+)", page.text_content(".hovertext .nums")
    ).groups()
    row = result.evidence.table.query("vb == 0 and vd == -3.3 and curve == 3").iloc[-6]
    assert (float(volts), float(current)) == pytest.approx((-row["vg"], -row["id"]), rel=0.02)
    page.mouse.down()
    page.mouse.move(x - 100, y + 100, steps=3)
    page.mouse.up()
    low, high = page.eval_on_selector(PLOT, "plot => plot.layout.xaxis.range")
    assert high == pytest.approx(-row["vg"], abs=0.02) and low > 1


def charts(page):
    """Each view of each chart, once it is drawn."""
    for chart in page.locator("figure.chart").all():
        chart.scroll_into_view_if_needed()
        for view in range(max(chart.locator("option").count(), 1)):
            if view:
                chart.locator("select").select_option(index=view)
            chart.locator(".point").first.wait_for(state="attached")
            yield chart


def test_hostile_labels_stay_text(opened, tmp_path):
    dies = []
    for k in range(6):
        biases = sweeps(3.3, 15, w=2e-5, l=2e-6, wafer=HOSTILE[k % 3], die=k, device=HOSTILE[0])
        card = DEMO_CARD | {"vto": 0.6 + 0.01 * k}
        dies.append(simulate(biases, card, floor=1e-12, relative=0.005, seed=k))
    result = bf.describe(pd.concat(dies), vary="vto").fit("map")
    page = opened(result.save(tmp_path / "out"))
    assert HOSTILE[0] in page.text_content("h1")
    assert {name.split(", die")[0] for name in options(page, "device")} == {
        f"wafer {label}" for label in HOSTILE
    }
    legends = {text for c in charts(page) for text in c.locator(".legendtext").all_text_contents()}
    assert legends >= {f"wafer {label}" for label in HOSTILE}
    assert page.evaluate("window.hit") is None
    assert page.locator("figure a, figure b, img:not([src^='data:'])").count() == 0


def test_a_refit_opens_with_both_cards(opened, root, tmp_path):
    pdk = {"model": root / "models/sketch.va", "card": f"{root}/models/sketch.lib:tt@nch"}
    biases = pd.concat(sweeps(1.5, 16, w=1e-5, l=l, device=str(l)) for l in (1e-6, 4e-6))
    clean = bf.check(biases, **pdk, fix={"vth": 0.5}).predictions["id_model"].to_numpy()
    noise = np.random.default_rng(0).standard_normal(len(clean))
    data = biases.assign(id=clean + np.hypot(1e-12, 0.003 * clean) * noise)
    page = opened(bf.describe(data, **pdk, free="vth,u0", vary="none").fit("map").save(tmp_path))
    assert page.locator("h2").all_text_contents()[:2] == ["Before and after", "Curves"]
    choose(page, device="4e-06 (10/4 µm, 27 °C)", sweep="Id-Vg at Vds = 1.5 V")
    given = bf.check(biases.query("l == 4e-6 and curve == 3"), **pdk).predictions["id_model"]
    np.testing.assert_allclose(drawn(page, "given card")["Vbs = 0 V"][1], given, rtol=1e-5)
    assert len(list(charts(page))) >= 3


def test_capacitances_are_drawn_with_no_current_beside_them(opened, tmp_path):
    rows = pd.DataFrame({"vg": np.linspace(-2, 2, 21), "c_high": "g", "c_low": "dsb"})
    rows = rows.assign(vd=0.0, w=1e-4, l=1e-5, type="n", device=HOSTILE[1])
    model = bf.check(rows).predictions["c_model"]
    page = opened(bf.check(rows.assign(c=1.1 * model)).save(tmp_path))
    dots, line = page.eval_on_selector(".plot", "plot => plot._fullData.map(t => [...t.y])")
    np.testing.assert_allclose([dots, line], [1.1 * model, model], rtol=1e-6)
    assert page.locator("figure a, figure b").count() == 0


def test_27_sizes_are_all_there_in_under_15_mb(opened, measured, tmp_path):
    found = bf.check(measured / "ihp/nmos_hv")
    page = opened(found.save(tmp_path))
    assert (tmp_path / "report.html").stat().st_size < 15e6
    assert len(options(page, "device")) == 45 and (found.devices["points"] > 0).sum() == 27
    assert "Ib" in options(page, "quantity")
    views = page.locator("figure.chart option").all_text_contents()[:3]
    assert views == ["against length", "against width", "against temperature"]
    assert [chart.locator(".subplot").count() for chart in charts(page)][:3] == [9, 9, 9]
