"""What the studies have in common."""

import os
import subprocess
import sys
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Run:
    wall: float
    cpu: float
    gigabytes: float
    output: str


def timed_process(*arguments, **environment):
    """Run Python with these arguments. A small launcher keeps our own memory out of its peak."""
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "status = subprocess.run(sys.argv[1:]).returncode; wall = time.perf_counter() - start;"
        "use = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print('\\n', wall, use.ru_utime + use.ru_stime, use.ru_maxrss); sys.exit(status)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{arguments} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    wall, cpu, peak = map(float, figures.split())
    return Run(wall, cpu, peak / (1e9 if sys.platform == "darwin" else 1e6), output)
