"""EKV 2.6 as a user would write it from the equations, sharing no code with the package.

NMOS, forward mode, the theta form, at the card's temperature. `xp` is NumPy or `pytensor.tensor`.
It is the baseline in the speed study, and the independent reference in some tests.
"""

import numpy as np

EPS_SI = 11.7 * 8.8541879239442e-12
U = 8.617332384960955e-5 * 300.15
DEFAULTS = {"cox": 3.45e-3, "xj": 1.5e-7, "lambda": 0.23, "leta": 0.28}


def current(p, vg, vd, vb, w=20e-6, l=2e-6, xp=np):
    p = DEFAULTS | p

    def positive(x, c):
        return (x + xp.sqrt(x * x + c)) / 2

    def log_charge(v):
        t = xp.maximum(v + np.log(2), -30)
        s = xp.maximum(t, 0) + xp.log1p(xp.exp(-abs(t)))
        u = xp.log(s / 2 * (1 - xp.log1p(s) / (2 + s)))
        for _ in range(3):
            twice = 2 * xp.exp(u)
            u = u + (v - twice - u) / (1 + twice)
        return u

    v_g, v_s, v_d, gamma, depth = vg - vb, -vb, vd - vb, p["gamma"], EPS_SI / p["cox"]
    phi = 0.2 + positive(p["phi"] - 0.2, U**2)
    g = positive(v_g - p["vto"] + phi + gamma * xp.sqrt(phi), 32 * U**2)
    ends = xp.sqrt(positive(phi + v_s, 16 * U**2)) + xp.sqrt(positive(phi + v_d, 16 * U**2))
    gamma_e = positive(gamma - depth * p["leta"] / l * ends, 0.1 * U)
    psi = (g / (xp.sqrt(g + gamma_e**2 / 4) + gamma_e / 2)) ** 2
    v_p, n = psi - phi, 1 + gamma / (2 * xp.sqrt(psi + 4 * U))

    u_f = log_charge((v_p - v_s) / U)
    ln_i_f = u_f + xp.log1p(xp.exp(u_f))
    root_i_f = xp.exp(ln_i_f / 2)
    h, v_c, l_c = (v_d - v_s) / 2, p["ucrit"] * l, np.sqrt(depth * p["xj"])

    def saturation(x):
        return U * x / (xp.sqrt(0.25 + U * x / v_c) + 0.5)

    a = saturation(root_i_f)
    a_prime = saturation(root_i_f - 0.75 * ln_i_f) + U * (xp.log(v_c / (2 * U)) - 0.6)
    delta_2 = 16 * U**2 * (p["lambda"] * (root_i_f - a / U) + 1 / 64)

    def limited(x):
        return h * (2 * x - h) / (xp.sqrt(x * x + delta_2) + xp.sqrt((h - x) ** 2 + delta_2))

    y_r, h_a = xp.exp(log_charge((v_p - v_s - h - limited(a_prime)) / U)), limited(a)
    shorter = p["lambda"] * l_c * xp.log1p((h - h_a) / (l_c * p["ucrit"]))
    l_q = positive(l - shorter + (h + h_a) / p["ucrit"], (l / 10) ** 2)
    beta = p["kp"] * w / l_q / (1 + p["theta"] * positive(v_p, 2 * U**2))
    return 2 * n * beta * U**2 * (root_i_f**2 - y_r * (1 + y_r))
