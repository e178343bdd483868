from typing import Annotated, Any

from bayesfet.cli import options
from bayesfet.cli.data_options import with_data_options
from bayesfet.cli.options import CARD, MODELS, Files, OutFolder, RecipeFile, Report, option


@with_data_options
def check(
    files: Files,
    out: OutFolder,
    model: Annotated[str | None, option(MODELS, "The device model (default: ekv).")] = None,
    card: Annotated[str | None, option(CARD, "The card (default: the model's defaults).")] = None,
    fix: Annotated[str | None, option("a=1e-3,b=2", "Values that replace the card's.")] = None,
    recipe: RecipeFile = None,
    report: Report = True,
    *,
    data: dict[str, Any],
) -> None:
    """Lay a card over measurements, or evaluate it at some biases. Nothing is fitted."""
    from bayesfet import check as checked

    found = checked(files, model, recipe, card=card, fix=options.assignments(fix, "--fix"), **data)
    print(found, flush=True)
    found.save(out, report)
    options.finish(out, found.problems)
