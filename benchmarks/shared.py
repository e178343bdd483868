"""What the studies have in common."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

MEASURED = Path(os.environ.get("BAYESFET_MEASURED", "../shared/measured"))


def measured(pattern):
    """The public measurements that match a glob."""
    files = sorted(MEASURED.glob(pattern))
    if not files:
        sys.exit(f"No {pattern} in {MEASURED}. Set BAYESFET_MEASURED; see docs/benchmarks.md.")
    return files


def show(title, rows):
    table = pd.DataFrame(rows).to_string(index=False, float_format=lambda value: f"{value:.3g}")
    print(f"\n{title}\n{table}", flush=True)


def nominal(result):
    return result.summary[result.summary["level"] == "nominal"].set_index("parameter")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
