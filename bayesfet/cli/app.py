"""The `bayesfet` command and its exit statuses."""

import gc
import importlib
import io
import pkgutil
import signal
import sys
from typing import Annotated

import typer

from bayesfet.cli import commands
from bayesfet.cli.repeats import Command
from bayesfet.errors import InputError
from bayesfet.version import __version__

BAD_INPUT = 2


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesfet {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def overview(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, help="Show the version.")
        ] = False,
    ) -> None:
        """SPICE model parameters from transistor measurements, with error bars.

        Exit status: 0 done; 2 bad input; 3 results written, but not converged. A poor card gives 0.
        """

    for module in pkgutil.iter_modules(commands.__path__):
        found = getattr(importlib.import_module(f"{commands.__name__}.{module.name}"), module.name)
        if isinstance(found, typer.Typer):
            app.add_typer(found, name=module.name)
        else:
            app.command(cls=Command)(found)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Labels and units may hold letters that the terminal's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build()(arguments, prog_name="bayesfet")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def run() -> None:
    """The console command. Collecting garbage while large libraries load, and again while the
    interpreter shuts down, would take a fifth of a short run."""
    gc.set_threshold(300_000, 20, 20)
    # What a batch queue sends becomes an exception, as Ctrl-C does, so that files are cleared up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        main()
    finally:
        gc.freeze()
