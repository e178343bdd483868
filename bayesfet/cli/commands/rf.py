from pathlib import Path
from typing import Annotated

import typer

from bayesfet.cli import options
from bayesfet.cli.options import Files, Method, OutFolder, RecipeFile, Report, Seed


def rf(
    files: Files,
    out: OutFolder,
    method: Method = None,
    seed: Seed = None,
    recipe: RecipeFile = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="joint|two-step|direct",
            help="The joint posterior (default), Andersson's estimator or Dambrine's method.",
        ),
    ] = None,
    fix: Annotated[
        str | None, typer.Option(metavar="rg=0.8,lg=33p", help="Elements that are known.")
    ] = None,
    errors: Annotated[
        str | None,
        typer.Option(
            metavar="correlated|independent", help="Along frequency (default: correlated)."
        ),
    ] = None,
    leakage: Annotated[
        str | None,
        typer.Option(metavar="auto|on|off", help="Gate leakage (default: where the data show it)."),
    ] = None,
    pattern: Annotated[
        str | None, typer.Option(help="Where file names give the bias, as in 'fet_{vg}_{vd}'.")
    ] = None,
    open_dummy: Annotated[
        Path | None, typer.Option("--open", metavar="FILE", help="De-embed this open dummy.")
    ] = None,
    short: Annotated[
        Path | None, typer.Option(metavar="FILE", help="And this short dummy.")
    ] = None,
    swap_ports: Annotated[bool, typer.Option("--swap-ports", help="Port 2 is the gate.")] = False,
    report: Report = True,
) -> None:
    """Extract a FET's small-signal circuit from S-parameters (Touchstone, MDIF or MDM)."""
    from bayesfet.results.folder import check_destination

    check_destination(out)
    from bayesfet.rf.problem import SmallSignal

    problem = SmallSignal(
        files,
        recipe=recipe,
        method=method,
        seed=seed,
        estimator=estimator,
        fix=options.assignments(fix, "--fix"),
        errors=errors,
        leakage=leakage,
        pattern=pattern,
        open=open_dummy,
        short=short,
        swap_ports=swap_ports or None,
    )
    print(problem.overview(), flush=True)
    result = problem.fit()
    for note in result.record["notes"][len(problem.data.notes) :]:
        print(f"Note: {note}")
    print(result, flush=True)
    result.save(out, report)
    options.finish(out, result.problems)


def register(app: typer.Typer) -> None:
    app.command()(rf)
