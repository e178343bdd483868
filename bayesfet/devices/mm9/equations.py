"""Philips MOS Model 9, level 903: the DC currents of a miniset, and the model that scales it."""

from collections.abc import Mapping
from pathlib import Path

import pytensor.tensor as pt

from bayesfet.devices.mm9.parameters import DEPARTURES, MAXISET, MINISET, ROUNDING
from bayesfet.devices.mm9.priors import adapt, adapt_miniset
from bayesfet.devices.mm9.scaling import CLIPS, K_OVER_Q, ZERO_CELSIUS, clipped, hyp1, scaled
from bayesfet.devices.model import Bias, DeviceModel, Scaling, Tensor


def hyp2(x: Tensor, a: Tensor, eps: float) -> Tensor:
    """A smooth min(x, a)."""
    return x - hyp1(x - a, eps)


def hyp4(x: Tensor, a: Tensor, eps: float) -> Tensor:
    """A smooth max(x - a, 0) that is 0 at x = 0."""
    return hyp1(x - a, eps) - hyp1(-a, eps)


def hyp5(x: Tensor, a: Tensor, eps: Tensor) -> Tensor:
    """A smooth min(x, a) that is 0 at x = 0, in a form that does not cancel for a tiny a."""
    shifted = x + eps * eps / a
    return 2 * a * x / (a + shifted + pt.sqrt((a - shifted) ** 2 + 4 * eps * eps))


def _one_plus(y: Tensor) -> Tensor:
    return 0.1 + hyp1(0.9 + y, 1e-3)


def currents(p: Mapping[str, Tensor], bias: Bias) -> dict[str, Tensor]:
    """Of one transistor with the clipped miniset `p`."""
    sigma, phib, phit, ko, k, vsbx = bias.sign, p["phib"], p["phit"], p["ko"], p["k"], p["vsbx"]

    # Fold onto an NMOS whose drain is the higher end.
    forward = pt.ge(sigma * (bias.vd - bias.vs), 0.0)
    source = pt.switch(forward, bias.vs, bias.vd)
    drain = pt.switch(forward, bias.vd, bias.vs)
    vds = sigma * (drain - source)
    vgs = sigma * (bias.vg - source)
    vsb = sigma * (source - bias.vb)

    # Threshold, with ko below vsbx and k above it.
    psi = hyp1(vsb + 0.9 * phib, 0.01) + 0.1 * phib
    u, u_0 = pt.sqrt(psi), pt.sqrt(phib)
    ln_r = pt.log(hyp2(u, pt.sqrt(p["vsbt"] + phib), 0.01) / u_0)
    b = hyp4(vsb, vsbx, 0.1)
    c = k / ko * pt.sqrt(vsbx + phib)
    v_th = p["vto"] + ko * (pt.sqrt(psi - b) - u_0) + k * (pt.sqrt(b + c * c) - c)

    # Drain-induced barrier lowering and static feedback.
    v_ov = hyp1(vgs - v_th, 5e-4)
    f = v_ov * v_ov / (0.5 + v_ov * v_ov)
    weak = p["gamoo"] * pt.exp(p["etagam"] * ln_r)
    strong = p["gam1"] * pt.exp((p["etads"] - 1) * pt.log(vds + 1e-4))
    gamma = (1 - f) * weak + f * strong
    v_drv = vgs - v_th + gamma * vds * vds / (vds + 0.1)

    # From weak to strong inversion.
    m = 1 + p["mo"] * pt.exp(-p["etam"] * ln_r)
    z = v_drv / (2 * m * phit)
    v_eff = 2 * m * phit * pt.softplus(z) + 1e-8

    # Saturation.
    delta = 0.3 / u * (k + (ko - k) * vsbx * vsbx / (vsbx * vsbx + (0.1 * v_ov + vsb) ** 2))
    v_0 = v_eff / (1 + delta)
    v_sat = 2 * v_0 / (1 + pt.sqrt(_one_plus(2 * p["the3"] * v_0)))
    v_de = hyp5(vds, v_sat, 0.3 * v_sat / (1 + v_sat))

    # Length modulation and the weak-inversion factor, written so that exp(z) cannot overflow.
    g_clm = 1 + p["alp"] * pt.log1p((vds - v_de) / p["vp"])
    t = z + pt.log(p["zet1"])
    g = pt.sigmoid(t) * g_clm - pt.sigmoid(-t) * p["zet1"] ** 2 * pt.expm1(-vds / phit)

    mobility = (1 + p["the1"] * v_ov + p["the2"] * (u - u_0)) * _one_plus(p["the3"] * v_de)
    i_ds = bias.m * p["bet"] * g * (v_eff - 0.5 * (1 + delta) * v_de) * v_de / mobility

    # Weak avalanche. Below its onset exp(-500) stands for zero.
    v_a = pt.maximum(vds - p["a3"] * v_sat, p["a2"] / 500)
    i_sub = p["a1"] * i_ds * pt.exp(-p["a2"] / v_a)

    return {"id": sigma * pt.switch(forward, i_ds + i_sub, -i_ds), "ib": -sigma * i_sub}


def equations(p: Mapping[str, Tensor], bias: Bias) -> dict[str, Tensor]:
    return currents(clipped(scaled(p, bias.w, bias.l, bias.temp, pt), pt), bias)


def miniset_equations(p: Mapping[str, Tensor], bias: Bias) -> dict[str, Tensor]:
    return currents(clipped({**p, "phit": K_OVER_Q * (bias.temp + ZERO_CELSIUS)}, pt), bias)


MODEL = DeviceModel(
    "mm9",
    "MOS Model 9",
    (*MAXISET, *DEPARTURES, ROUNDING),
    equations,
    ("vtor", "betsq"),
    adapt,
    Scaling(
        DeviceModel("mm9 miniset", "Miniset", MINISET, miniset_equations, adapt=adapt_miniset),
        scaled,
        tuple(parameter.name for parameter in DEPARTURES),
        ROUNDING.name,
        CLIPS,
    ),
    Path(__file__).with_name("recipe.toml"),
)
