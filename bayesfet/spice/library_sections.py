"""Every way in which a netlist can load a library that was kept."""

from collections.abc import Iterator
from pathlib import Path

from bayesfet.errors import InputError
from bayesfet.spice.library import (
    MOST_INCLUDES,
    MOST_STATEMENTS,
    Statement,
    arguments_of,
    is_call,
    sections_of,
)
from bayesfet.spice.library_files import LibraryFiles
from bayesfet.spice.scopes import Block, blocks_of
from bayesfet.spice.verbatim import Verbatim

type Part = tuple[str, str | None]
"""A file and one of its sections."""


class Sections:
    """A fault outside the fitted section must not cost the fit, so it only goes into `faults`."""

    def __init__(self, files: LibraryFiles):
        self.files, self.faults = files, list[str]()
        self.texts = {name: Verbatim(content) for name, content in files.contents.items()}
        self._parts: dict[Part, list[Statement]] = {}
        self._count = 0
        for name, file in self.texts.items():
            try:
                sections = sections_of(file.text, Path(name), [])
            except InputError as error:
                self.faults.append(f"{error}. That file is copied unchanged.")
                continue
            for section, statements in sections.items():
                self._parts[name, section] = [s for s in statements if s.keyword]

    def loaded(self) -> Iterator[Block]:
        """The fitted one first; then each named file's others; then any that none of them calls."""
        roots, called = self.files.roots, set[Part]()
        choices = [roots] + [
            [*roots[:k], part, *roots[k + 1 :]]
            for k, root in enumerate(roots)
            for part in self._parts
            if part[0] == root[0] and part != root
        ]
        for choice in choices:
            yield from self._block(choice, called)
        for part in self._parts:
            if part not in called:
                yield from self._block([part], called)

    def fitted(self) -> list[Statement]:
        """Those of the section that was fitted, with its calls expanded."""
        return [s for part in self.files.roots for s in self._expanded(part, (), set())]

    def _block(self, parts: list[Part], called: set[Part]) -> Iterator[Block]:
        self._count = 0
        try:
            yield blocks_of(s for part in parts for s in self._expanded(part, (), called))
        except InputError as error:
            self.faults.append(f"{error}. What only that section loads is copied unchanged.")

    def _expanded(self, part: Part, chain: tuple[Part, ...], called: set[Part]) -> list[Statement]:
        called.add(part)
        statements = []
        for statement in self._parts.get(part, ()):
            if not is_call(statement):
                statements.append(statement)
                continue
            written, *section = arguments_of(statement) or [""]
            if not (target := self.files.links[part[0]].get(written)):
                continue
            inner = (target, section[0].lower() if statement.keyword == ".lib" else None)
            self._count += 1 + len(self._parts.get(inner, ()))
            if inner in chain or len(chain) > MOST_INCLUDES or self._count > MOST_STATEMENTS:
                raise statement.error(f"'{written}' is included without end")
            statements += self._expanded(inner, (*chain, part), called)
        return statements
