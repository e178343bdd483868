"""Finding the tables among a file's rows: names, units, comments and blocks."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.measurements import markup
from bayesfet.measurements.cells import Words, is_reading, looks_numeric
from bayesfet.measurements.formats import legends
from bayesfet.measurements.formats.grid import Grid, HeaderTest, Row, trimmed
from bayesfet.measurements.headings import Heading, heading, headings, leading
from bayesfet.measurements.options import ReadOptions
from bayesfet.measurements.preamble import statements
from bayesfet.measurements.quantities import BIASES, CURRENTS, KINDS, terminal
from bayesfet.measurements.record import Record
from bayesfet.measurements.selection import no_sweep
from bayesfet.measurements.table import NotASweep
from bayesfet.units import is_unit, split_unit

_COMMENT = ("#", "%", "!", "//")
_RULE = re.compile(r"[-=_*+|: ]*")


def header_test(options: ReadOptions) -> HeaderTest:
    """Whether a row names a drain current and a voltage, by the usual names or the user's."""

    def is_header(cells: list[str]) -> bool:
        if len(cells) < 1 + options.needs_current or len(cells) > 20_000:
            return False
        if cells[0].strip().lower() == "dataname":
            return True
        if sum(cell.endswith((":", ",")) for cell in cells) > len(cells) / 4:
            return False  # A sentence.
        found = headings(_names(cells), options.columns)
        named = {h.quantity for h in found if h.name and not is_reading(h.name)}
        if named & {"c", "cs", "ib"} and not named & {"id", "isd"} and _names_only(found):
            return bool(named & {*BIASES, "vbias"})
        if not options.needs_current and all(h.quantity in BIASES for h in found[:2]):
            return bool(named) and not any("=" in cell for cell in cells)
        biases = named & set(BIASES)
        if named & {"id", "isd"}:
            return bool(biases)
        return not options.needs_current and len(biases) > 1

    return is_header


def _names_only(found: list[Heading]) -> bool:
    """`C` and `V` also stand in rows of units, and in remarks such as `Vd = 1 V at 25 C`."""
    words = [item.name for item in found]
    if any(
        looks_numeric(word) or re.fullmatch(r"(?i)[=:]|[(\[]?[munpµ]?a\W?", word) for word in words
    ):
        return False
    short = any(item.name.strip("#%! ").lower() == "c" for item in found)
    return not short or 3 * sum(bool(item.quantity) for item in found) >= len(found)


def _names(cells: list[str]) -> list[str]:
    """A row as column names. In a matrix, `Vg\\Vd` is followed by the values of Vd."""
    names = trimmed(cells)
    corner = re.split(r"[\\/]", markup.plain(names[0])) if names else []
    matrix = len(corner) == 2 and all(heading(part).quantity in BIASES for part in corner)
    if matrix and all(map(looks_numeric, names[1:])):
        return [corner[0].strip(), *(f"Id {corner[1].strip()}={value}" for value in names[1:])]
    return [" ".join(name.split()) for name in names]


@dataclass
class _Block:
    line: int
    names: list[str]
    stated: dict[str, str | float]
    rows: list[Row] = field(default_factory=list)


