"""Stores a small result of each kind, from simulated data, in today's format version.

python tests/stored/make.py

An archive that exists is never replaced: it stands for what users have on their disks.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import bayesfet
from bayesfet.cli.app import main
from bayesfet.extraction.folder import FORMAT_VERSION

SHORT = "[sampling]\nchains = 2\ndraws = 40\nretries = 0\n"
RECIPES = {
    "device": 'free = ["vto", "kp", "gamma", "theta"]\nvary = "none"\n[fix]\ncox = "4m"\n'
    '[priors]\nvto = "normal(0.5, 0.2)"\ngamma = "uniform(0.1, 1)"\n',
    "wafer": 'method = "map"\nvary = ["vto", "kp"]\n[spreads]\nvto = 0.02\n'
    '[[limits]]\nparameter = "vto"\nupper = 0.68\n',
    "mm9": Path("models/mm9.toml").read_text(),
    "rf": Path("models/rf.toml").read_text(),
    "gmid": 'method = "map"\ndevice = "nch"\nmax_parameters = 1\n',
}
CORNERS = [f"--corner={name}=models/generic180.lib" for name in ("tt", "ss", "ff")]
FEW = "--free=vtor,betsq,the1r,the3r,kor,mor,slvto"
COMMANDS = {
    "device": ["fit", "data/simulated_bsim_wafer.csv"],
    "wafer": ["fit", "data/simulated_ekv_lot.csv"],
    "mm9": ["fit", "data/simulated_mm9_array.csv", "--model=mm9", "--method=map", FEW],
    "rf": ["rf", "data/rf", "--method=map"],
    "gmid": ["gmid", "tune", "data/gmid/simulated_180nm.csv", *CORNERS],
}
BIASES = "wafer,die,w,l,temp,vg,vd\n1,3,2e-5,2e-6,27,0.5,1\n9,9,2e-5,2e-6,27,1.5,1\n"


def run(*arguments):
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        # Chains this short do not converge, which is status 3.
        if stop.code not in (0, 3):
            raise


if __name__ == "__main__":
    archive = Path(__file__).with_name(f"format{FORMAT_VERSION}.tar.xz")
    if archive.exists():
        sys.exit(f"{archive} exists")
    with tempfile.TemporaryDirectory() as scratch:
        (biases := Path(scratch, "biases.csv")).write_text(BIASES)
        for name, command in COMMANDS.items():
            recipe, out = Path(scratch, f"{name}.toml"), Path(scratch, name)
            recipe.write_text(f"{RECIPES[name]}\n{SHORT}")
            run(*command, "--recipe", recipe, "--no-report", "--out", out)
            if command[0] == "fit":
                run("predict", out, biases, "--out", out.with_suffix(".csv"))
        # The pygmid tables alone would take megabytes.
        bayesfet.load(out).save(out, report=False, mat=False)
        shutil.make_archive(str(archive).removesuffix(".tar.xz"), "xztar", scratch)
