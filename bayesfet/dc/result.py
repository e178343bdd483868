"""The result of a DC fit: summarise it, predict with it, save it and load it."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfet.dc.prediction import Predictor
from bayesfet.dc.recipe import Limit
from bayesfet.dc.targets import Extrapolation, beyond_the_fit, tidy_targets
from bayesfet.dc.wafer import Draws, WaferStatistics
from bayesfet.devices.evaluator import provides
from bayesfet.devices.fingerprint import Witness
from bayesfet.devices.model import DeviceModel
from bayesfet.devices.registry import fitted_model
from bayesfet.errors import InputError
from bayesfet.inference.posterior import read_tree
from bayesfet.measurements.table import read_csv
from bayesfet.results import folder as folders
from bayesfet.results.atomic import replacing
from bayesfet.statistics.errors import ErrorModel
from bayesfet.statistics.hierarchy import Site
from bayesfet.statistics.priors import Prior
from bayesfet.statistics.space import Space

if TYPE_CHECKING:
    from bayesfet.dc.summary.verdict import Evidence


@dataclass(frozen=True, repr=False)
class Result:
    model_name: str
    polarity: str
    """`n` or `p`."""
    card: dict[str, float]
    """Every parameter's estimate or fixed value."""
    summary: pd.DataFrame
    posterior: xr.DataTree
    """For ArviZ."""
    fit_errors: pd.DataFrame
    """RMS of ln(model / measured) in percent, by size, temperature and region."""
    priors: dict[str, Prior]
    pinned: tuple[str, ...]
    error_model: ErrorModel
    wafer: WaferStatistics | None
    recipe: dict[str, Any]
    inputs: dict[str, str]
    diagnostics: dict[str, Any]
    headline: str
    problems: tuple[str, ...]
    """Why the result is not to be trusted. Empty if it has converged."""
    findings: tuple[str, ...]
    """The rest of the verdict."""
    notes: tuple[str, ...]
    """What was assumed, skipped or left out."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables, each saved as a CSV file of its name."""
    evidence: "Evidence | None" = None
    """The data and residuals, which the report draws. They are not saved."""
    witness: Witness | None = None
    """For a user's model, some of its currents."""

    def __repr__(self) -> str:
        fitted = self.summary[~self.summary["level"].isin(["fixed", "error"])].dropna(
            axis=1, how="all"
        )
        table = fitted.to_string(index=False, float_format=_shown, na_rep="")
        return "\n".join([table, "", self.headline, *self.problems, *self.findings])

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def dies(self) -> pd.DataFrame | None:
        """Each die's or device's own parameters, if any vary."""
        return self.wafer.dies if self.wafer else None

    @cached_property
    def model(self) -> DeviceModel:
        sign = 1.0 if self.polarity == "n" else -1.0
        return fitted_model(self.model_name, self.card, sign, self.witness)

    @cached_property
    def space(self) -> Space:
        fixed = {name: value for name, value in self.card.items() if name not in self.priors}
        return Space(self.model, self.priors, fixed, frozenset(self.pinned))

    @cached_property
    def predictor(self) -> Predictor:
        draws, sign = (
            Draws(self.posterior, self.space, self.wafer),
            1.0 if self.polarity == "n" else -1.0,
        )
        return Predictor(self.space, sign, self.card, draws, self.error_model, self.recipe["seed"])

    def predict(self, data: Any, **options: Any) -> pd.DataFrame:
        """The tidy table of `data` with `id_model`, the card's current, and `id_lower` and
        `id_upper`, the 90 % interval for a new measurement.

        `data` and `options` are as for `read`, except that no current is needed. With dies, the
        interval is that die's if it was measured and a new die's if not; `id_die` is its centre.
        """
        table = tidy_targets(self, data, options)
        if said := beyond_the_fit(self, table):
            warnings.warn(said, Extrapolation, stacklevel=2)
        lower, centre, upper = self.predictor.intervals(table)
        table = table.assign(
            id_model=self.predictor.of_card(table, "id"), id_lower=lower, id_upper=upper
        )
        return table.assign(id_die=centre) if self.wafer else table

    def evaluate(
        self, data: Any, quantity: str = "id", draws: bool = False, **options: Any
    ) -> np.ndarray:
        """`id`, `ib`, `gm`, `gds`, `gmb`, `cgg` or a charge at each row, without measurement error:
        the card's, (rows,), or with `draws` for some hundred posterior draws, (draws, rows)."""
        if not provides(self.model, self.space.off, quantity):
            raise InputError(f"{self.model.title} has no quantity '{quantity}'")
        table = tidy_targets(self, data, options)
        return (self.predictor.of_draws if draws else self.predictor.of_card)(table, quantity)

    def yield_within(self, *limits: Mapping[str, Any] | Limit) -> pd.DataFrame:
        """The share of new dies within limits such as `dict(parameter="vto", upper=0.7)` or
        `dict(vg=1.8, vd=1.8, lower=1e-4)`, with its 90 % interval."""
        checked = [one if isinstance(one, Limit) else Limit.checked(dict(one)) for one in limits]
        usual = self.fit_errors.sort_values("points").iloc[-1].to_dict()
        return self.predictor.yields(checked, usual)

    def save(self, folder: str | Path, report: bool = True) -> Path:
        """Write the result folder, whole or not at all."""
        from bayesfet.dc.exports.files import write_exports

        tables = {"summary": self.summary, "fit_errors": self.fit_errors, **self.tables}
        if self.wafer:
            tables |= {"dies": self.wafer.dies, "variation": self.wafer.variation}
        inputs = self.evidence.description.data.hashes if self.evidence else ()
        with folders.writing(
            folder, "dc", self._manifest(), tables, self.posterior, inputs
        ) as scratch:
            write_exports(self, scratch)
            if report:
                from bayesfet.dc.report.sections import write_report

                write_report(self, scratch / "report.html")
        return Path(folder)

    def export(
        self,
        folder: str | Path,
        sigma: float = 3.0,
        figure: str = "id",
        at: Mapping[str, Any] | None = None,
        extraction: bool = True,
        name: str | None = None,
    ) -> pd.DataFrame:
        """Write the files for simulators alone, and return the table of corners.

        ss and ff put `figure` (a quantity such as `id` or `gm`, or a parameter) `sigma` standard
        deviations out. `at` changes its bias, size or temp from those of the saturation current.
        `extraction` counts the fit's own uncertainty; `name` is the device's in a netlist.
        """
        from bayesfet.dc.exports.files import is_export, write_exports

        def ours(new: list[str]) -> list[str]:
            is_result = Path(folder, folders.MANIFEST).exists()
            if is_result and folders.read_manifest(folder).get("card") != self.card:
                raise InputError("it holds another result, so it is left alone", folder)
            return [file for file in new if is_export(Path(folder, file))]

        with replacing(folder, ours) as scratch:
            return write_exports(self, scratch, sigma, figure, at, extraction, name)

    def _manifest(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in _PLAIN}
        wafer = None
        if self.wafer:
            wafer = {
                name: getattr(self.wafer, name)
                for name in ("levels", "varying", "area", "split_by")
            }
            wafer["site"] = asdict(self.wafer.site) if self.wafer.site else None
        priors = {
            name: {
                key: value for key, value in asdict(prior).items() if value not in (np.inf, -np.inf)
            }
            for name, prior in self.priors.items()
        }
        error = asdict(self.error_model) | {"dof": min(self.error_model.dof, _NORMAL_DOF)}
        described = {
            "priors": priors,
            "error_model": error,
            "wafer": wafer,
            "tables": list(self.tables),
            **({"witness": self.witness} if self.witness else {}),
        }
        return json.loads(json.dumps({"seed": self.recipe["seed"], **plain, **described}))


