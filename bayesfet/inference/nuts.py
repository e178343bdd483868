"""nutpie's NUTS, on variables standardised by an approximation of the posterior."""

import os
import threading
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesfet.compiler.sampler_hooks import sampler_hooks
from bayesfet.inference.density import Density
from bayesfet.inference.journal import journalled
from bayesfet.inference.transport import Transport

_STATISTICS = {
    "logp": "lp",
    "energy": "energy",
    "diverging": "diverging",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    z: np.ndarray
    """Standardised draws, (chain, draw, size)."""
    statistics: dict[str, np.ndarray]


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_chains(
    density: Density,
    transport: Transport,
    *,
    chains: int,
    seed: int,
    progress: bool,
    **settings: Any,
) -> Chains:
    """`settings` (draws, tune, target_accept, ...) go to `nutpie.sample`."""
    sample = partial(_sample, density, transport, chains, seed, progress, settings)
    probe = density(transport(np.full(density.size, 0.1)))
    found = journalled(sample, *probe, transport.centre, *transport.steps(), chains, seed, settings)
    return Chains(found.pop("z"), found)


def _sample(
    density: Density,
    transport: Transport,
    chains: int,
    seed: int,
    progress: bool,
    settings: dict[str, Any],
) -> dict[str, np.ndarray]:
    import nutpie

    sampler = nutpie.sample(
        _compiled(density, transport),
        chains=chains,
        cores=min(chains, cores()),
        seed=seed,
        progress_bar=progress,
        save_warmup=False,
        # A blocking call would answer an interrupt with half a trace, as if it were whole.
        blocking=False,
        **settings,
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    statistics = {ours: trace["sample_stats"][name].values for name, ours in _STATISTICS.items()}
    return {"z": trace["posterior"]["z"].values, **statistics}


def _compiled(density: Density, transport: Transport) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc

    size = density.size

    def initial_point(seed: int | None) -> np.ndarray:
        """A draw from the approximation, drawn in if the true density is far lower there."""
        z = np.random.default_rng(seed).standard_normal(size)
        lowest = density(transport(0 * z))[0] - 2 * size - 10
        for _ in range(30):
            if density(transport(z))[0] > lowest:
                break
            z *= 0.6
        return z

    if density.kernel is None:
        return from_pyfunc(
            size,
            lambda: _python_density(density, transport),
            lambda *_: lambda z: {"z": np.array(z)},
            [np.dtype(float)],
            [(size,)],
            ["z"],
            make_initial_point_fn=initial_point,
        )
    hooks = sampler_hooks(density.kernel, transport.centre, *transport.steps())
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=SimpleNamespace(address=hooks.log_density),
        compiled_expand_func=SimpleNamespace(address=hooks.copy_draw),
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=hooks.context,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=hooks,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


_one_at_a_time = threading.Lock()
"""A PyTensor function keeps its inputs and outputs in one place."""


def _python_density(density: Density, transport: Transport) -> Any:
    def standardised(z: np.ndarray) -> tuple[float, np.ndarray]:
        with _one_at_a_time:
            return transport.density_of(density, z)

    return standardised
