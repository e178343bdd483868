"""The report of a DC fit."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesfet.dc.report.curves import curve_pictures, residual_picture
from bayesfet.dc.report.scaling import scaling_sections
from bayesfet.dc.report.wafer import wafer_sections
from bayesfet.errors import shortened
from bayesfet.report.page import Block, Section, Table, parameter_table, write_page
from bayesfet.report.sampling import sampling_section
from bayesfet.results.estimate import Estimate

_MOST_FILES = 40


def write_report(result: Estimate, path: Path) -> None:
    """A result that was loaded from a folder has no measurements, so no curves are drawn."""
    summary = result.summary
    nominal = summary[summary["level"] == "nominal"]["parameter"].tolist()
    factors, varying = (result.wafer.factors, result.wafer.varying) if result.wafer else ((), ())
    spreads = [f"{name}_{factor.name}_sd" for factor in factors for name in varying]
    # Whoever refits a card first asks what has changed.
    is_refit, errors = "strong_before" in result.fit_errors, Section("Errors", _errors(result))
    sections = [
        *[replace(errors, title="Errors, before and after")] * is_refit,
        Section("Parameters", _parameters(result)),
        *(wafer_sections(result) if result.wafer else ()),
        *scaling_sections(result),
        Section("Curves", curve_pictures(result) if result.evidence else []),
        *[errors] * (not is_refit),
        sampling_section(result.posterior, [*spreads[:4], *nominal, *spreads[4:]]),
        Section("Data", _data(result)),
    ]
    title = f"{result.model.title} fit, {result.polarity.upper()}MOS"
    write_page(path, title, result.headline, result.problems, result.findings, sections)


def _parameters(result: Estimate) -> list[Block]:
    summary, model = result.summary, result.model
    fitted = summary[summary["level"] == "nominal"].drop(columns="level")
    fitted["prior"] = [str(result.priors[name]) for name in fitted["parameter"]]
    fitted["meaning"] = [model[name].meaning for name in fitted["parameter"]]
    table = parameter_table(fitted, "Marked parameters are not pinned down by the data.")
    loose = fitted[["parameter"]].isin(result.diagnostics["not_pinned_down"])
    fixed = summary[summary["level"] == "fixed"][["parameter", "estimate", "unit"]].to_numpy()
    listed = shortened(
        [f"{n} = {value:g}{'' if unit == '1' else ' ' + unit}" for n, value, unit in fixed]
    )
    return [
        Table(table.frame, table.caption if loose.any(axis=None) else "", loose),
        f"Fixed: {listed}.",
    ]


def _errors(result: Estimate) -> list[Block]:
    by_size = result.fit_errors.assign(w=lambda t: t["w"] * 1e6, l=lambda t: t["l"] * 1e6)
    names = {
        "w": "W (µm)",
        "l": "L (µm)",
        "temp": "T (°C)",
        "strong": "strong (%)",
        "weak": "weak (%)",
        "strong_before": "strong, before (%)",
        "weak_before": "weak, before (%)",
        "strong_own": "strong, with its departures (%)",
        "weak_own": "weak, with them (%)",
    }
    caption = (
        "RMS of ln(model / measured) for |Vds| > 10 mV. Strong inversion is above 1 µA × m W / L; "
        "weak runs from there down to 100 pA, or to ten times the noise floor."
    )
    blocks: list[Block] = [Table(by_size.rename(columns=names), caption)]
    if result.evidence:
        blocks.append(residual_picture(result))
    if coverage := result.diagnostics.get("held_out_coverage"):
        shares = pd.DataFrame(
            [{f"{name} (%)": f"{100 * share:.0f}" for name, share in coverage.items()}]
        )
        caption = (
            "Held-out coverage: the share of points inside their 90 % interval when their curve is "
            "left out of the fit, and out of the sizing of the intervals."
        )
        blocks.append(Table(shares, caption))
    sizes = result.summary[result.summary["level"] == "error"].drop(columns="level")
    caption = (
        "Error sizes. Noise is independent between points; model error is smooth along a curve."
    )
    return [*blocks, parameter_table(sizes, caption)]


def _data(result: Estimate) -> list[Block]:
    counts, names = result.diagnostics, [Path(name).name for name in result.inputs]
    more = f", and {len(names) - _MOST_FILES} more" if len(names) > _MOST_FILES else ""
    return [
        f"{counts['points']} points were fitted by {counts['method']} with seed "
        f"{result.recipe['seed']}; {counts['at_compliance']} were at compliance and left out.",
        *([list(result.notes)] if result.notes else []),
        f"Read from: {', '.join(names[:_MOST_FILES])}{more}.",
    ]
