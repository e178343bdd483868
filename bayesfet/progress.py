"""A progress bar for long work, shown only where a person is watching."""

import sys
from collections.abc import Iterable


def watched() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def tracked[T](items: Iterable[T], total: int, description: str) -> Iterable[T]:
    if total < 4 or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, total, console=Console(stderr=True), transient=True)
