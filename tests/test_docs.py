"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import bayesfet as bf

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    prose = re.sub(r"`[^`]*`", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


@pytest.mark.slow
def test_python_examples_run(tmp_path, monkeypatch):
    for folder in ("data", "models"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("README.md", "python") + blocks("docs/api.md", "python")), names)
    exec("\n".join(blocks("docs/verilog-a.md", "python")), {})
    assert bf.load("out/wafer").converged
    assert "body_factor_from_cv" in names["model"].named_vars


def test_recipes_run(tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        "\n".join(blocks("docs/fitting.md", "toml") + blocks("docs/wafers.md", "toml"))
    )
    result = bf.describe(ROOT / "data" / "simulated_ekv_lot.csv", recipe=recipe).fit("map")
    assert result.card["cox"] == 4.6e-3
    assert result.tables["yield"]["yield"].between(0.05, 0.995).all()
