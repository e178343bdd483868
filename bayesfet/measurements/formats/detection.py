"""Telling a file's format from its content, and reading its tables."""

import hashlib
import re
from pathlib import Path

from bayesfet.errors import InputError, unknown_name
from bayesfet.measurements import files
from bayesfet.measurements.formats import (
    columnar,
    easyexpert,
    grid,
    keithley,
    labview,
    layouts,
    ltspice,
    mdm,
    mdm_sweeps,
    ngspice_print,
    spice_raw,
    text_tables,
    workbooks,
)
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.record import Record
from bayesfet.measurements.table import NotASweep

LONG = 500_000
"""Bytes from which a plain table is streamed."""

_HEAD = 100_000
_DIALECTS = (easyexpert, labview, ltspice, ngspice_print)
_DATA = (".mdm", ".csv", ".tsv", ".dat", ".lvm", ".parquet", *workbooks.SUFFIXES)
_NOT_DATA = re.compile(
    r"\.(toml|json|html?|md|py|ipynb|lib|va|spice|xml|ya?ml|svg|s\d+p|ts|mdif|ci?ti)"
)


def read_file(path: Path, named: bool, options: ReadOptions) -> tuple[list[Record], str]:
    """A file's tables and its SHA-256. `named` is whether the user named the file outright."""
    if not named and _NOT_DATA.fullmatch(path.suffix.lower()):
        raise NotASweep("not a file of DC sweeps", path)
    if path.is_file() and path.stat().st_size > LONG and (record := _streamed(path, options)):
        with path.open("rb") as file:
            return [record], hashlib.file_digest(file, "sha256").hexdigest()
    content = files.read_bytes(path)
    return _parsed(content, path, named, options), hashlib.sha256(content).hexdigest()


def _streamed(path: Path, options: ReadOptions) -> Record | None:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    size = path.stat().st_size
    if head.startswith(b"PAR1"):
        files.check_size(size, path, streamed=True)
        return columnar.from_parquet(path, path)
    if spice_raw.is_raw(head):
        return None
    # The head must not end inside a character.
    head = head if b"\0" in head else head[: head.rfind(b"\n") + 1] or head
    text = files.decode(head, options.encoding)
    if "\0" in text and path.suffix.lower() not in _DATA and not head.startswith(b"PK"):
        raise NotASweep("not a text file", path)
    files.check_size(size, path, streamed=True)
    if "\0" in text or b"\r\r" in head or mdm.is_mdm(text) or layouts.layout_for(path, options):
        return None
    try:
        rows = grid.from_text(text[: text.rfind("\n") + 1], path, text_tables.header_test(options))
    except InputError:
        return None
    if any(dialect.matches(rows) for dialect in _DIALECTS) or rows.unwrapped:
        return None
    encoding = files.find_encoding(head)
    if options.encoding and encoding == "cp1252":
        encoding = options.encoding
    return columnar.from_long_text(rows, encoding, path, options)


def _parsed(content: bytes, path: Path, named: bool, options: ReadOptions) -> list[Record]:
    suffix = path.suffix.lower()
    if content.startswith(b"PAR1"):
        return [columnar.from_parquet(content, path)]
    if spice_raw.is_raw(content):
        return spice_raw.records(content, path)
    if workbooks.is_workbook(content, path):
        return _workbook(content, path, options)
    text = files.decode(content, options.encoding)
    # A file that is named as data and cannot be read is damaged, not of another kind.
    refusal = InputError if suffix in _DATA or named else NotASweep
    if not text.strip():
        raise refusal("the file is empty", path)
    if "\0" in text:
        if suffix in _DATA or mdm.is_mdm(text):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError("the file is damaged: it holds bytes that are not text", path, line)
        raise NotASweep("not a text file", path)
    if layout := layouts.layout_for(path, options):
        return [layouts.record(text, path, layout, options)]
    if mdm.is_mdm(text) or suffix == ".mdm":
        return [mdm_sweeps.record(mdm.parse(text, path), path, options)]
    try:
        rows = grid.from_text(text, path, text_tables.header_test(options))
    except InputError as error:
        if suffix in (*_DATA, ".txt") or named:
            raise
        raise NotASweep(f"not a table: {error.cause}", path, doubtful=True) from None
    records = _tables(rows, path, options)
    records[0].notes += files.encoding_notes(content, options.encoding)
    return records


def _tables(rows: grid.Grid, path: Path, options: ReadOptions) -> list[Record]:
    reader = next((dialect for dialect in _DIALECTS if dialect.matches(rows)), text_tables)
    return reader.records(rows, path, options)


def _workbook(content: bytes, path: Path, options: ReadOptions) -> list[Record]:
    sheets = workbooks.grids(content, path, text_tables.header_test(options))
    names = {sheet.sheet.lower(): sheet.sheet for sheet in sheets}
    for name in options.sheets:
        if name.lower() not in names:
            raise InputError(unknown_name("sheet", name, names.values()).cause, path)
    wanted = [name.lower() for name in options.sheets] or names
    settings = next((sheet for sheet in sheets if keithley.is_settings(sheet)), None)
    records: list[Record] = []
    passed: dict[str, NotASweep] = {}
    for sheet in sheets:
        if sheet.rows and sheet is not settings and sheet.sheet.lower() in wanted:
            try:
                records += _tables(sheet, path, options)
            except NotASweep as error:
                passed[sheet.sheet] = error
    if not records:
        if not passed:
            raise InputError("the workbook is empty", path)
        raise max(passed.values(), key=lambda error: error.doubtful)
    for name, reason in passed.items():
        remarks = records[0].warnings if reason.doubtful else records[0].notes
        remarks.append(f"skipped sheet '{name}': {reason.brief}")
    if settings:
        runs = keithley.runs(settings)
        for record in records:
            record.derived = keithley.formulas(settings)
            keithley.apply(runs, record, options)
    return records
