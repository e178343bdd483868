"""A DC result in format 1. Frozen: the keys and numbers here stay, whatever the classes become."""

import math
from pathlib import Path
from typing import Any

from bayesfet.inference.posterior import read_tree
from bayesfet.measurements.table import read_csv
from bayesfet.results.estimate import Estimate
from bayesfet.statistics.errors import ErrorSizes, Inversion
from bayesfet.statistics.factors import DEVICE, DIE, LOT, SIZE, TRANSISTOR, WAFER
from bayesfet.statistics.hierarchy import Site
from bayesfet.statistics.priors import Prior
from bayesfet.statistics.wafer import WaferStatistics

# Each table maps a stored key to the field that holds it today.
_ESTIMATE = {
    "model_name": "model_name", "polarity": "polarity", "recipe": "recipe", "inputs": "inputs",
    "diagnostics": "diagnostics", "headline": "headline", "problems": "problems",
    "findings": "findings", "notes": "notes", "card": "card", "pinned": "pinned",
}  # fmt: skip
_PRIOR = {
    "kind": "kind",
    "centre": "centre",
    "spread": "spread",
    "lower": "lower",
    "upper": "upper",
}
_ERRORS = {
    "sizes": "sizes", "dof": "dof", "length": "length", "bandwidth": "bandwidth", "reach": "reach",
    "uncertainty": "uncertainty", "plain": "plain", "power": "power",
}  # fmt: skip
_WAFER = {"varying": "varying", "area": "area", "split_by": "split_by"}
_SITE = {"x": "x", "y": "y", "radius": "radius", "mean_square": "mean_square"}
_FACTORS = {"lot": LOT, "wafer": WAFER, "die": DIE, "device": DEVICE, "size": SIZE}
_FACTORS |= {"transistor": TRANSISTOR}  # From format 2 on.
_INVERSION = {
    False: Inversion(exponent=1.2, saturates=False, efficiency=25.0, current=1e-6),
    True: Inversion(exponent=3.0, saturates=True, efficiency=25.0, current=1e-6),
}
"""By the key `levels`: what predictions need, and the format leaves out."""
_NORMAL_DOF = 1e9
"""Stands for infinity, which JSON lacks. An infinite end of a prior is left out."""


def fields_in(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """Of the `Estimate` whose manifest is `stored`."""
    errors = _fields(stored["error_model"], _ERRORS)
    errors["dof"] = math.inf if errors["dof"] == _NORMAL_DOF else errors["dof"]
    inversion = _INVERSION[stored["error_model"]["levels"]]
    ends = {"lower": -math.inf, "upper": math.inf}
    return dict(
        **_fields(stored, _ESTIMATE),
        summary=read_csv(folder / "summary.csv"),
        fit_errors=read_csv(folder / "fit_errors.csv"),
        posterior=read_tree(folder / "posterior.nc"),
        priors={n: Prior(**_fields(ends | p, _PRIOR)) for n, p in stored["priors"].items()},
        error_model=ErrorSizes(**errors, inversion=inversion),
        wafer=_wafer(folder, stored["wafer"]) if stored["wafer"] else None,
        fingerprint=stored.get("witness"),
        tables={n: read_csv(folder / f"{Path(n).name}.csv") for n in stored["tables"]},
    )


def _wafer(folder: Path, stored: dict[str, Any]) -> WaferStatistics:
    return WaferStatistics(
        **_fields(stored, _WAFER),
        factors=tuple(_FACTORS[name] for name in stored["levels"]),
        site=Site(**_fields(stored["site"], _SITE)) if stored["site"] else None,
        dies=read_csv(folder / "dies.csv", text=["flag"]),
        variation=read_csv(folder / "variation.csv"),
    )


def record_of(estimate: Estimate) -> dict[str, Any]:
    """What `fields_in` reads from `result.json`."""
    errors, wafer = _keys(estimate.error_model, _ERRORS), estimate.wafer
    errors.setdefault("dof", _NORMAL_DOF)
    errors["levels"] = estimate.error_model.inversion.saturates
    site = wafer and wafer.site and _keys(wafer.site, _SITE)
    return {
        "seed": estimate.recipe["seed"],
        **_keys(estimate, _ESTIMATE),
        "priors": {name: _keys(prior, _PRIOR) for name, prior in estimate.priors.items()},
        "error_model": errors,
        "wafer": wafer and {"levels": wafer.levels, **_keys(wafer, _WAFER), "site": site},
        "tables": list(estimate.tables),
        **({"witness": estimate.fingerprint} if estimate.fingerprint else {}),
    }


def _fields(stored: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    values = {field: stored[key] for key, field in names.items()}
    return {field: tuple(v) if isinstance(v, list) else v for field, v in values.items()}


def _keys(live: object, names: dict[str, str]) -> dict[str, Any]:
    values = {key: getattr(live, field) for key, field in names.items()}
    return {key: v for key, v in values.items() if v not in (math.inf, -math.inf)}
