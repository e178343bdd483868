"""ArviZ's diagnostic plots."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesfet.report.page import Block, Section

_MOST = 8
"""Variables in a plot; `posterior.nc` has them all."""


def sampling_section(tree: xr.DataTree, names: Sequence[str]) -> Section:
    """Trace, rank, pair, energy and prior plots of the first scalar variables in `names`.

    Empty unless the tree holds Markov chains. Draws in a `prior` group are set beside them.
    """
    if "sample_stats" not in tree.children:
        return Section("Sampling", [])
    import arviz_plots as azp
    import matplotlib as mpl
    from matplotlib import pyplot

    from bayesfet.report.figures import picture

    shown = [name for name in names if tree["posterior"][name].ndim == 2][:_MOST]
    rows = -(-len(shown) // 4)
    blocks: list[Block] = []

    def draw(
        plot: Any, caption: str, size: tuple[float, float], of: xr.DataTree = tree, **options: Any
    ) -> None:
        layout = {"figsize": size, "dpi": 100, "gridspec_kw": _margins(*size, options)}
        plots = plot(of, backend="matplotlib", figure_kwargs=layout, **options)
        figure = plots.viz["figure"].item()
        blocks.append(picture(figure, caption))
        pyplot.close(figure)

    style = {"font.size": 8, "axes.titlesize": 9, "axes.formatter.limits": (-3, 4)}
    with mpl.rc_context(style), pyplot.ioff(), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")
        grid: dict[str, Any] = {"size": (11, 2.0 * rows), "var_names": shown, "col_wrap": 4}
        if shown:
            draw(azp.plot_trace, "Traces: the chains should overlap, with no drift.", **grid)
            draw(azp.plot_rank, "Ranks: chains that agree stay close to zero.", **grid)
        if len(shown) > 1:
            pairs = _most_correlated(tree, [n for n in names if tree["posterior"][n].ndim == 2])
            caption = "The most strongly correlated parameters, pair by pair."
            draw(azp.plot_pair, caption, (11, 7), var_names=pairs, visuals={"scatter": {"size": 3}})
        draw(azp.plot_energy, "Energy: the two curves should be alike.", (8, 2.6))
        if "prior" in tree.children:
            both = _in_decades(tree, [n for n in shown if n in tree["prior"].data_vars])
            grid["var_names"] = list(both["prior"].data_vars)
            caption = "Prior against posterior: where they are alike, the data said little."
            if grid["var_names"]:
                draw(azp.plot_prior_posterior, caption, of=both, kind="ecdf", **grid)
    return Section("Sampling", blocks)


def _in_decades(tree: xr.DataTree, names: list[str]) -> xr.DataTree:
    """Prior and posterior, as logarithms where the prior's long tail would crowd the axis."""
    groups: dict[str, dict[str, Any]] = {"prior": {}, "posterior": {}}
    for name in names:
        prior, posterior = (tree[group].dataset[name] for group in groups)
        wide = min(prior.min(), posterior.min()) > 0 and prior.max() > 10 * prior.median()
        for own, draws in zip(groups.values(), (prior, posterior), strict=True):
            own[f"log10 {name}" if wide else name] = np.log10(draws) if wide else draws
    return xr.DataTree.from_dict({group: xr.Dataset(own) for group, own in groups.items()})


def _margins(width: float, height: float, options: dict[str, Any]) -> dict[str, float]:
    gap = 0.65 if "col_wrap" in options else 0.2
    edges = {"left": 0.8 / width, "right": 1 - 0.3 / width, "bottom": 0.55 / height}
    return {**edges, "top": 1 - 0.35 / height, "wspace": max(gap / 2, 0.22), "hspace": gap}


def _most_correlated(tree: xr.DataTree, names: list[str]) -> list[str]:
    matrix = np.corrcoef([np.ravel(tree["posterior"].dataset[name]) for name in names])
    strength = np.nan_to_num(np.abs(matrix - np.eye(len(names)))).max(axis=1)
    return [names[index] for index in sorted(np.argsort(-strength)[:4])]
