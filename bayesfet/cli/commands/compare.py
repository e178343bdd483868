from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import CardFile, Files, FitFolder, ModelFile, Seed, option
from bayesfet.errors import InputError


@with_data_options
def compare(
    first: FitFolder,
    second: Annotated[Path, typer.Argument(metavar="OTHER", help="Another, of the same data.")],
    files: Files,
    folds: Annotated[int, typer.Option(help="Parts of the curves, each left out in turn.")] = 4,
    held_out: Annotated[
        bool, typer.Option("--held-out", help="Neither result saw these files: do not fit again.")
    ] = False,
    out: Annotated[Path | None, option("CSV", "Write each curve's scores here.")] = None,
    seed: Seed = None,
    model: ModelFile = None,
    card: CardFile = None,
    *,
    data: dict[str, Any],
) -> None:
    """Say which of two fits predicts held-out curves better."""
    from bayesfet.dc import comparison
    from bayesfet.dc.result import differs, load
    from bayesfet.devices.registry import device_model
    from bayesfet.measurements.table import write_csv

    if out and out.exists() and not out.read_bytes().startswith(b"source,curve,w,l,temp,points,"):
        raise InputError("this file holds something else, so it is left alone", out)
    if seed is not None and seed < 0:
        raise InputError("the seed must not be negative")
    given = device_model(model) if model else None
    if card or model:
        others = [differs(load(folder), given, card) for folder in (first, second)]
        if all(others):
            raise InputError(f"neither result was fitted from {others[0]}")
    found = comparison.compare(
        first, second, files, folds=folds, held_out=held_out, seed=seed or 0, **data
    )
    print(found)
    if out:
        write_csv(found.curves, out)
        print(f"Wrote {out}")