_PLAIN = (
    "model_name", "polarity", "recipe", "inputs", "diagnostics", "headline", "problems", "findings",
    "notes", "card", "pinned",
)  # fmt: skip
_NORMAL_DOF = 1e9
"""Stands for infinity, which JSON lacks."""


def load(folder: Path) -> Result:
    manifest = folders.read_manifest(folder)
    try:
        plain = _with_tuples({name: manifest[name] for name in _PLAIN})
        error = _with_tuples(manifest["error_model"])
        error["dof"] = np.inf if error["dof"] == _NORMAL_DOF else error["dof"]
        wafer, witness = None, manifest.get("witness")
        if stated := manifest["wafer"]:
            site = Site(**stated["site"]) if stated["site"] else None
            dies, variation = (read_csv(folder / f"{name}.csv") for name in ("dies", "variation"))
            dies["flag"] = dies["flag"].astype(object).fillna("").astype(str)
            wafer = WaferStatistics(
                **_with_tuples(stated | {"site": site}), dies=dies, variation=variation
            )
        return Result(
            **plain,
            summary=read_csv(folder / "summary.csv"),
            fit_errors=read_csv(folder / "fit_errors.csv"),
            posterior=read_tree(folder / "posterior.nc"),
            priors={name: Prior(**prior) for name, prior in manifest["priors"].items()},
            error_model=ErrorModel(**error),
            wafer=wafer,
            witness=witness,
            tables={
                name: read_csv(folder / f"{Path(name).name}.csv") for name in manifest["tables"]
            },
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"damaged: {error!r}", folder / folders.MANIFEST) from None


def _shown(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= value < 1e5 else f"{value:.4g}"


def _with_tuples(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        k: tuple(v) if isinstance(v, Sequence) and not isinstance(v, str) else v
        for k, v in values.items()
    }
