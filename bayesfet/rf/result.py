"""The result of a small-signal extraction, and its folder."""

from pathlib import Path
from typing import Any

from bayesfet.inference.posterior import read_tree
from bayesfet.measurements.table import read_csv
from bayesfet.measurements.two_port.touchstone import touchstone_text
from bayesfet.results.folder import POSTERIOR, REPORT, reading, record_in, writing
from bayesfet.rf.estimate import SmallSignalEstimate
from bayesfet.rf.subcircuits import library, subcircuit_name

_TABLES = ("summary", "intrinsic", "biases")


class SmallSignalResult(SmallSignalEstimate):
    def save(self, folder: str | Path, report: bool = True) -> None:
        tables = {name: getattr(self, name) for name in _TABLES}
        inputs = self.record["inputs"]
        with writing(folder, "rf", self.record, tables, self.tree, inputs) as scratch:
            modelled = self.modelled()
            if self.record["circuit"] == "fet":
                frame: Any = self.tree["estimate"]["value"].to_pandas()
                values = frame.to_dict("records")
                (scratch / "model.lib").write_text(library(modelled, values), encoding="utf-8")
            (scratch / "touchstone").mkdir()
            for number, sweep in enumerate(modelled, 1):
                text = touchstone_text(sweep, "Modelled by bayesfet, not measured")
                (scratch / "touchstone" / f"{subcircuit_name(number)}.s2p").write_text(text)
            if report:
                from bayesfet.rf.report import write_report

                write_report(self, scratch / REPORT)


def load(folder: Path) -> SmallSignalResult:
    with reading(folder) as manifest:
        tables = [read_csv(folder / f"{name}.csv", text=("sweep", "unit")) for name in _TABLES]
        summary, intrinsic, biases = tables
        tree = read_tree(folder / POSTERIOR)
        return SmallSignalResult(summary, intrinsic, biases, tree, record_in(manifest))
