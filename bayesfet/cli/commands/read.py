from typing import Any

import typer

from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import Files, OutTable, RecipeFile


@with_data_options
def read(files: Files, out: OutTable, recipe: RecipeFile = None, *, data: dict[str, Any]) -> None:
    """Write any supported file as the tidy table."""
    from bayesfet import measurements
    from bayesfet.extraction.recipe_file import load_recipe

    stated = load_recipe(recipe).get("data", {}) if recipe else {}
    points = measurements.read(files, **{**stated, **data})
    print(points)
    points.to_csv(out)
    print(f"Wrote {out}")


def register(app: typer.Typer) -> None:
    app.command()(read)