def records(grid: Grid, path: Path, options: ReadOptions) -> list[Record]:
    """The tables of one file or sheet. A line such as `Vd = 0.5` starts a new block of rows."""
    is_header = header_test(options)
    blocks: list[_Block] = []
    stated: dict[str, str | float] = {}
    notes: list[str] = []
    doubts: list[str] = []
    above: list[str] = []
    strays: list[Row] = []
    places = [int(n) - 1 for q, n in options.columns.items() if n.isdecimal() and q in KINDS]
    lead = next((name for name in ("id", "c", "cs", "ib") if name in options.columns), "id")
    numbered = options.columns.get(lead, "").isdecimal()
    by_name = header_test(options.model_copy(update={"columns": {}}))
    rows = legends.applied(grid.rows, grid.separator, by_name)
    end = _footer(rows)
    said_at: list[tuple[int, dict[str, str | float]]] = []
    for at, row in enumerate(rows):
        line, cells = row
        fresh = blocks[-1].names if blocks and not blocks[-1].rows else None
        if fresh is not None and (fuller := with_units(fresh, cells) or _with_bias(fresh, cells)):
            blocks[-1].names = fuller
        elif (blocks or numbered) and at < end and _is_data(cells, places, bool(blocks)):
            if not blocks:
                doubts += legends.unit_doubts(rows[:at], options)
                names = [f"column {place + 1}" for place in range(len(trimmed(cells)))]
                blocks.append(_Block(line, names, dict(stated)))
            elif stated != blocks[-1].stated:
                blocks.append(_Block(line, blocks[-1].names, dict(stated)))
            for number, stray in strays:
                filled = [place for place, cell in enumerate(stray) if cell.strip()]
                # Right under a column's name, it may be a unit.
                unit = not blocks[-1].rows and filled[0] > 0 and filled[0] in places
                shown = grid.separator.join(trimmed(stray))[:60]
                if len(filled) > 1 or unit or looks_numeric(stray[0]):
                    cause = f"'{shown}' is not a row of numbers or units; start it with #"
                    raise Record(path, [], [], [number], sheet=grid.sheet).error(cause, 0)
                notes.append(f"passed over line {number}: '{shown}'")
            strays.clear()
            blocks[-1].rows.append(row)
            continue
        elif is_header(cells) and (
            not numbered or by_name(cells) or _heads(rows[at : at + 20], grid, options)
        ):
            names = _names(cells)
            if len(trimmed(above)) == len(names) and all(len(cell) < 8 for cell in above):
                names = with_units(names, above) or names
            names = _with_bias(names, above) or names
            blocks.append(_Block(line, names, dict(stated)))
            named = headings(names, options.columns)
            needed = ("vg", "vd", "vs", "vb", "vbias", leading(named))
            places = [i for i, h in enumerate(named) if terminal(h.quantity or "") in needed]
            strays.clear()
        elif said := statements(cells, grid.separator, options, notes):
            stated |= said
            said_at.append((line, said))
        elif blocks and not _is_comment(cells):
            strays.append(row)
        above = cells
    if not blocks:
        raise _no_table(replace(grid, rows=rows), path, options)
    _take_footers([block for block in blocks if block.rows], said_at)
    if strays:
        notes.append(f"passed over the text after the table, from line {strays[0][0]}")
    if grid.open_end and not _is_comment(above) and strays and looks_numeric(above[0]):
        raise InputError("the last line is incomplete; is the file truncated?", path, strays[-1][0])
    kept = [block for block in blocks if block.rows or block is blocks[-1]]
    found = [_record(block, grid, path, options, notes) for block in kept]
    found[0].warnings += doubts
    return found


def _heads(rows: list[Row], grid: Grid, options: ReadOptions) -> bool:
    """Whether the first row names the columns below it. With --columns by number any text might."""
    cells = trimmed(rows[0][1])
    below = next((trimmed(c) for _, c in rows[1:] if sum(map(looks_numeric, c)) > 1), cells)
    comment = _is_comment(cells[:1])
    if (comment or not grid.separator.strip(" ")) and statements(
        cells, grid.separator, options, []
    ):
        return False
    if comment and len(rows) > 1 and not any(map(looks_numeric, rows[1][1])):
        return len(cells) == len(below) and with_units(cells, rows[1][1]) is not None
    spare = bool(grid.separator.strip(" ")) and not comment
    return len(cells) == len(below) or (spare and len(cells) > len(below))


def _footer(rows: list[Row]) -> int:
    """Where the rows begin that follow the table as `Thickness/nm, 300`, or else the end."""
    end = len(rows)
    while end and re.match(r"\W*[^\W\d](?:\D*$|\D{3})", rows[end - 1][1][0]):
        cells = rows[end - 1][1]
        if is_reading(cells[0]) or len(trimmed(cells)) > 3 or sum(map(looks_numeric, cells)) > 1:
            break
        end -= 1
    return end if end and is_reading(rows[end - 1][1][0]) else len(rows)


