"""One self-contained HTML page, from sections of text, tables and pictures. All text is escaped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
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
class Table:
    frame: pd.DataFrame
    caption: str = ""
    highlight: pd.DataFrame | None = None
    """True for the cells to mark; it may have only some of the columns."""

    def rows(self) -> list[list[tuple[str, str]]]:
        """Each cell's text and CSS class."""
        marks = pd.DataFrame() if self.highlight is None else self.highlight
        marks = marks.reindex(index=self.frame.index, columns=self.frame.columns, fill_value=False)
        rows = zip(self.frame.itertuples(index=False), marks.itertuples(index=False), strict=True)
        return [list(map(_cell, values, flags)) for values, flags in rows]


type Block = str | list[str] | Table | Picture
"""A paragraph, a bulleted list, a table or a picture."""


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
) -> None:
    """The verdict comes first: `headline`, red if there are `problems`, then the `findings`."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    verdict = {"headline": headline, "problems": problems, "findings": findings}
    filled = [section for section in sections if section.blocks]
    page = template.render(verdict, title=title, sections=filled, version=__version__)
    path.write_text(page, encoding="utf-8", errors="replace")
