"""Options that say what measurement files leave out."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bayesfet.cli.options import assignments, given, names

_DEVICE: dict[str, tuple[str | None, str]] = {
    "w": ("METRES", "Drawn width, such as 10u."),
    "l": ("METRES", "Drawn length, such as 0.5u."),
    "m": ("N", "Devices in parallel."),
    "temp": ("CELSIUS", "Temperature; 300K also works."),
    "type": ("n|p", "Polarity."),
    "bias": ("vd=0.1,vb=0", "Constant voltages; vd=vg ties one to another."),
    "compliance": ("id=1m,ig=1u", "Current limits; points at a limit are not fitted."),
    "c_high": ("g", "In C-V, the terminals on the meter's high side."),
    "c_low": ("dsb", "Those on its low side; the others are grounded."),
    "freq": ("HERTZ", "The meter's frequency, such as 100k."),
    "pattern": ("TEXT", "What paths say, such as '{wafer}/{die}_W{w}_L{l}*'."),
    "manifest": ("TABLE", "A table with a 'file' column and die, wafer, w, l, temp and so on."),
    "device": ("LABEL", "One label for all files: they are of the same transistor."),
    "override": (None, "Let these options replace what the files state."),
}
_FORMAT: dict[str, tuple[str | None, str]] = {
    "columns": ("vg=V1,id=I2", "Which column, by name or number, holds which quantity."),
    "units": ("id=uA,w=um", "Units of values that are written without one."),
    "signs": ("magnitudes|reversed", "PMOS data without signs, or id counted out of the drain."),
    "sheets": ("a,b", "The sheets to read from workbooks (default: all)."),
    "decimal": (".|,", "The decimal mark, where 1,234 could mean either."),
    "encoding": ("NAME", "The code page of files that are not Unicode (default: cp1252)."),
    "checks": ("stop|warn", "What to do about signs or sizes that cannot be right."),
}
_ROWS: dict[str, tuple[str | None, str]] = {
    "where": ("'l>=1u,temp=27'", "Keep only these rows: by size, temp, setup, bias or any column."),
}
_PANELS = {"Which rows": _ROWS, "What files leave out": _DEVICE, "How files are written": _FORMAT}
_TABLES = ("columns", "units", "bias", "compliance")


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading options to a command, which receives those given as the dict `data`.

    A parameter of the command's own, such as `device`, takes the place of the option of its name.
    """
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "data"]
    added = [
        _parameter(name, metavar, text, panel)
        for panel, options in _PANELS.items()
        for name, (metavar, text) in options.items()
        if name not in (parameter.name for parameter in own)
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        data = given(**{p.name: arguments.pop(p.name) for p in added})
        for name in data.keys() & _TABLES:
            data[name] = assignments(data[name], f"--{name}")
        if "sheets" in data:
            data["sheets"] = names(data["sheets"])
        command(**arguments, data=data)

    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
    return wrapper


def _parameter(name: str, metavar: str | None, text: str, panel: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
    annotation = Annotated[str | None, option] if metavar else Annotated[bool | None, option]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
