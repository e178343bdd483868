"""What the verdict says of the parameters that were not fitted."""

import re

from bayesfet.dc.problem import Problem
from bayesfet.devices.avalanche import shows_avalanche
from bayesfet.errors import shortened

_MOST_NAMED = 20


def held_findings(problem: Problem) -> list[str]:
    return [*_left_fixed(problem.left_fixed), *_not_named(problem), *_substrate(problem)]


def _left_fixed(reasons: dict[str, str]) -> list[str]:
    """By name if they are few. Of a large model's, the count for each kind of reason."""
    brief, groups = len(reasons) > _MOST_NAMED, dict[str, list[str]]()
    for name, reason in reasons.items():
        kind = re.sub(r"need \d+ or more", "need more", reason) if brief else reason
        groups.setdefault(kind, []).append(name)
    parts = [
        f"{len(names) if brief else ', '.join(names)} ({why})" for why, names in groups.items()
    ]
    where = " The report and result.json name them." * brief
    return [f"Left fixed: {'; '.join(parts)}.{where}"] if parts else []


def unnamed(problem: Problem) -> list[str]:
    """What the automatic choice might have fitted, had `free` not replaced it."""
    recipe, taken = problem.recipe, {*problem.space.names, *problem.recipe.fix}
    offered = [p.name for p in problem.model.parameters if p.automatic and p.spread is not None]
    usual = recipe.candidates or offered
    return [] if recipe.free is None else [name for name in usual if name not in taken]


def _not_named(problem: Problem) -> list[str]:
    names = unnamed(problem)
    return [f"Left fixed, since --free does not name them: {shortened(names)}."] if names else []


def _substrate(problem: Problem) -> list[str]:
    if any(part.quantity.side_effect for part in problem.observed):
        return []
    if not shows_avalanche(problem.table):
        return []
    names = [p.name for p in problem.model.parameters if "ib" in p.needs and not p.automatic]
    how = f" --free +{','.join(names[:2])} fits it." * bool(names)
    how = " --channels ib fits it." if problem.recipe.candidates else how
    peak = problem.table["ib"].abs().max()
    return [f"The files hold a substrate current of up to {peak:.3g} A, which is not fitted.{how}"]
