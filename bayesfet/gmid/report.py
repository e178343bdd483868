"""The report of `gmid verify`, `gmid tune` and `gmid table`."""

from pathlib import Path

import pandas as pd

from bayesfet.gmid.curves import LABELS
from bayesfet.gmid.estimate import CLOSE_LOG_ODDS, HIGHLIGHT, GmidEstimate
from bayesfet.gmid.plots import four_plots
from bayesfet.gmid.tables import Tables
from bayesfet.report.figures import picture
from bayesfet.report.page import Block, Section, Table, parameter_table, write_page
from bayesfet.report.sampling import sampling_section

_KEY = (
    "Dots are measurements and lines the typical model. Light bands span the corners, and darker "
    "ones are the posterior's 90 % interval."
)


def write_report(result: GmidEstimate, path: Path) -> None:
    manifest = result.manifest
    findings = [*result.delay_verdict(), *(_sentence(line) for line in manifest["warnings"])]
    sections = [
        Section("Err(L)", _errors(result)),
        Section("Plots", _plots(result.tables)),
        Section("Parameters", _parameters(result)),
        Section("Steps", _steps(result)),
        Section("Ring oscillator", _ring(result)),
        Section("Sorting table", _sorting(result.sorting)),
    ]
    if len(result.summary):
        sections.append(sampling_section(result.tree, list(result.summary["parameter"])))
    sections.append(Section("Inputs", _inputs(result)))
    title = "gm/ID tuning" if result.was_tuned else "gm/ID verification"
    write_page(path, title, " ".join(result.verdicts()), result.problems, findings, sections)


def write_tables_report(tables: Tables, path: Path) -> None:
    headline = f"Tables for {tables.frame['l'].nunique()} length(s)."
    notes = [_sentence(note) for note in tables.notes]
    write_page(path, "gm/ID tables", headline, [], notes, [Section("Plots", _plots(tables))])


def _sentence(note: str) -> str:
    # A line that starts with a name or a symbol keeps its case.
    plain = note.split()[0] in ("the", "for", "not", "only", "skipped", "noise", "some")
    return (note[0].upper() + note[1:] if plain else note).removesuffix(".") + "."


def _errors(result: GmidEstimate) -> list[Block]:
    blocks: list[Block] = [
        "Err(L) is the mean distance of silicon from the band of corners, over gm/ID, in percent. "
        f"Cells over {HIGHLIGHT:g} % are marked. In brackets: the distance from the typical corner."
    ]
    captions = {"before": "The original card.", "after": "The tuned card."}
    for when in ("before", "after")[: 1 + result.was_tuned]:
        errors, distances = result.table_one(when), result.table_one(f"distance_{when}")
        cells = errors.map("{:.1f}".format) + distances.map(" ({:.1f})".format)
        cells = cells.where(errors.notna(), "").rename(index="{}MOS".format, level="type")
        marks = (errors > HIGHLIGHT).reset_index(drop=True)
        mean = result.errors[when].mean()
        blocks.append(Table(cells.reset_index(), f"{captions[when]} Mean: {mean:.1f} %.", marks))
    return blocks


def _plots(tables: Tables) -> list[Block]:
    return [
        picture(four_plots(tables.frame, kind), f"{kind}MOS. {_KEY}")
        for kind in tables.frame["type"].unique()
    ]


def _parameters(result: GmidEstimate) -> list[Block]:
    if result.summary.empty:
        return []
    final = result.steps.groupby("type").last()["changes"]
    devices = result.manifest["devices"]
    caption = "Values in the typical corner, in the bin of the shortest device."
    return [
        "These changes are made to every bin and corner:",
        [f"{devices[kind]}: {changes or 'none'}" for kind, changes in final.items()],
        parameter_table(result.summary.drop(columns="level"), caption),
    ]


def _steps(result: GmidEstimate) -> list[Block]:
    if result.steps.empty:
        return []
    error = "mean Err(L), %"
    steps = result.steps.round({"error": 2}).rename(columns={"error": error})
    blocks: list[Block] = [Table(steps, "The state of the card after each step.")]
    if len(result.runners_up):
        rivals = result.runners_up.drop(columns="parameters").round({"error": 2, "log_odds": 1})
        close = pd.DataFrame({"log odds": rivals["log_odds"] > CLOSE_LOG_ODDS})
        caption = (
            f"Runners-up, with their log odds against the choice. Those above "
            f"{CLOSE_LOG_ODDS:g} are marked: the data hardly tell them from it."
        )
        named = rivals.rename(columns={"error": error, "log_odds": "log odds"})
        blocks.append(Table(named, caption, close))
    return blocks


def _ring(result: GmidEstimate) -> list[Block]:
    rows = []
    for (kind, step), ring in result.ring.groupby(["type", "step"], sort=False):
        cells = {
            f"{l * 1e6:g} µm": f"{change:+.2f} %" if kind else f"{delay * 1e12:.4g} ps"
            for l, delay, change in ring[["l", "delay", "change"]].itertuples(index=False)
        }
        rows.append({"after": f"{kind}MOS: {step}" if kind else "original card", **cells})
    caption = (
        f"The stage delay of an unloaded 11-stage ring at {result.manifest['vdd']:g} V in the "
        "typical corner, and its total change after each step."
    )
    return [Table(pd.DataFrame(rows), caption)] if rows else []


def _sorting(sorting: pd.DataFrame) -> list[Block]:
    if sorting.empty:
        return []
    # A parameter with two forms is listed by the last, the added one.
    once = sorting.drop_duplicates(["type", "parameter"], keep="last")
    groups = once.groupby(["group", "type"])["parameter"].agg(", ".join).unstack(fill_value="")
    groups = groups.rename(columns=lambda kind: f"{kind}MOS").reset_index(names="moves")
    caption = (
        "Parameters by the metrics that they move, from simulated sensitivities (sorting.csv). "
        "Generic ones move all metrics or set digital behaviour, and are left alone."
    )
    return [Table(groups, caption)]


def _inputs(result: GmidEstimate) -> list[Block]:
    cells = result.comparison
    ranges = pd.DataFrame({
        "type": cells["type"],
        "W/L (µm)": [f"{w * 1e6:g}/{l * 1e6:g}" for w, l in cells[["w", "l"]].to_numpy()],
        "metric": cells["metric"].map(LABELS),
        "|Vds| (V)": cells["vds"],
        "devices": cells["devices"],
        "gm/ID from": cells["gm_id_min"].round(1),
        "to": cells["gm_id_max"].round(1),
        "noise, %": cells["noise"].round(1),
    })  # fmt: skip
    corners = f"Corners: {', '.join(result.manifest['corners'])}; the first is the typical one."
    notes = [corners, *(_sentence(note) for note in result.manifest["notes"])]
    return [notes, Table(ranges, "What each cell of Err(L) rests on.")]
