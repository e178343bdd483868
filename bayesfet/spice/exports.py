"""The files that carry a DC result into a circuit simulator."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesfet.extraction.dc.result import Result


def write_exports(result: "Result", folder: Path) -> None:
    model = result.model
    lines = [
        f"* {model.title}, extracted by bayesfet",
        f".model {model.name}_{result.polarity} {result.polarity}mos",
    ]
    lines += [f"+ {p.name}={result.card[p.name]!r}" for p in model.parameters if p.on_card]
    (folder / "model.lib").write_text("\n".join(lines) + "\n", encoding="utf-8")
