"""One section of the user's library, in one piece, with a device whose values are expressions."""

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayesfet.devices.veriloga.device import Device
from bayesfet.spice.library import Statement
from bayesfet.spice.library_card import LibraryCard
from bayesfet.spice.library_edit import rewritten
from bayesfet.spice.library_files import LibraryFiles
from bayesfet.spice.library_holders import Level, uses_of
from bayesfet.spice.library_sections import Sections
from bayesfet.spice.scopes import blocks_of


class VariedSection:
    """`contents` are the library's files with the fitted values, which are `card`."""

    def __init__(
        self,
        files: LibraryFiles,
        contents: Mapping[str, bytes],
        device: Device,
        card: Mapping[str, float],
    ):
        assert isinstance(device.card, LibraryCard)
        # Calls that led out of the copy have been turned into it.
        links = {
            name: own | {posixpath.relpath(f"/{t}", f"/{name}/.."): t for t in own.values()}
            for name, own in files.links.items()
        }
        self.statements = Sections(replace(files, contents=dict(contents), links=links)).fitted()
        self.device, self.card, self.name = device, card, device.card.name
        top = Level(blocks_of(self.statements))
        self.uses = uses_of(device.card, top, device.reference["sign"])
        is_quoted = any("'" in statement.code for statement in self.statements)
        self.quotes = "''" if is_quoted else "{}"

    def _key(self, statement: Statement, name: str) -> str | None:
        names = self.device.names
        return next((key for key in statement.values if names.get(key) == names[name]), None)

    def _edits(self, values: Mapping[str, str]) -> dict[Statement, dict[str, str]]:
        """Each value moves as `Device` moves it. An instance's outranks its model's."""
        edits: dict[Statement, dict[str, str]] = {}
        for name, value in values.items():
            fitted = self.card[name]
            move = "*({})/({:.12g})" if self.device.by_factor(name) else "+({})-({:.12g})"
            for use in self.uses:
                own = use.element and (self._key(use.element, name) or not use.models)
                for statement in [use.element] if use.element and own else use.models:
                    key = self._key(statement, name)
                    old = f"{self.device.where_unstated(name, fitted):.12g}"
                    old = " ".join(statement.values[key].strip("{}'\", ").split()) if key else old
                    new = f"({old}){move.format(value, fitted)}".join(self.quotes)
                    edits.setdefault(statement, {})[key or name] = new
        return edits

    def lines(self, values: Mapping[str, str], local: Sequence[str]) -> tuple[list[str], bool]:
        """With `local` at the head of the device's subcircuit. Also whether all values lie within
        that, and so can differ from instance to instance."""
        edits, lines, within, inside = self._edits(values), [], list[str](), set[Statement]()
        for statement in self.statements:
            lines.append(
                rewritten(statement, edits[statement]) if statement in edits else statement.raw
            )
            if statement.keyword == ".subckt":
                within.append(statement.words[1])
                lines += local if within[-1] == self.name else []
            elif statement.keyword == ".ends":
                del within[-1:]
            elif self.name in within:
                inside.add(statement)
        return lines, edits.keys() <= inside
