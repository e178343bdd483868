"""A thin-film transistor, as an example of a model of one's own. See docs/own-model.md.

Above threshold the mobility grows as a power of the overdrive; below it the current falls
exponentially. The device has no bulk, so that terminal is ignored.
"""

import math

import pytensor.tensor as pt

from bayesfet import DeviceModel, Parameter

# Name, unit, meaning, default, and the width of the prior (of its logarithm if lower=0).
PARAMETERS = (
    Parameter("vto", "V", "threshold", 1.0, 5.0, mirrored=True),
    Parameter("kp", "A/V^2", "gain at an overdrive of 1 V", 1e-6, 4.0, lower=0),
    Parameter("swing", "V", "gate voltage per decade below threshold", 0.3, 1.2, lower=0),
    Parameter("alpha", "1", "exponent of the overdrive in saturation", 2.2, 0.3, lower=0),
    Parameter("lambda", "1/V", "length modulation", 0.01, 1.5, lower=0),
    Parameter("dl", "m", "length offset", 0.0, 5e-7, needs={"l": 2}),
)


def equations(p, bias):
    # Fold onto an n-channel device.
    v_gs = bias.sign * (bias.vg - bias.vs)
    v_gd = bias.sign * (bias.vg - bias.vd)
    v_t = bias.sign * p["vto"]

    # The overdrive at each end of the channel, kept above zero.
    knee = p["alpha"] * p["swing"] / math.log(10)
    source_end = knee * pt.softplus((v_gs - v_t) / knee) + 1e-12
    drain_end = knee * pt.softplus((v_gd - v_t) / knee) + 1e-12

    gain = p["kp"] / p["alpha"] * bias.m * bias.w / (bias.l + p["dl"])
    modulation = 1 + p["lambda"] * abs(v_gs - v_gd)
    channel = gain * modulation * (source_end ** p["alpha"] - drain_end ** p["alpha"])
    return {"id": bias.sign * channel}


MODEL = DeviceModel("tft", "Thin-film transistor", PARAMETERS, equations, varying=("vto", "kp"))
