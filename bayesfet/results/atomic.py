"""Replacing some files of a folder, all or none, whatever stops the process or runs beside it.

New files are written to a hidden folder inside the target, under a lock. Where the system can, and
nothing else is there, the two folders trade places in one step. Otherwise the files are moved one
by one after a journal is written, by which the next holder of the lock undoes an unfinished swap.
"""

import ctypes
import json
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayesfet.errors import InputError

SCRATCH = ".bayesfet-"
"""How the names of working folders begin."""
_JOURNAL = "moves.json"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for other readers and writers of `folder`, and clear up after any that was killed."""
    folder = folder.resolve()
    with ExitStack() as stack:
        # Windows and some network drives have no such lock.
        with suppress(OSError, ImportError):
            while not os.path.samestat(os.fstat(_lock(folder, stack)), folder.stat()):
                stack.close()
        with suppress(OSError):
            for work in folder.glob(f"{SCRATCH}*.new"):
                _undo(folder, work)
            shutil.rmtree(_twin(folder))
        yield


def _lock(folder: Path, stack: ExitStack) -> int:
    import fcntl

    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    stack.callback(os.close, handle)
    fcntl.flock(handle, fcntl.LOCK_EX)
    return handle


@contextmanager
def replacing(folder: str | Path, ours: Callable[[list[str]], Sequence[str]]) -> Iterator[Path]:
    """Yield an empty folder to fill. On success, its files move into `folder`.

    `ours` is given their relative paths, and returns those of the files that make way for them.
    """
    target = Path(folder).resolve()
    is_new = not target.exists()
    target.mkdir(parents=True, exist_ok=True)
    with locked(target):
        work = target / f"{SCRATCH}{uuid.uuid4().hex[:8]}.new"
        try:
            (work / "new").mkdir(parents=True)
            yield work / "new"
            for name in (new := files_in(work / "new")):
                _flush(work / "new" / name)
            require_free(target, new, old := ours(new))
            if not _exchanged(target, work, old):
                (work / _JOURNAL).write_text(json.dumps([old, new]))
                _flush(work / _JOURNAL)
                for source, destination in _moves(target, work, old, new):
                    _move(source, destination, target)
                (work / _JOURNAL).unlink()
        except OSError as error:
            if SCRATCH not in str(error.filename or SCRATCH):
                raise
            raise OSError(error.errno, error.strerror, str(folder)) from None
        finally:
            _undo(target, work)
            if is_new and not os.listdir(target):
                target.rmdir()


def files_in(folder: Path) -> list[str]:
    """At any depth, relative to it."""
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def require_free(folder: Path, new: Sequence[str], old: Sequence[str]) -> None:
    """Refuse to write one of `new` over, or through, anything but the files `old`."""
    for name in new:
        taken = [p for p in Path(name).parents[:-1] if (folder / p).is_symlink()]
        taken += [p for p in Path(name).parents[:-1] if (folder / p).is_file()]
        taken += [Path(name)] if os.path.lexists(folder / name) and name not in old else []
        if taken:
            cause = "bayesfet did not write this, so it is left alone. "
            raise InputError(cause + "Move it, or choose another --out", folder / taken[0])


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def _moves(target: Path, work: Path, old: Sequence[str], new: Sequence[str]) -> list[list[Path]]:
    """Every old file leaves before a new one comes, so that the two sets are never mixed."""
    leaving = [[target / name, work / "old" / name] for name in old]
    return leaving + [[work / "new" / name, target / name] for name in new]


def _move(source: Path, destination: Path, target: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)
    for parent in source.parents:
        if parent == target or os.listdir(parent):
            break
        parent.rmdir()


def _undo(target: Path, work: Path) -> None:
    """Take back the moves of a swap that has not ended, and delete its working folder."""
    with suppress(FileNotFoundError, ValueError, TypeError):
        for source, moved in _moves(target, work, *json.loads((work / _JOURNAL).read_text()))[::-1]:
            # The journal of a folder from elsewhere must not reach outside it.
            inside = all(path.parent.resolve().is_relative_to(target) for path in (source, moved))
            if inside and os.path.lexists(moved) and not os.path.lexists(source):
                _move(moved, source, target)
        (work / _JOURNAL).unlink()
    shutil.rmtree(work, ignore_errors=True)


def _twin(target: Path) -> Path:
    return target.parent / f"{SCRATCH}{target.name}.old"


def _exchanged(target: Path, work: Path, old: Sequence[str]) -> bool:
    """Never with a user's file inside, nor with the working folder, which a shell would lose."""
    ours = {target / part for name in old for part in (Path(name), *Path(name).parents)}
    alone = all(path in ours or path.is_relative_to(work) for path in target.rglob("*"))
    if not alone or sys.platform != "linux" or Path.cwd().is_relative_to(target):
        return False
    with ExitStack() as stack, suppress(OSError, AttributeError):
        exchange, twin = ctypes.CDLL(None).renameat2, _twin(target)
        _lock(work / "new", stack)
        stack.callback(shutil.rmtree, twin, ignore_errors=True)
        shutil.copymode(target, work / "new")
        (work / "new").rename(twin)
        if not exchange(_AT_FDCWD, bytes(twin), _AT_FDCWD, bytes(target), _RENAME_EXCHANGE):
            return True
        twin.rename(work / "new")
    return False
