"""Reading a model's files, and keeping what was parsed for the next run."""

import functools
import hashlib
import marshal
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bayesfet.compiler.machine import cache_folder, store, stored
from bayesfet.devices.veriloga.modules import Declaration, Module, parse
from bayesfet.devices.veriloga.preprocessor import MOST_BYTES, preprocess
from bayesfet.errors import InputError
from bayesfet.measurements.files import decode


@dataclass(frozen=True)
class Source:
    """One module, with the text of every file that it came from."""

    module: Module
    files: Mapping[str, str]
    """By path, the main one first."""
    hashes: Mapping[str, str]
    """SHA-256 of each one that was read from the disk."""

    @property
    def file(self) -> str:
        return next(iter(self.files))


def is_verilog_a(name: object) -> bool:
    return split_name(str(name))[0].lower().endswith((".va", ".vams"))


def split_name(name: str) -> tuple[str, str | None]:
    """`FILE@MODULE`."""
    file, mark, module = name.rpartition("@")
    return (file, module) if mark and module.isidentifier() else (name, None)


def read_source(name: str, files: Mapping[str, str] | None = None) -> Source:
    """`name` is `FILE` or `FILE@MODULE`. With `files`, nothing is read from the disk."""
    file, wanted = split_name(os.path.expanduser(name))
    texts: dict[str, str] = {}
    hashes: dict[str, str] = {}
    asked: dict[str, str | None] = {}

    def read(path: str) -> str | None:
        if (
            path not in texts
            and (text := _on_disk(path, hashes) if files is None else files.get(path)) is not None
        ):
            texts[path] = text
        asked[path] = texts.get(path)
        return asked[path]

    identity = f"{_parser()} {file} {read(file)}".encode(errors="replace")
    path = cache_folder() / f"{hashlib.sha256(identity).hexdigest()[:40]}.modules"
    before, plain = marshal.loads(stored(path) or marshal.dumps(({}, None)))
    if plain is None or any(read(include) != text for include, text in before.items()):
        for table in (texts, hashes, asked):
            table.clear()
        found = parse(preprocess(file, read), file)
        plain = [(*m[:4], [tuple(p) for p in m.parameters], *m[5:]) for m in found]
        # A tree can be deeper than marshal allows.
        with suppress(ValueError):
            store(path, marshal.dumps((asked, plain)))
    modules = [Module._make((*m[:4], [Declaration(*p) for p in m[4]], *m[5:])) for m in plain]
    return Source(_chosen(modules, wanted, file), texts, hashes)


def _on_disk(path: str, hashes: dict[str, str]) -> str | None:
    if not os.path.isfile(path):
        return None
    if os.path.getsize(path) > MOST_BYTES:
        raise InputError(f"the file is larger than {MOST_BYTES // 10**6} MB", path)
    content = Path(path).read_bytes()
    hashes[path] = hashlib.sha256(content).hexdigest()
    if "\0" in (text := decode(content)):
        raise InputError("not Verilog-A: the file is not text", path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


@functools.cache
def _parser() -> str:
    names = ("preprocessor.py", "syntax.py", "modules.py", "source.py")
    code = b"".join(Path(__file__).with_name(name).read_bytes() for name in names)
    return sys.version + hashlib.sha256(code).hexdigest()


def _chosen(modules: list[Module], wanted: str | None, file: str) -> Module:
    suited = [m for m in modules if wanted is None or m.name.lower() == wanted.lower()]
    if len(suited) == 1:
        return suited[0]
    if not modules:
        raise InputError("it holds no module", file)
    problem = f"no module '{wanted}'" if wanted else "several modules"
    listed = ", ".join(module.name for module in modules)
    raise InputError(f"it holds {problem}. Add @MODULE to its name, with one of: {listed}", file)
