"""The report of a small-signal extraction."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesfet.report.figures import correlation_picture, picture
from bayesfet.report.page import Block, Section, Table, parameter_table, write_page
from bayesfet.report.sampling import sampling_section
from bayesfet.rf import plots
from bayesfet.rf.estimate import SmallSignalEstimate


def write_report(result: SmallSignalEstimate, path: Path) -> None:
    summary, record = result.summary, result.record
    shown = chosen_sweeps(result)
    first = next(iter(shown))
    own = result.intrinsic.iloc[result.rows_by_sweep()[first]]
    title = plots.title(result.measured()[first])
    shared = summary["parameter"][summary["level"] == "nominal"].tolist()
    elements: list[Block] = [
        parameter_table(plots.in_handy_units(rows), caption)
        for rows, caption in (
            (summary[summary["level"] != "error"], "The same at every bias, with 90 % intervals."),
            (own[summary.columns], f"At {title}. intrinsic.csv has every bias."),
        )
        if len(rows)
    ]
    errors = summary[summary["level"] == "error"].drop(columns="level")
    assumed: list[Block] = [record["notes"]] if record["notes"] else []
    assumed += [parameter_table(errors, "The errors of one S-parameter.")] if len(errors) else []
    if record["recipe"]["estimator"] == "joint":
        caption = "Priors, in SI units. A recipe changes them by these names."
        assumed.append(Table(pd.DataFrame(record["priors"]), caption))
    figure = plots.bias_figure(result)
    bias_caption = "Estimates at the active biases, with 90 % intervals shaded."
    sections = [
        Section("Elements", elements),
        Section("Measured and modelled", [plots.charts(result, *item) for item in shown.items()]),
        Section("Against bias", [] if figure is None else [picture(figure, bias_caption)]),
        Section("Correlations", _correlations(result, shared, own, first, title)),
        Section("Assumptions", assumed),
        sampling_section(result.tree, shared),
    ]
    headline = result.headline()
    write_page(path, "Small-signal circuit", headline, result.problems, result.warnings, sections)


def chosen_sweeps(result: SmallSignalEstimate) -> dict[int, str]:
    """The sweeps to draw, and why."""
    biases = result.biases
    gain = pd.Series([np.abs(sweep.s[:, 1, 0]).mean() for sweep in result.measured()])
    chosen = {int(gain.argmax()): "The sweep with the most gain" if len(gain) > 1 else "The sweep"}
    chosen.setdefault(int(biases["rms"].fillna(np.inf).argmax()), "The worst fit")
    for state, reason in (("pinched", "Cold, pinched off"), ("open", "Cold, open channel")):
        for place in np.flatnonzero(biases["state"] == state)[:1]:
            chosen.setdefault(int(place), reason)
    return chosen


def _correlations(
    result: SmallSignalEstimate, shared: list[str], own: pd.DataFrame, sweep: int, title: str
) -> list[Block]:
    posterior = result.tree["posterior"].dataset.isel(bias=sweep, missing_dims="ignore")
    elements = set(result.tree["estimate"].dataset["element"].values)
    names = shared + [name for name in own["parameter"][own["sd"] > 0] if name in elements]
    if len(names) < 2 or posterior.sizes["draw"] < 2:
        return []
    matrix = np.corrcoef([posterior[name].values.ravel() for name in names])
    caption = f"At {title}. Near ±1, the data fix a combination better than either element."
    return [correlation_picture(names, matrix, caption)]
