"""One contender of the speed study, in a process of its own. Prints its figures as JSON.

python -m benchmarks.contenders NAME DATA.csv [draws]

All use the same likelihood (normal errors proportional to the measured current) and priors.
"""

import json
import os
import sys
import time

import numpy as np
import pandas as pd

from benchmarks import plain_ekv

NAMES = ["vto", "kp", "gamma", "theta", "phi", "ucrit"]
CENTRES = np.array([0.6, 1e-4, 0.6, 0.05, 0.8, 4e6])
WIDTHS = np.array([1.0, 3.0, 0.8, 1.5, 0.25, 1.2])
POSITIVE = np.array([name not in ("vto", "phi") for name in NAMES])
"""Those with a lognormal prior. The others have a normal one."""
START = {"vto": 0.65, "kp": 4.3e-5, "gamma": 0.78, "theta": 0.026, "phi": 0.93, "ucrit": 4e6}
"""The baselines start next to the answer; bayesfet is given no start."""
VARYING, SPREAD_SCALES = ["vto", "kp", "gamma"], [0.05, 0.15, 0.04]
NOISE = 0.01


def _sampled(values):
    return np.where(POSITIVE, np.log(values), values)


def _named(x):
    return {name: np.exp(x[k]) if POSITIVE[k] else x[k] for k, name in enumerate(NAMES)}


class Clock:
    def __init__(self):
        self.start = time.perf_counter(), time.process_time()

    def read(self):
        return {
            "seconds": time.perf_counter() - self.start[0],
            "cpu": time.process_time() - self.start[1],
        }


def figures(draws, timing, mixing=None):
    """`draws` maps names to arrays (chain, draw)."""
    if mixing is None:
        from arviz_stats.base import array_stats

        mixing = (
            min(map(array_stats.ess, draws.values())),
            max(map(array_stats.rhat, draws.values())),
        )
    moments = {
        name: [float(np.mean(values)), float(np.std(values))] for name, values in draws.items()
    }
    return {**timing, "ess": float(mixing[0]), "r_hat": float(mixing[1]), "moments": moments}


def ours(table, draws=1000, route="auto"):
    import nutpie  # noqa: F401  (no contender's clock counts its imports)

    from bayesfet import describe

    clock, wafer = Clock(), "die" in table
    options = {"vary": VARYING, "route": route} if wafer else {}
    priors = {"vto": f"normal({CENTRES[0]}, {WIDTHS[0]})"}
    result = describe(
        table,
        free=NAMES,
        fix=plain_ekv.DEFAULTS,
        errors="relative",
        priors=priors,
        sampling={"draws": draws},
        **options,
    ).fit()
    timing, names = clock.read(), NAMES + [f"{name}_die_sd" for name in VARYING] * wafer
    mixing = result.diagnostics["min_ess"], result.diagnostics["max_r_hat"]
    return figures(
        {name: result.posterior["posterior"][name].values for name in names}, timing, mixing
    )


