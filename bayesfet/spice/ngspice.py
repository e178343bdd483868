"""Running ngspice in batch mode, in a scratch folder, with a time limit."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bayesfet.errors import InputError

TIME_LIMIT = 120.0
HOW_TO_INSTALL = (
    "ngspice was not found. Install it (Debian and Ubuntu: `sudo apt-get install ngspice`; "
    "macOS: `brew install ngspice`; conda: `conda install -c conda-forge ngspice`), "
    "or set BAYESFET_NGSPICE to its path."
)

type Vectors = dict[str, np.ndarray]
"""The results of one analysis by ngspice's lower-case names: `v(out)`, `i(vd)`, `@m1[gm]`."""

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.+-]*")
_CONTROL = re.compile(r"^\s*(\.control|\*#|\*ng_script)", re.IGNORECASE | re.MULTILINE)
_PARAMETER = re.compile(r"[vi]\((@.*)\)")
_TROUBLE = re.compile(
    r"error|fatal|undefined|unknown|can't find|could not|not available|too small|no such",
    re.IGNORECASE,
)
_CHATTER = re.compile(r"interrupted due to|fatal error in ngspice|no such parameter on this device")


class SimulatorError(InputError):
    """ngspice is missing, ran out of time or refused the circuit. `log` is all that it printed."""

    def __init__(self, cause: str, log: str = ""):
        super().__init__(cause)
        self.log = log


def executable() -> str:
    """The path of ngspice: BAYESFET_NGSPICE if that is set, else the one on the PATH."""
    found = shutil.which(os.environ.get("BAYESFET_NGSPICE") or "ngspice")
    if found is None:
        raise SimulatorError(HOW_TO_INSTALL)
    return os.path.abspath(found)


def checked_name(name: str, kind: str = "name") -> str:
    """A user's name, if it is one SPICE word and so cannot add to a netlist."""
    if not _NAME.fullmatch(name):
        raise InputError(f"the {kind} {name!r} may hold only letters, digits and _ . + -")
    return name


def run(
    circuit: str,
    analyses: Sequence[str],
    *,
    files: Mapping[str, str] | None = None,
    time_limit: float = TIME_LIMIT,
) -> list[Vectors]:
    """Load `circuit` once and run each analysis on it; any failure raises `SimulatorError`.

    `circuit` is a netlist with no title, `.control` block or `.end`. An analysis is control lines
    that end in one simulation, such as `"alter vd 0.9\\ndc vg 0 1.8 0.05"`. `files` are written
    beside the netlist, for `.include`. Vectors have shape (points,), and are complex for `ac`.
    """
    results, log = attempt(circuit, analyses, files=files, time_limit=time_limit)
    done = [vectors for vectors in results if vectors is not None]
    if len(done) < len(results):
        raise SimulatorError(f"ngspice stopped: {cause_of(log)}", log)
    return done


def attempt(
    circuit: str,
    analyses: Sequence[str],
    *,
    files: Mapping[str, str] | None = None,
    time_limit: float = TIME_LIMIT,
) -> tuple[list[Vectors | None], str]:
    """As `run`, but a failed analysis gives None. Also returns all that ngspice printed."""
    if any(_CONTROL.search(text) for text in (circuit, *(files or {}).values())):
        raise InputError("a circuit may not hold control lines (.control or *#)")
    control = [
        f"{analysis}\nif $sim_status = 0\nwrite {number}.raw\nend\ndestroy all"
        for number, analysis in enumerate(analyses)
    ]
    deck = "\n".join(["bayesfet", circuit, ".control", *control, "quit", ".endc", ".end", ""])
    with tempfile.TemporaryDirectory(prefix="bayesfet-") as scratch:
        folder = Path(scratch)
        for name, text in (files or {}).items():
            (folder / checked_name(name, "file name")).write_text(text, encoding="utf-8")
        (folder / "deck.cir").write_text(deck, encoding="utf-8")
        # This start-up file hides the user's own, so that results do not depend on it.
        (folder / ".spiceinit").write_text("set num_threads=1\nset filetype=binary\n")
        log = _execute(folder, time_limit)
        return [_read_raw(folder / f"{number}.raw") for number in range(len(analyses))], log


def cause_of(log: str) -> str:
    """The first lines of a log that say what went wrong, as one line."""
    lines = [" ".join(line.split()) for line in log.splitlines() if line.strip()]
    causes = []
    for number, line in enumerate(lines):
        if line.startswith("Error on line") and line.endswith(":"):
            # The line number counts the scratch netlist; the quoted line says more.
            causes += lines[number + 1 : number + 3]
        elif "singular matrix" in line:
            causes.append(line[line.index("singular matrix") :])
        elif _TROUBLE.search(line) and not _CHATTER.search(line):
            causes.append(line)
    shown = list(dict.fromkeys(causes or lines[-2:] or ["it printed nothing"]))[:4]
    return "; ".join(line[:160] for line in shown)


def _execute(folder: Path, time_limit: float) -> str:
    environment = {**os.environ, "HOME": str(folder), "OMP_NUM_THREADS": "1", "LC_ALL": "C"}
    for name in ("SPICE_USERINIT_DIR", "SPICE_ASCIIRAWFILE"):
        environment.pop(name, None)
    try:
        done = subprocess.run(
            [executable(), "-b", "deck.cir"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=time_limit,
        )
    except subprocess.TimeoutExpired:
        raise SimulatorError(f"ngspice did not finish within {time_limit:g} s") from None
    crash = f"\nError: ended by signal {-done.returncode}" if done.returncode < 0 else ""
    if done.returncode > 0 and not (done.stdout + done.stderr).strip():
        raise SimulatorError(
            f"{executable()} printed nothing, and ended with status {done.returncode}"
        )
    return (done.stdout + done.stderr).decode(errors="replace") + crash


def _read_raw(path: Path) -> Vectors | None:
    if not path.exists():
        return None
    head, _, body = path.read_bytes().partition(b"Binary:\n")
    fields, _, variables = head.decode(errors="replace").partition("\nVariables:\n")
    header = dict(line.partition(": ")[::2] for line in fields.splitlines())
    names = [line.split()[1].lower() for line in variables.splitlines()]
    dtype = np.dtype(complex if "complex" in header.get("Flags", "") else float)
    points = int(header.get("No. Points", 0))
    if header.get("Plotname") == "constants" or not 0 < len(body) == (
        points * len(names) * dtype.itemsize
    ):
        return None
    columns = np.frombuffer(body, dtype).reshape(points, len(names)).T.copy()
    # ngspice wraps a device's currents and voltages, as in i(@m1[id]), but not its conductances.
    bare = [match[1] if (match := _PARAMETER.fullmatch(name)) else name for name in names]
    return dict(zip(bare, columns, strict=True))
