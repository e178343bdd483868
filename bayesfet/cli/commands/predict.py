import warnings
from typing import Any

from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import (
    CardFile,
    Files,
    FitFolder,
    ModelFile,
    OutTable,
    RecipeFile,
    data_table,
    finish,
    require_unread,
)


@with_data_options
def predict(
    folder: FitFolder,
    files: Files,
    out: OutTable,
    recipe: RecipeFile = None,
    model: ModelFile = None,
    card: CardFile = None,
    *,
    data: dict[str, Any],
) -> None:
    """Add the card's current, and the 90 % interval for a new measurement, to a table of biases."""
    from bayesfet.dc.result import load
    from bayesfet.dc.targets import Extrapolation, beyond_the_fit, read_targets
    from bayesfet.dc.unsolved import Unsolved, unsolved
    from bayesfet.measurements.table import write_csv

    result = load(folder, model, card)
    points = read_targets(result, files, {**data_table(recipe), **data})
    require_unread(out, [*points.hashes, *files])
    print(points)
    with warnings.catch_warnings(action="ignore", category=Extrapolation):
        warnings.simplefilter("ignore", Unsolved)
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
    said = unsolved(table["id_model"].to_numpy(), table)
    finish(out, [said] if said else [])
