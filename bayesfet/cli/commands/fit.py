import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import (
    Files,
    Method,
    OutFolder,
    RecipeFile,
    Report,
    Seed,
    assignments,
    finish,
)


def _option(metavar: str, text: str, panel: str = "The model") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


_ERRORS = (
    "banded (default: noise plus smooth model error), levels (the default for mm9), "
    "independent, absolute, relative, or from "
    "the scatter between dies: per-point, full."
)
_CONDUCTANCES = (
    "auto (default: fit gm, gds and gmb if they were measured), measured, ignore, or differenced: "
    "weigh the curves' slopes too."
)


@with_data_options
def fit(
    files: Files,
    out: OutFolder,
    model: Annotated[
        str | None, _option("ekv|mm9|FILE.py", "The device model (default: ekv).")
    ] = None,
    free: Annotated[
        str | None, _option("a,b", "What to fit (default: what the data identify).")
    ] = None,
    fix: Annotated[str | None, _option("a=1e-3,b=2", "Values to hold.")] = None,
    priors: Annotated[str | None, _option("physical|flat", "A recipe sets single ones.")] = None,
    card: Annotated[
        str | None, _option("FILE", "A card: the values held, and the priors' centres.")
    ] = None,
    prior_from: Annotated[
        str | None, _option("DIR", "An earlier result, as the prior for this lot.")
    ] = None,
    errors: Annotated[str | None, _option("NAME", _ERRORS)] = None,
    bandwidth: Annotated[
        int | None, _option("N", "Neighbours in banded errors (default: 3).")
    ] = None,
    conductances: Annotated[str | None, _option("NAME", _CONDUCTANCES)] = None,
    floor: Annotated[
        str | None, _option("AMPERES", "Treat currents below about this as noise.")
    ] = None,
    vary: Annotated[
        str | None, _option("a,b|none", "What differs from die to die.", "Wafers")
    ] = None,
    route: Annotated[
        str | None, _option("auto|exact|summary", "How dies enter NUTS.", "Wafers")
    ] = None,
    scheduler: Annotated[
        str | None, _option("ADDRESS", "Fit dies on this Dask cluster.", "Wafers")
    ] = None,
    method: Method = None,
    seed: Seed = None,
    recipe: RecipeFile = None,
    report: Report = True,
    *,
    data: dict[str, Any],
) -> None:
    """Fit a DC model: parameters with intervals, a SPICE card and a report."""
    from bayesfet.results.folder import check_destination

    check_destination(out)
    from bayesfet.dc.description import describe

    description = describe(
        files,
        model,
        recipe,
        free=free,
        fix=assignments(fix, "--fix"),
        priors=priors,
        card=card,
        prior_from=prior_from,
        errors=errors,
        bandwidth=bandwidth,
        conductances=conductances,
        floor=floor,
        vary=vary,
        route=route,
        scheduler=scheduler,
        method=method,
        seed=seed,
        **data,
    )
    run(description, out, report)


def run(description: Any, out: Path, report: bool) -> None:
    """Fit, print and save. An interrupted run of many dies resumes from its checkpoint."""
    from bayesfet.dc.exports.files import EXPORTS
    from bayesfet.dc.fitting.unit_fits import checkpoint_for
    from bayesfet.measurements.table import printable
    from bayesfet.results.folder import REPORT, check_destination

    # Said now, not once the fit has run.
    tables = ["summary.csv", *["dies.csv", "variation.csv"] * bool(description.variation)]
    check_destination(out, [*tables, *EXPORTS, *[REPORT] * report], description.data.hashes)
    print(description.data, flush=True)
    checkpoint = checkpoint_for(out)
    result = description.fit(checkpoint=checkpoint)
    for note in result.notes[len(description.data.notes) :]:
        print(f"Note: {printable(note)}")
    print("", *map(printable, str(result).split("\n")), sep="\n", flush=True)
    result.save(out, report)
    shutil.rmtree(checkpoint, ignore_errors=True)
    finish(out, result.problems)


def register(app: typer.Typer) -> None:
    app.command()(fit)
