"""Times VerilogAE on the job that `compact_speed` wrote. It runs under Python 3.11 at the latest.

python3.11 -m venv /tmp/vae && /tmp/vae/bin/pip install verilogae==1.0.0 numpy==1.26.4
VERILOGAE_PYTHON=/tmp/vae/bin/python python -m benchmarks.compact_speed
"""

import json
import shutil
import sys
import timeit
from pathlib import Path

import numpy as np
import verilogae

job_file = Path(sys.argv[1])
job = json.loads(job_file.read_text())
source = Path(job["source"])
folder = shutil.copytree(source.parent, job_file.with_name("marked"))
# VerilogAE compiles only the variables that are marked.
body = folder / "PSP103_module.include"
text = body.read_text(errors="replace").replace(
    "electrical G;", "electrical G; (*retrieve*) real drain;", 1
)
body.write_text(
    text.replace("I(GP, BP)    <+  CHNL_TYPE * MULT_i * Igb;", "drain = Ids + Iimpact;", 1)
)
model = verilogae.load(str(folder / source.name))
function = model.functions["drain"]

values = {
    name: job["values"].get(name, model.modelcard[name].default) for name in function.parameters
}
values = {name: type(model.modelcard[name].default)(value) for name, value in values.items()}
potentials = {
    name: np.array(job[f"v{name[0].lower()}"]) for name in ("GP", "DI", "SI", "BP", "BS", "BD")
}
branches = {f"br_{a}{b}": potentials[a] - potentials[b] for a in potentials for b in potentials}
voltages = {name: branches[name] for name in function.voltages}


def currents():
    return function.eval(temperature=300.15, voltages=voltages, **values)


seconds = min(timeit.repeat(currents, number=3, repeat=15)) / 3
print(json.dumps({"seconds": seconds, "id": currents().tolist()}))
