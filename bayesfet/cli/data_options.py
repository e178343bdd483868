"""Options that say what measurement files leave out."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bayesfet.cli.options import assignments, given

_OPTIONS = {
    "w": ("METRES", "Drawn width, such as 10u."),
    "l": ("METRES", "Drawn length, such as 0.5u."),
    "m": ("N", "Devices in parallel."),
    "temp": ("CELSIUS", "Temperature."),
    "type": ("n|p", "Polarity."),
    "columns": ("vg=V1,id=I2", "Which column holds which quantity."),
}


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading options to a command, which receives those given as the dict `data`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        data = given(**{name: arguments.pop(name) for name in _OPTIONS})
        if "columns" in data:
            data["columns"] = assignments(data["columns"], "--columns")
        command(**arguments, data=data)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "data"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                str | None,
                typer.Option(
                    f"--{name}", metavar=metavar, help=text, rich_help_panel="What files leave out"
                ),
            ],
        )
        for name, (metavar, text) in _OPTIONS.items()
    ]
    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
    return wrapper