def _take_footers(blocks: list[_Block], said_at: list[tuple[int, dict[str, str | float]]]) -> None:
    """What is stated below the last block and not above the first is of the rows above it."""
    below: dict[str, str | float] = {}
    keys: set[str] | None = None
    for block in reversed(blocks):
        while said_at and said_at[-1][0] > block.rows[-1][0]:
            below |= said_at.pop()[1]
        keys = below.keys() - blocks[0].stated.keys() if keys is None else keys
        block.stated |= {key: below[key] for key in keys}


def _record(
    block: _Block, grid: Grid, path: Path, options: ReadOptions, notes: list[str]
) -> Record:
    record = from_rows(block.names, block.rows, grid, path, options)
    record.stated = {key: v for key, v in block.stated.items() if key != "device" and v != ""}
    record.label = str(block.stated.get("device", grid.sheet))
    record.notes += notes
    return record


def _is_data(cells: list[str], places: list[int], started: bool) -> bool:
    """Whether the row has a number where a voltage or the drain current belongs."""
    first = cells[0].lstrip()
    try:
        if places[0] == 0 and first[:1] in "#%!/" and first and not is_reading(first):
            return False
        if "=" not in first and ":" not in first and looks_numeric(cells[places[0]]):
            return started or all(looks_numeric(cells[place]) for place in places)
    except IndexError:
        pass
    readings = sum(place < len(cells) and is_reading(cells[place]) for place in places)
    remark = first.startswith(_COMMENT) or re.search("[=:]", "".join(cells[:2]))
    if readings < len(places) and (remark or heading(first).quantity in KINDS):
        return False
    return started and readings > 0 and not _RULE.fullmatch("".join(cells))


def _is_comment(cells: list[str]) -> bool:
    text = "".join(cells).strip()
    return text.startswith(_COMMENT) or _RULE.fullmatch(text) is not None


def with_units(names: list[str], cells: list[str], any_kind: bool = False) -> list[str] | None:
    """The names with their units, if `cells` is a row of units: volts or amperes, or `any_kind`."""
    units = [markup.plain(cell).strip(" #%!()[]{}") for cell in trimmed(cells)]
    kinds = [KINDS.get(heading(name).quantity or "") for name in names]
    if len(units) < len(names) and all(units):
        # Where spaces separate the columns, one without a unit leaves no empty cell.
        spread = iter(units)
        if len(units) == sum(map(bool, kinds)):
            units = [next(spread) if kind else "" for kind in kinds]
    known = [
        u for u in units if re.fullmatch(r"(?i)[kmµμunpf]?(v|a|volts?|amps?)(/\w+|.*m\^?-1)?", u)
    ]
    if any_kind:
        paired = zip(units, kinds, strict=False)
        known = [unit for unit, kind in paired if unit and kind and is_unit(unit, kind)]
    if not known or len(units) > len(names) or any(map(looks_numeric, units)):
        return None
    units += [""] * (len(names) - len(units))
    return [
        f"{name} [{unit}]" if _adds(name, unit, kind) else name
        for name, unit, kind in zip(names, units, kinds, strict=True)
    ]


def _adds(name: str, unit: str, kind: str | None) -> bool:
    if kind is None and heading(name).quantity:
        return False
    return unit not in ("", "-") and unit.lower() != heading(name).unit and not is_unit(unit, "")


def _with_bias(names: list[str], cells: list[str]) -> list[str] | None:
    """The names with the bias that a row such as `Vd=0.1, Vd=1.2` gives each drain current."""
    drains = [i for i, name in enumerate(names) if heading(name).quantity in ("id", "isd")]
    labels = [cell.strip() for cell in cells if heading(f"Id {cell.strip()}").conditions]
    keys = {tuple(key for key, _ in heading(f"Id {label}").conditions) for label in labels}
    if len(keys) != 1 or len(labels) != len(drains) or len(drains) < 2:
        return None
    named = dict(zip(drains, labels, strict=True))
    return [f"{name} {named[i]}" if i in named else name for i, name in enumerate(names)]


