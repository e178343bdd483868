"""What stages and scaling rules add to a result."""

from dataclasses import replace

import pandas as pd

from bayesfet.extraction.dc.result import Result
from bayesfet.extraction.dc.stages.sequence import Staged


def with_scaling(result: Result, staged: Staged | None) -> Result:
    findings, tables, notes = list(result.findings), dict(result.tables), result.notes
    if advice := _advice(result):
        findings.append(advice)
    if result.model.scaling and result.wafer is None and _sizes(result) > 1:
        findings.append(
            "Departures from the scaling rules were not fitted, so the intervals at an unmeasured "
            "size take the rules as exact."
        )
    if staged:
        tables |= {"minisets": staged.minisets, "stages": staged.log}
        tables["staged_card"] = _beside_joint(result, staged)
        notes += tuple(staged.notes)
    return replace(result, findings=tuple(findings), tables=tables, notes=notes)


def _sizes(result: Result) -> int:
    return len(result.fit_errors[["w", "l"]].drop_duplicates())


def _advice(result: Result) -> str:
    """For the parameters that the sizes at hand could show, but the curves do not."""
    unseen = [
        n for n, why in result.diagnostics["left_fixed"].items() if not why.startswith("need")
    ]
    wanted: dict[str, list[str]] = {}
    for name in (*unseen, *result.diagnostics["not_pinned_down"]):
        if measurement := result.model[name].shown_by:
            wanted.setdefault(measurement, []).append(name)
    parts = [f"for {', '.join(names)}, {measurement}" for measurement, names in wanted.items()]
    return f"Measurements that would help: {'; '.join(parts)}." if parts else ""


def _beside_joint(result: Result, staged: Staged) -> pd.DataFrame:
    joint = result.summary[result.summary["level"] == "nominal"]
    table = joint[["parameter", "estimate", "sd", "unit"]].rename(columns={"estimate": "joint"})
    table.insert(1, "staged", table["parameter"].map(staged.card))
    return table.reset_index(drop=True)
