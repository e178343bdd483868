"""The one error that bad input raises."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_MOST_LISTED = 120


class InputError(ValueError):
    """A file, option or recipe that cannot be used. The message names the place and the cause.

    Parameters
    ----------
    cause : str
        What is wrong, and what to do about it.
    file : str or Path, optional
        The file to blame.
    line : int, optional
        The line in that file, from 1. All three are kept as attributes.

    Examples
    --------
    >>> import bayesfet as bf
    >>> try:
    ...     bf.read("missing.csv")
    ... except bf.InputError as error:
    ...     print(error)
    missing.csv: no such file or folder
    """

    def __init__(self, cause: str, file: str | Path | None = None, line: int | None = None):
        self.cause, self.file, self.line = cause, file, line
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + cause)


@contextlib.contextmanager
def reading_value(name: str, file: str | Path, line: int | None = None) -> Iterator[None]:
    """Turn a ValueError into an `InputError` that names the value and its place."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{name}: {error}", file, line) from None


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    choices = list(known)
    close = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"unknown {kind} '{name}'.{hint} Known: {shortened(choices)}.")


def shortened(items: Sequence[str]) -> str:
    """Joined by commas; of the hundreds that a compact model has, only the first."""
    shown = len(items) if len(items) <= _MOST_LISTED else 20
    return ", ".join(items[:shown]) + f" and {len(items) - shown} more" * (len(items) > shown)
