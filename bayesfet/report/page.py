"""One self-contained HTML page, from sections of text, tables and figures. All text is escaped."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayesfet.version import __version__


@dataclass(frozen=True)
class Picture:
    png_base64: str
    caption: str


@dataclass(frozen=True)
class Chart:
    views: Mapping[str, Mapping[str, Any]]
    """Figures from `charts.figure`, by the names among which the reader chooses."""
    caption: str


@dataclass(frozen=True)
class Explorer:
    curves: Mapping[str, Any]
    """The data of `explorer.js`."""
    caption: str


@dataclass(frozen=True)
class Grade:
    quality: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    caption: str = ""
    highlight: pd.DataFrame | None = None
    """True for the cells to mark; it may have only some of the columns."""
    folds: bool = False
    """Whether it scrolls within a box, if it is long."""

    def rows(self) -> list[list[tuple[str, str]]]:
        """Each cell's text and CSS class."""
        marks = pd.DataFrame() if self.highlight is None else self.highlight
        marks = marks.reindex(index=self.frame.index, columns=self.frame.columns, fill_value=False)
        rows = zip(self.frame.itertuples(index=False), marks.itertuples(index=False), strict=True)
        return [list(map(_cell, values, flags)) for values, flags in rows]


type Block = str | list[str] | Table | Picture | Chart | Explorer
"""The first two are a paragraph and a bulleted list."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def _cell(value: Any, marked: Any) -> tuple[str, str]:
    style = "text" * isinstance(value, str) + " marked" * bool(marked)
    if not isinstance(value, float):
        return "" if value is None else str(value), style
    return "" if math.isnan(value) else f"{value:.4g}", style


def parameter_table(summary: pd.DataFrame, caption: str = "") -> Table:
    """Rows of a summary, without the columns that are empty."""
    shown = summary.dropna(axis=1, how="all").rename(columns={"lower": "5 %", "upper": "95 %"})
    if "ess" in shown:
        shown["ess"] = [None if math.isnan(ess) else f"{ess:.0f}" for ess in shown["ess"]]
        shown["r_hat"] = [None if math.isnan(r) else f"{r:.3f}" for r in shown["r_hat"]]
    return Table(shown, caption)


def write_page(
    path: Path,
    title: str,
    headline: str,
    problems: Sequence[str],
    findings: Sequence[str],
    sections: Sequence[Section],
    grade: Grade | None = None,
) -> None:
    """The verdicts come first: the card's `grade`; then `headline`, which is red if there are
    `problems`, with the `findings`."""
    own = resources.files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = environment.from_string(own.joinpath("page.html").read_text(encoding="utf-8"))
    verdict = {"grade": grade, "headline": headline, "problems": problems, "findings": findings}
    filled = [section for section in sections if section.blocks]
    scripts = []
    if any(isinstance(b, Chart | Explorer) for section in filled for b in section.blocks):
        files = (_plotly(), own.joinpath("charts.js"), own.joinpath("explorer.js"))
        scripts = [file.read_text(encoding="utf-8") for file in files]
    about = {"version": __version__, "date": datetime.date.today().isoformat()}
    page = template.render(verdict | about, title=title, sections=filled, scripts=scripts)
    path.write_text(page, encoding="utf-8", errors="replace")


def _plotly() -> Path:
    """plotly.js, as its Python package ships it. That is not imported, which takes time."""
    if not (package := find_spec("plotly")) or not package.origin:
        raise ModuleNotFoundError("a report needs the package plotly", name="plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
