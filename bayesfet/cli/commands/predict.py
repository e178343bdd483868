import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import Files, ModelFile, OutTable, RecipeFile
from bayesfet.errors import InputError


@with_data_options
def predict(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result of 'bayesfet fit'.")],
    files: Files,
    out: OutTable,
    recipe: RecipeFile = None,
    model: ModelFile = None,
    *,
    data: dict[str, Any],
) -> None:
    """Add the card's current, and the 90 % interval for a new measurement, to a table of biases."""
    from bayesfet.dc.result import load
    from bayesfet.dc.targets import Extrapolation, beyond_the_fit, read_targets
    from bayesfet.measurements.recipe_file import load_recipe
    from bayesfet.measurements.table import write_csv

    result = load(folder, model)
    stated = load_recipe(recipe).get("data", {}) if recipe else {}
    points = read_targets(result, files, {**stated, **data})
    if out.exists() and any(
        Path(name).exists() and out.samefile(name) for name in [*points.hashes, *files]
    ):
        raise InputError("this file was read, so it is left alone. Choose another name", out)
    print(points)
    with warnings.catch_warnings(action="ignore", category=Extrapolation):
        table = result.predict(points)
    write_csv(table, out)
    measured = table.dropna(subset="id")
    if len(measured):
        inside = measured["id"].between(measured["id_lower"], measured["id_upper"]).mean()
        print(f"{100 * inside:.1f} % of the measured currents lie in their 90 % interval")
    if said := beyond_the_fit(result, table):
        print(f"Warning: {said}")
    if result.problems:
        print("Warning: the fit had not converged, so these predictions are not to be trusted")
    print(f"Wrote {out}")


def register(app: typer.Typer) -> None:
    app.command()(predict)
