"""ParamRF's side of `rf_speed`. It runs in ParamRF's own environment: rf_paramrf.py IN.npz OUT.npz

It is set up to do well: a dense mass matrix, a start at the least-squares fit, closed-form 2 × 2
inverses, and one long chain, so that it compiles and warms up only once.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pmrf as prf
from pmrf.stats.distributions import Uniform

jax.config.update("jax_enable_x64", True)


def inverse(a, b, c, d):
    scale = 1 / (a * d - b * c)
    return d * scale, -b * scale, -c * scale, a * scale


class Fet(prf.Model):
    elements: dict

    def s(self, freq, z0=50.0):
        e, s = self.elements, 1j * freq.w
        charging = 1 / (1 + s * e["cgs"] * e["ri"])
        y_gd = s * e["cgd"] / (1 + s * e["cgd"] * e["rj"])
        y_m = e["gm"] * jnp.exp(-s * e["tau"]) * charging
        y_gs, y_ds = s * e["cgs"] * charging, e["gds"] + s * e["cds"]
        z11, z12, z21, z22 = inverse(y_gs + y_gd, -y_gd, y_m - y_gd, y_ds + y_gd)
        z_g, z_s, z_d = (e[f"r{lead}"] + s * e[f"l{lead}"] for lead in "gsd")
        y11, y12, y21, y22 = inverse(z11 + z_g + z_s, z12 + z_s, z21 + z_s, z22 + z_d + z_s)
        y11, y22 = y11 + s * e["cpg"], y22 + s * e["cpd"]
        a, b, c, d = inverse(1 + z0 * y11, z0 * y12, z0 * y21, 1 + z0 * y22)
        return jnp.stack([2 * a - 1, 2 * b, 2 * c, 2 * d - 1], axis=-1).reshape(-1, 2, 2)


def main(source, target):
    job = dict(np.load(source))
    names = job["names"].tolist()
    begun = time.process_time()
    priors = {
        name: prf.Random(Uniform(0.0, 1.0), value=start / top, scale=float(top), name=name)
        for name, start, top in zip(names, job["start"], job["upper"], strict=True)
    }

    def log_likelihood(model, frequency):
        values = [model.elements[name] for name in names]
        total = jnp.dot(job["tilt"], jnp.stack(values))
        circuits = [dict(zip(names, [*values[:8], *cold], strict=True)) for cold in job["cold"]]
        for fet, measured in zip([*map(Fet, circuits), model], job["s"], strict=True):
            error = (fet.s(frequency) - measured) / job["sd"]
            total -= jnp.sum(error.real**2 + error.imag**2) / 2
        return total

    result = prf.infer.sample(
        log_likelihood,
        Fet(priors),
        prf.Frequency.from_f(job["frequency"], unit="Hz"),
        solver=prf.infer.NUTS(dense_mass=True, show_progress=False),
        key=jax.random.key(0),
        max_steps=int(job["draws"]),
    )
    found = prf.values(result.sampled_model, space="physical")
    draws = np.stack([np.asarray(found[name]) for name in names], axis=-1)
    np.savez(target, draws=draws, seconds=time.process_time() - begun)


if __name__ == "__main__":
    main(*sys.argv[1:])
