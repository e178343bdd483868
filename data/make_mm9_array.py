"""Makes simulated_mm9_array.csv.

python data/make_mm9_array.py
"""

from pathlib import Path

from bayesfet.simulation_mm9 import DEPARTURES, arrays

if __name__ == "__main__":
    table = arrays(departures=DEPARTURES, points=21)
    # As in a laboratory, only a few sizes go on the hot and cold chuck.
    everywhere = table["device"].str.endswith((" 10/10", " 10/1", " 1.2/10"))
    table = table[everywhere | (table["temp"] == 25)]
    kept = table[["w", "l", "temp", "vg", "vd", "vb", "id", "ib"]]
    kept.to_csv(
        Path(__file__).with_name("simulated_mm9_array.csv"), index=False, float_format="%.5g"
    )
