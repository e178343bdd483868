"""The results of long steps, kept on disk so that an interrupted fit need not repeat them."""

import hashlib
import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfet.compiler.machine import store, stored
from bayesfet.version import __version__

WORTH_KEEPING = 0.5
"""In seconds."""


@dataclass
class Journal:
    folder: Path | None
    resumed: int = 0


_OPEN: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def journal_in(folder: Path | None) -> Iterator[Journal]:
    token = _OPEN.set(journal := Journal(folder))
    try:
        yield journal
    finally:
        _OPEN.reset(token)


def journalled(step: Callable[[], dict[str, np.ndarray]], *inputs: object) -> dict[str, np.ndarray]:
    """The step's result, from the journal if it ran before on exactly these arrays and settings."""
    journal = _OPEN.get()
    if journal is None or journal.folder is None:
        return step()
    digest = hashlib.sha256(__version__.encode())
    for part in inputs:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    path = journal.folder / f"{digest.hexdigest()[:32]}.step"
    if content := stored(path):
        journal.resumed += 1
        return dict(np.load(io.BytesIO(content)))
    start, result = time.perf_counter(), step()
    if time.perf_counter() - start >= WORTH_KEEPING:
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **result)
        store(path, buffer.getvalue())
    return result
