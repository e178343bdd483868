"""The files that carry a DC result into a circuit simulator."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayesfet.spice.cards import Card, hspice_card, osdi_card, spectre_card
from bayesfet.spice.verilog_a import verilog_a
from bayesfet.version import __version__

if TYPE_CHECKING:
    from bayesfet.extraction.dc.result import Result


def write_exports(result: "Result", folder: Path) -> None:
    model, usual = result.model, result.fit_errors.sort_values("points").iloc[-1]
    heading = [f"{model.title}, {result.polarity.upper()}MOS, extracted by bayesfet {__version__}."]
    heading += ["The fit had not converged: do not trust these values."] if result.problems else []
    name = f"{model.name}_{result.polarity}mos"
    card = Card(model, result.polarity, result.card, name, usual["w"], usual["l"], 2.5, tuple(heading))
    files = {
        "model.lib": osdi_card(card),
        "model.va": verilog_a(card),
        "model_hspice.lib": hspice_card(card),
        "model_spectre.scs": spectre_card(card),
    }
    for file, text in files.items():
        (folder / file).write_text(text, encoding="ascii")
