"""IHP's cards refitted with C-V and junctions: the table in docs/capacitance.md.

Every figure is from `predict`, so it is the card's own, without the bench.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfet as bf
from bayesfet.results.channels import NAMES, Channels
from benchmarks.recalibration import MEASURED, NMOS, PMOS, PSP

CASES = {
    "nmos": ("nmos_hv/*W10u0_L*300K*", "nmos_hv_cv", NMOS, ("343K", "c_d_g")),
    "pmos": ("pmos_lv_sizes/*W10u0_L*", "pmos_lv_cv", PMOS, ("Cgdsb2", "CJBSarea")),
}
"""The DC files, the folder of structures, the card, and the structures' files that are held out."""
_LENGTHS, _CLEAR = ("_L0u13_", "_L0u5_", "_L1u2_", "_L10u0_"), 1e-10


def errors(rows: pd.DataFrame) -> pd.DataFrame:
    """By kind, in percent: of capacitances the mean over curves, of currents the RMS."""
    channels = Channels(rows)
    points, both = channels.points, ["error_before", "error"]
    metered = points["terminals"] != ""
    curves = channels.errors[channels.errors["terminals"] != ""].groupby("kind")[both]
    parts = [curves.mean(), curves.max().rename(lambda kind: f"{kind}, worst")]
    for words, own in (("", ~metered), (" over 100 pA", points["measured"].abs() > _CLEAR)):
        squares = (points[own & ~metered].set_index("kind")[both] ** 2).groupby("kind").mean()
        parts.append(100 * np.sqrt(squares).rename(lambda kind, words=words: kind + words))
    return pd.concat(parts).dropna().round(2)


def _dc_files(pattern: str) -> list[Path]:
    files = sorted((MEASURED / "ihp").glob(pattern))
    return [file for file in files if any(length in file.name for length in _LENGTHS)]


def run(name: str) -> bf.Result:
    pattern, folder, card, held = CASES[name]
    dc, structures = _dc_files(pattern), sorted((MEASURED / "ihp" / folder).glob("*"))
    out = [file for file in structures if any(part in file.name for part in held)]
    card, start = f"{MEASURED}/ihp/cards/{card}", time.perf_counter()
    files = [*dc, *(file for file in structures if file not in out)]
    result = bf.describe(files, PSP, card=card).fit("map")
    print(f"{name}: {time.perf_counter() - start:.0f} s; id {result.diagnostics['fit_error']}")

    flagged = result.tables["structures"].query("flag != ''")["source"].str.split("/").str[-1]
    files = [*dc, *(file for file in structures if file.name not in set(flagged))]
    rows, given = result.predict(files), bf.check(files, PSP, card=card).predictions
    rows = rows.assign(**{f"{column}_before": given[f"{column}_model"] for column in NAMES})
    print(errors(rows).to_string())
    unseen = rows[rows["source"].str.endswith(tuple(file.name for file in out))]
    print("held out:", errors(unseen).to_string(), sep="\n")
    unseen = unseen.dropna(subset="c")
    inside = unseen["c"].between(unseen["c_lower"], unseen["c_upper"])
    shares = inside.groupby(unseen["c_high"] + " against " + unseen["c_low"]).mean().round(2)
    print(f"90 % intervals hold {100 * inside.mean():.0f} % of those: {shares.to_dict()}")
    return result


def alone(name: str) -> None:
    pattern, _, card, _ = CASES[name]
    result = bf.describe(_dc_files(pattern), PSP, card=f"{MEASURED}/ihp/cards/{card}").fit("map")
    print(f"{name}, DC alone: id {result.diagnostics['fit_error']}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[1:] or CASES:
        run(case)
        alone(case)
