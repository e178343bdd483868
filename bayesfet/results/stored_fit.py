"""A DC result in any format. Format 2 is format 1 with `source.json`, for a Verilog-A model."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.results import format1
from bayesfet.results.estimate import Estimate
from bayesfet.results.folder import reading, writing

KIND, SOURCE = "dc", "source.json"
_SOURCE_KEYS = (
    "module", "files", "card", "device", "statements", "size", "fix", "lenient", "notes", "hashes",
)  # fmt: skip


def read_fit[E: Estimate](folder: str | Path, kind: type[E]) -> E:
    folder = Path(folder)
    with reading(folder) as stored:
        if stored.get("kind") != KIND:
            raise InputError("this needs a result of 'bayesfet fit'", folder)
        fields = format1.fields_in(folder, stored)
        if SOURCE in stored.get("files", ()):
            try:
                source = json.loads((folder / SOURCE).read_text(encoding="utf-8"))
                fields["source"] = {key: source[key] for key in _SOURCE_KEYS}
            except (OSError, ValueError, KeyError) as error:
                raise InputError(f"missing or damaged ({error})", folder / SOURCE) from None
        return kind(**fields)


@contextmanager
def writing_fit(folder: str | Path, estimate: Estimate) -> Iterator[Path]:
    """Write what `read_fit` reads. Yields a folder for the exports and the report."""
    tables = {"summary": estimate.summary, "fit_errors": estimate.fit_errors, **estimate.tables}
    if estimate.wafer:
        tables |= {"dies": estimate.wafer.dies, "variation": estimate.wafer.variation}
    record, inputs = (
        format1.record_of(estimate),
        estimate.evidence.files if estimate.evidence else (),
    )
    with writing(folder, KIND, record, tables, estimate.posterior, inputs) as scratch:
        if estimate.source:
            (scratch / SOURCE).write_text(json.dumps(estimate.source, indent=0), encoding="utf-8")
        yield scratch
