from pathlib import Path
from typing import Annotated

import typer

from bayesfet.cli.options import FitFolder, ModelFile, assignments, finish, option


def export(
    folder: FitFolder,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")],
    sigma: Annotated[float, typer.Option(help="How far out the corners lie.")] = 3.0,
    figure: Annotated[str, option("NAME", "What they are for: id, gm, ... or a parameter.")] = "id",
    at: Annotated[
        str | None, option("vg=1,l=1u", "Its bias, size and temp (default: saturation).")
    ] = None,
    extraction: Annotated[bool, typer.Option(help="Count the fit's own uncertainty too.")] = True,
    name: Annotated[
        str | None, typer.Option(help="Of the device (default: ekv_nmos, ...).")
    ] = None,
    model: ModelFile = None,
) -> None:
    """Write a result's cards and statistical libraries again, with corners of your choice."""
    from bayesfet.dc.result import load

    result = load(folder, model)
    corners = result.export(out, sigma, figure, assignments(at, "--at"), extraction, name)
    print(corners.set_index("corner").T.to_string(float_format=lambda value: f"{value:.5g}"))
    finish(out, result.problems)