def _no_table(grid: Grid, path: Path, options: ReadOptions) -> NotASweep:
    before: list[str] = []
    for _, cells in grid.rows:
        if sum(map(looks_numeric, cells)) > max(1, len(trimmed(cells)) // 2):
            break
        if not (before and with_units(before, cells)):
            before = trimmed(cells)
    else:
        before = trimmed(grid.rows[0][1]) if grid.rows else []
        known = {terminal(h.quantity) for h in headings(before, options.columns) if h.quantity}
        if not known & {"vg", "vd", "id", "c"}:
            return NotASweep("not a transistor sweep: it holds no table of numbers", path)
    if len(before) < 2 or (_is_comment(before[:1]) and len(before) != len(trimmed(cells))):
        return NotASweep(
            "not a transistor sweep: its columns have no names. Give their numbers with "
            "--columns vg=NUMBER,vd=NUMBER,id=NUMBER, or describe the layout in a recipe",
            path,
            doubtful=True,
        )
    known = {terminal(h.quantity) for h in headings(before, options.columns) if h.quantity}
    return no_sweep(before, known, path)


def from_rows(
    names: list[str], rows: list[Row], grid: Grid, path: Path, options: ReadOptions
) -> Record:
    """A record of these rows, if each has a cell for every name."""
    record = Record(path, list(names), [], [line for line, _ in rows], sheet=grid.sheet)
    record.hides_errors = grid.hides_errors
    width = len(names)
    found = headings(names, options.columns)
    quantities, lead = [h.quantity for h in found], leading(found)
    # Curves side by side may differ in length, and a remark may be left off.
    ragged = sum(terminal(q or "") == lead for q in quantities) > 1 and grid.separator.strip(" ")
    least = width
    lengths = {len(cells) for _, cells in rows}
    if min(lengths, default=width) < width and (width in lengths or grid.separator.strip(" ")):
        while least > 1 and not any(
            len(c) >= least and looks_numeric(c[least - 1]) for _, c in rows
        ):
            least -= 1
    cut = grid.open_end and bool(rows) and rows[-1][0] == grid.rows[-1][0]
    table = []
    for at, (_, cells) in enumerate(rows):
        if len(cells) != width:
            surplus = "".join(cells[width:]).strip()
            short = len(cells) < (1 if ragged else least)
            if cut and at == len(rows) - 1:
                short |= len(cells) < min(width, len(rows[at - 1][1]) if at else width)
            if short or (surplus and not grid.sheet and not surplus.startswith(_COMMENT)):
                hint = "is the file truncated?" if short else "does a cell hold the separator?"
                cause = f"{len(trimmed(cells))} values under {width} column names; {hint}"
                raise record.error(cause, at)
            if surplus and grid.sheet and not record.notes:
                record.notes.append("passed over cells to the right of the named columns")
            cells = [*cells, *[""] * width][:width]
        table.append(cells)
    columns = zip(*table, strict=True) if table else [()] * width
    record.columns = [Words.of(column) for column in columns]
    if cut and 0 <= (last := len(rows[-1][1]) - 1) < width:
        check_last_cell([cells[last] for cells in table[-4:]], quantities[last], record)
    return record


def check_last_cell(last: list[str], quantity: str | None, record: Record) -> None:
    """A file that ends without a line end may have been cut inside its last number."""
    if quantity not in KINDS:
        return
    *earlier, cell = (text.strip().lstrip("NTCVX ") for text in last)
    cause = f"the file ends in '{cell}', without a line end; is it truncated?"
    if not earlier:
        record.warnings.append(cause)
        return
    try:
        (before, unit_before), (digits, unit) = split_unit(earlier[-1]), split_unit(cell)
    except ValueError:
        return
    leaps = abs(float(digits)) > max(0.09, 30 * abs(float(before))) and "e-" in before.lower()
    lost_unit = bool(unit_before) and unit[-1:] != unit_before[-1:] and float(digits) != 0
    if lost_unit or (
        leaps and quantity in (*CURRENTS, "gm", "gds", "gmb", "cgg", "c", "cs", "w", "l")
    ):
        raise record.error(cause, -1)
    if len(cell.lstrip("+-")) < min(len(text.lstrip("+-")) for text in earlier):
        record.warnings.append(cause)