def plain_pymc(table, draws=1000):
    """Default `pm.sample`, but on all cores. Its clock leaves out compiling."""
    import pymc as pm
    import pytensor.tensor as pt

    vg, vd, vb, measured = table[["vg", "vd", "vb", "id"]].to_numpy().T
    start = dict(START)
    with pm.Model():
        p = {
            name: (pm.LogNormal if positive else pm.Normal)(name, centre, width)
            for name, positive, centre, width in zip(
                NAMES, POSITIVE, _sampled(CENTRES), WIDTHS, strict=True
            )
        }
        names = list(NAMES)
        if "die" in table:
            spread = pm.HalfStudentT.dist(4, SPREAD_SCALES, shape=3)
            root, _, sd = pm.LKJCholeskyCov("covariance", n=3, eta=2, sd_dist=spread)
            mean = pt.stack([p["vto"], pt.log(p["kp"]), pt.log(p["gamma"])])
            dies = pm.MvNormal("dies", mean, chol=root, shape=(table["die"].max() + 1, 3))
            # nutpie fails at PyMC's own start for these two, and at a gradient of exactly zero.
            start["covariance"] = np.array([0.01, 0.001, 0.03, 0.001, 0.001, 0.01])
            scatter = np.random.default_rng(1).normal(0, 0.005, dies.type.shape)
            start["dies"] = _sampled(list(START.values()))[:3] + scatter
            for k, name in enumerate(VARYING):
                names.append(pm.Deterministic(f"{name}_die_sd", sd[k] * (p[name] if k else 1)).name)
            own = dies[table["die"].to_numpy()]
            p |= {"vto": own[:, 0], "kp": pt.exp(own[:, 1]), "gamma": pt.exp(own[:, 2])}
        sigma = pm.LogNormal("sigma", np.log(NOISE), 3)
        pm.Normal(
            "id",
            plain_ekv.current(p, vg, vd, vb, xp=pt),
            sigma * np.abs(measured),
            observed=measured,
        )
        before = time.process_time() - time.thread_time()
        tree = pm.sample(
            draws,
            cores=os.cpu_count(),
            initvals=start,
            # The default jitter moves every die's vto by up to a volt, and the chains stick there.
            compile_kwargs={"jitter_rvs": set()},
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        # Compiling happens in this thread, and sampling in others.
        cpu = time.process_time() - time.thread_time() - before
    sampling = (
        tree["posterior"].attrs.get("sampling_time") or tree["sample_stats"].attrs["sampling_time"]
    )
    timing = {"seconds": sampling, "cpu": cpu}
    return figures({name: tree["posterior"][name].values for name in names}, timing)


def least_squares(table):
    import lmfit

    vg, vd, vb, measured = table[["vg", "vd", "vb", "id"]].to_numpy().T
    clock = Clock()

    def residuals(scales):
        p = {name: START[name] * scales[name].value for name in NAMES}
        return plain_ekv.current(p, vg, vd, vb) / measured - 1

    fit = lmfit.minimize(residuals, lmfit.create_params(**dict.fromkeys(NAMES, 1.0)))
    moments = {n: [START[n] * fit.params[n].value, START[n] * fit.params[n].stderr] for n in NAMES}
    return {**clock.read(), "moments": moments}


_biases = None
_PRIOR_MEANS = np.append(_sampled(CENTRES), np.log(NOISE))


def _log_posterior(x):
    vg, vd, vb, measured = _biases
    white = (plain_ekv.current(_named(x), vg, vd, vb) / measured - 1) / np.exp(x[6])
    prior = (x - _PRIOR_MEANS) / [*WIDTHS, 3]
    return -0.5 * (white @ white + prior @ prior) - len(white) * x[6]


def ensemble(table, draws=11_000):
    """emcee with 32 walkers on all cores, from a small ball about the least-squares fit."""
    from multiprocessing import get_context

    import emcee

    global _biases
    _biases = table[["vg", "vd", "vb", "id"]].to_numpy().T
    clock, rng = Clock(), np.random.default_rng(1)
    best = [value for value, _ in least_squares(table)["moments"].values()]
    start = np.append(_sampled(best), np.log(NOISE)) + 1e-4 * rng.standard_normal((32, 7))
    np.random.seed(1)
    with get_context("fork").Pool() as pool:
        sampler = emcee.EnsembleSampler(32, 7, _log_posterior, pool=pool)
        sampler.run_mcmc(start, draws)
    timing = clock.read()
    import resource

    timing["cpu"] += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return figures(_named(sampler.get_chain(discard=300).T), timing)


CONTENDERS = {
    "bayesfet": ours,
    "exact": lambda table, *draws: ours(table, *draws, route="exact"),
    "summary": lambda table, *draws: ours(table, *draws, route="summary"),
    "pymc": plain_pymc,
    "emcee": ensemble,
    "lmfit": least_squares,
}

if __name__ == "__main__":
    name, path, *draws = sys.argv[1:]
    print(json.dumps(CONTENDERS[name](pd.read_csv(path), *map(int, draws))))
