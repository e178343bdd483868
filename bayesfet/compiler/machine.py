"""LLVM text as machine code for this processor, kept on disk between runs."""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from bayesfet.version import __version__

_lock = threading.Lock()
_engines: dict[str, Any] = {}


def cache_folder() -> Path:
    """`BAYESFET_CACHE`, else the user's cache folder. It can be deleted at any time."""
    if folder := os.environ.get("BAYESFET_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayesfet"


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def lanes() -> int:
    """Doubles handled at once: two registers' worth, to hide the latency of long chains."""
    features = _processor()[1].split(",")
    return 16 if "+avx512f" in features else 8 if "+avx2" in features else 4


def _target() -> Any:
    name, features = _processor()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=1, jit=True)


def stored(path: Path) -> bytes | None:
    """Files lead with their own digest, so that a damaged one is never run."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def store(path: Path, code: bytes) -> None:
    """A rename is atomic, so other runs see a whole file or none. Failing costs only time."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete_on_close=False) as scratch:
            with scratch.file:
                scratch.write(hashlib.sha256(code).digest() + code)
            os.replace(scratch.name, path)


def address(text: str, function: str) -> int:
    """Where the function is, once the module is loaded. It stays for the life of the process."""
    with _lock:
        identity = "\n".join((__version__, llvmlite.__version__, *_processor(), text))
        key = hashlib.sha256(identity.encode()).hexdigest()[:40]
        if key not in _engines:
            path = cache_folder() / f"{key}.kernel"
            code = stored(path)
            if code is None:
                module = llvm.parse_assembly(text)
                module.triple = llvm.get_process_triple()
                module.verify()
                code = _target().emit_object(module)
                store(path, code)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines[key] = engine
        return _engines[key].get_function_address(function)
