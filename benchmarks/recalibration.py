"""IHP's PSP cards refitted to IHP's measurements: the table in docs/recalibration.md."""

import os
import time
import warnings
from pathlib import Path

import bayesfet as bf
from bayesfet.statistics.fit_errors import fit_errors
from bayesfet.statistics.observations import Observations

MEASURED = Path(os.environ.get("BAYESFET_MEASURED", "../shared/measured"))
PSP = Path(__file__).parents[1] / ".venv/models/psp103/psp103.va"
NMOS, PMOS = "cornerMOShv.lib:mos_tt@sg13_hv_nmos", "cornerMOSlv.lib:mos_tt@sg13_lv_pmos"
CASES = (
    ("nmos_hv/*W10u0_L10u0*300K*", NMOS, ()),
    ("nmos_hv/*W10u0_L10u0*300K*", None, ()),
    ("nmos_hv/*W10u0_L0u5*300K*", NMOS, ()),
    ("pmos_lv_sizes/*W10u0_L0u13*", PMOS, ()),
    ("pmos_lv_sizes/*W10u0_L0u13*", None, ()),
    ("nmos_hv/*~W*300K*", NMOS, ("W02u0_L1u2", "W05u0_L5u0", "W0u6_L10u0")),
    ("pmos_lv_sizes/*", PMOS, ("W02u0_L2u0", "W05u0_L5u0", "W0u6_L0u18")),
    ("nmos_hv/*~W*", NMOS, ("343K",)),
)
"""The files, the card, and the sizes or the temperature that are left out."""


def main() -> None:
    warnings.simplefilter("ignore")
    for pattern, name, sizes in CASES:
        files = sorted((MEASURED / "ihp").glob(pattern))
        left_out = [file for file in files if any(size in file.name for size in sizes)]
        card, start = name and f"{MEASURED}/ihp/cards/{name}", time.perf_counter()
        result = bf.describe([f for f in files if f not in left_out], PSP, card=card).fit("laplace")
        seconds = time.perf_counter() - start
        rows = result.predict(left_out or files).query("not compliance").reset_index(drop=True)
        currents = Observations.from_table(rows)
        given = bf.check(rows.filter(regex="^(?!.*_(model|lower|upper|die)$)"), PSP, card=card)
        (old, before), (new, after) = (
            fit_errors(currents, table["id_model"].to_numpy()[currents.rows])
            for table in (given.predictions, rows)
        )
        worst = (new / old)[list(after)].max(axis=None)
        held = rows["id"].between(rows["id_lower"], rows["id_upper"]).mean()
        errors = ", ".join(f"{key} {before[key]:.3g} to {after[key]:.3g} %" for key in after)
        said = f"at worst {worst:.2f} times the card's; {100 * held:.0f} % held; {seconds:.0f} s"
        print(f"{pattern}, {name}: {errors}; {said}", flush=True)


if __name__ == "__main__":
    main()
