"""Figures that the browser draws with Plotly, so that they can be zoomed and read by hovering.

They are Plotly's JSON, written directly: its Python classes take longer to load than a fit takes.
"""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

COLOURS = (
    "#1f5fa8", "#d9822b", "#2e7d4f", "#b3261e", "#7b4fa8", "#1b9aaa", "#8c5a3c", "#d45d9e",
    "#7d8a1e", "#566270",
)  # fmt: skip
_PREFIXED = ("(A)", "(S)", "(F)", "(A/V^2)", "(m)", "(V/m)")
"""The units whose ticks take SI prefixes."""
_ROW, _LEGEND_ROW, _WIDTH = 270, 22, 1100
"""In pixels."""

type Trace = dict[str, Any]


@dataclass(frozen=True)
class Panel:
    x: str
    y: str
    traces: Sequence[Trace]
    log: str = ""
    """Which of x and y are logarithmic."""
    x_axis: Mapping[str, Any] | None = None
    y_axis: Mapping[str, Any] | None = None
    """More of Plotly's settings."""


def packed(values: Any) -> dict[str, str]:
    """Numbers as Plotly's typed array."""
    with np.errstate(over="ignore"):
        raw = np.asarray(values, "<f4").tobytes()
    return {"dtype": "f4", "bdata": base64.b64encode(raw).decode()}


def plain(text: str) -> str:
    """Plotly reads tags in a label, and %{...} in one that is hovered over."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def trace(
    x: Any,
    y: Any,
    shade: str,
    name: str = "",
    mode: str = "markers",
    labels: Iterable[str] | None = None,
    ends: tuple[Any, Any] | None = None,
    dash: str = "solid",
    **marker: Any,
) -> Trace:
    """Traces of one `name` share an entry in the legend. `ends` are those of an error bar."""
    made: Trace = {"x": packed(x), "y": packed(y), "mode": mode, "name": plain(name)}
    made |= {"marker": {"color": shade, **marker}, "hoverinfo": "x+y+name"}
    made["line"] = {"color": shade, "width": 1.3, "dash": dash}
    if labels is not None:
        made |= {"text": [plain(label) for label in labels], "hoverinfo": "x+y+text"}
    if ends is not None:
        below, above = np.asarray(y) - np.asarray(ends[0]), np.asarray(ends[1]) - np.asarray(y)
        made["error_y"] = {"array": packed(above), "arrayminus": packed(below), "color": shade}
        made["error_y"] |= {"thickness": 0.8, "width": 0}
    return made


def figure(panels: Sequence[Panel], columns: int = 3, height: int = _ROW) -> dict[str, Any]:
    """Panels row by row, under one legend. `height` is a row's, in pixels."""
    rows, data, named = -(-len(panels) // columns), [], {""}
    layout: dict[str, Any] = {}
    for k, panel in enumerate(panels):
        (row, column), suffix = divmod(k, columns), str(k + 1) * bool(k)
        places = {
            "x": [column / columns + 75 / _WIDTH, (column + 1) / columns - 10 / _WIDTH],
            "y": [1 - (row + 1 - 52 / height) / rows, 1 - (row + 8 / height) / rows],
        }
        for axis, other in ("xy", "yx"):
            layout[f"{axis}axis{suffix}"] = {
                "domain": places[axis],
                "anchor": other + suffix,
                "title": {"text": plain(getattr(panel, axis))},
                "tickformat": "~s" if getattr(panel, axis).endswith(_PREFIXED) else "~g",
                "type": "log" if axis in panel.log else "linear",
                **(getattr(panel, f"{axis}_axis") or {}),
            }
        for one in panel.traces:
            axes = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
            data.append(
                one | axes | {"legendgroup": one["name"], "showlegend": one["name"] not in named}
            )
            named.add(one["name"])
    legend = -(-(len(named) - 1) * (7 * max(map(len, named)) + 60) // _WIDTH) * _LEGEND_ROW
    layout |= {"height": rows * height + legend + 28, "showlegend": len(named) > 1}
    return {"data": data, "layout": layout | {"margin": {"l": 0, "r": 0, "b": 0, "t": legend + 28}}}
