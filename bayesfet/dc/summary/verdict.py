"""From a solution to a result, with its verdict in plain words."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfet.dc.fitting.solution import Solution
from bayesfet.dc.result import Result
from bayesfet.dc.summary import quality, tables
from bayesfet.dc.wafer import WaferStatistics
from bayesfet.devices.fingerprint import witness_of
from bayesfet.devices.registry import BUILT_IN
from bayesfet.statistics.calibration import calibrate, held_out_coverage, with_reach
from bayesfet.statistics.errors import ErrorModel
from bayesfet.statistics.held_out import Residuals
from bayesfet.statistics.likelihood import UnitResponse
from bayesfet.statistics.observations import Observations

if TYPE_CHECKING:
    from bayesfet.dc.description import Description

_POOR_FIT = 25.0
"""The RMS error in strong inversion, in percent, beyond which a fit is called poor."""


@dataclass(frozen=True)
class Evidence:
    description: "Description"
    currents: Observations
    u: np.ndarray
    """Each unit's best parameters."""
    residuals: Residuals
    """Of the pilot fit, which with many dies is to a sample of them."""


def conclude(description: "Description", solution: Solution, method: str, seed: int) -> Result:
    space, posterior, currents = solution.pilot.space, solution.posterior, description.observed[0]
    residuals = solution.pilot.residuals()
    errors = _error_models(solution, residuals)
    card = {name: float(v) for name, v in space.values(np.zeros(len(space.names))).items()}
    card |= {
        name: float(posterior.estimate[name]) for name in space.names if name not in space.pinned
    }

    sound = currents
    if solution.units and not solution.units.screening.sound.all():
        sound = currents.take(solution.units.screening.sound[currents.unit])
    by_size, overall = quality.fit_errors(sound, UnitResponse(space, sound)(solution.u)[0])
    if solution.units and solution.units.population.hierarchy.names == ["size"]:
        # The card has no departures, so its own error is the one that counts.
        own = {f"{name}_own": by_size[name] for name in quality.REGIONS}
        value = UnitResponse(space, sound.pooled())(space.unbounded(card)[None])[0]
        by_size, overall = quality.fit_errors(sound, value)
        by_size = by_size.assign(**own)
    loose, pairs = quality.identification(space, posterior.draws)
    far = quality.far_from_priors(space, card, posterior.draws)
    vg, vd, vs, vb = currents.biases.voltages
    diagnostics: dict[str, Any] = {
        "method": method,
        **posterior.diagnostics,
        **solution.diagnostics,
        "points": len(currents),
        "at_compliance": int(description.data.table["compliance"].sum()),
        "largest_vgs": float(np.abs(vg - vs).max()),
        "largest_vds": float(np.abs(vd - vs).max()),
        "largest_vsb": float(np.abs(vs - vb).max()),
        "fit_error": overall,
        "not_pinned_down": loose,
        "left_fixed": description.left_fixed,
    }
    if not errors["id"].plain:
        diagnostics["held_out_coverage"] = held_out_coverage(errors["id"], residuals[0])

    wafer = None
    if solution.units and description.variation:
        fits, hierarchy = solution.units, solution.units.population.hierarchy
        wafer = WaferStatistics(
            tuple(hierarchy.names),
            fits.population.varying,
            hierarchy.site,
            hierarchy.area,
            fits.screening.split_by,
            tables.dies_table(solution, description.variation.hierarchy),
            tables.variation_table(fits, posterior),
        )
    findings = [
        *_fit_findings(overall, errors["id"], residuals[0], description.recipe.errors),
        *_far_findings(far, description),
        *_open_findings([name for name in loose if name not in far], pairs, description),
        *_conditional_findings(description, solution),
        *(_wafer_findings(wafer) if wafer else ()),
        *posterior.warnings,
        *(f"Check the data: {warning}" for warning in description.data.warnings),
    ]
    recipe = description.recipe.model_copy(update={"method": method, "seed": seed})
    built_in = space.model.name in BUILT_IN
    result = Result(
        space.model.name,
        "n" if currents.biases.sign > 0 else "p",
        {name: card[name] for name in space.model.names},
        tables.summary_table(solution, errors, set(recipe.fix)),
        tables.posterior_tree(solution, seed),
        by_size,
        space.priors,
        tuple(sorted(space.pinned)),
        errors["id"],
        wafer,
        recipe.model_dump(mode="json"),
        description.data.hashes | description.earlier.hashes,
        diagnostics,
        _headline(method, posterior.problems, diagnostics),
        posterior.problems,
        tuple(findings),
        (*description.notes, *solution.notes),
        evidence=Evidence(description, currents, solution.u, residuals[0]),
        witness=None if built_in else witness_of(space.model, card, currents.biases),
    )
    if not recipe.limits:
        return result
    yields = result.yield_within(*recipe.limits)
    said = [
        f"Yield for {limit}: {100 * share:.1f} % ({100 * lower:.1f} to {100 * upper:.1f} %)."
        for limit, share, lower, upper in yields.itertuples(index=False)
    ]
    return replace(result, tables={"yield": yields}, findings=(*result.findings, *said))


def _error_models(solution: Solution, residuals: list[Residuals]) -> dict[str, ErrorModel]:
    """Variances found point by point say nothing of other biases, so those get a fitted model."""
    errors = solution.pilot.errors or [calibrate(part, 0) for part in residuals]
    return {
        part.observations.quantity: error if error.plain else with_reach(error, part)
        for error, part in zip(errors, residuals, strict=True)
    }


def _headline(method: str, problems: tuple[str, ...], diagnostics: dict[str, Any]) -> str:
    if problems:
        return "Not converged: do not trust this result."
    if method == "nuts":
        return (
            f"Converged: R-hat at most {diagnostics['max_r_hat']:.3f}, effective sample size at "
            f"least {diagnostics['min_ess']:.0f}, no divergences."
        )
    if method == "laplace":
        k = diagnostics["pareto_k"]
        return f"Converged to the mode, with normal intervals (Pareto k {k:.2f})."
    return "Converged to the mode. The intervals come from the curvature there, unchecked."


def _fit_findings(
    overall: dict[str, float], error: ErrorModel, residuals: Residuals, errors: str
) -> list[str]:
    parts = [f"{value:.3g} % in {name} inversion" for name, value in overall.items()]
    findings = [f"The RMS error is {' and '.join(parts)}."] if parts else []
    if overall.get("strong", overall.get("weak", 0) / 4) > _POOR_FIT:
        findings.append(
            "That is a poor fit: the model does not describe these data, whatever the intervals. "
            "Check sizes and polarity, fit fewer sizes at once, or try another model."
        )
    if error.has_misfit:
        findings.append("Part of the error is the model's, not noise; the intervals allow for it.")
    elif (correlation := residuals.autocorrelation(1)[0]) > 0.5 and overall.get("strong", 1) > 1e-3:
        advice = "The default, --errors banded, allows for it."
        if errors == "banded":
            advice = "There are too few points to size that; measure more curves."
        findings.append(
            f"Neighbouring residuals are correlated ({correlation:.2f}), which this error model "
            f"ignores, so the intervals are too narrow. {advice}"
        )
    return findings


def _far_findings(far: list[str], description: "Description") -> list[str]:
    findings = []
    if given := [name for name in far if name in description.recipe.priors]:
        findings.append(f"The data contradict the prior that was given for {', '.join(given)}.")
    if others := [name for name in far if name not in given]:
        findings.append(
            f"Far from the usual values: {', '.join(others)}. Unless the device is unusual, that "
            "makes up for a wrong size or fixed value, or for an effect that the model lacks; do "
            "not use the card beyond the measured biases."
        )
    return findings


def _open_findings(
    loose: list[str], pairs: list[tuple[str, str, float]], description: "Description"
) -> list[str]:
    findings, fixed, priors = [], description.left_fixed, description.recipe.priors
    given = [name for name in loose if priors.get(name, "flat") != "flat"]
    if others := [name for name in loose if name not in given]:
        findings.append(f"The data do not pin down {', '.join(others)}.")
    if given:
        findings.append(f"The data add little to the prior that was given for {', '.join(given)}.")
    if pairs:
        listed = "; ".join(f"{a} from {b} (correlation {r:.3f})" for a, b, r in pairs[:6])
        more = f"; and {len(pairs) - 6} more pairs" if len(pairs) > 6 else ""
        findings.append(f"The data can hardly tell {listed}{more}.")
    groups = [
        f"{', '.join(name for name, why in fixed.items() if why == reason)} ({reason})"
        for reason in dict.fromkeys(fixed.values())
    ]
    return [*findings, f"Left fixed: {'; '.join(groups)}."] if groups else findings


def _conditional_findings(description: "Description", solution: Solution) -> list[str]:
    """Fixing what the data cannot see narrows the intervals of what they confuse it with."""
    whole, pilot = description.space, solution.pilot
    if not (unseen := [name for name in whole.names if name in pilot.space.fixed]):
        return []
    leaning = quality.leaning_on(whole, pilot, solution.posterior.draws)
    if not leaning:
        return []
    return [
        f"The intervals of {', '.join(leaning)} hold only if the defaults of {', '.join(unseen)} "
        f"are right; with those free they would be up to {max(leaning.values()):.0f} times as "
        "wide. Give known values with --fix, or include the doubt with --free."
    ]


def _wafer_findings(wafer: WaferStatistics) -> list[str]:
    dies, findings = wafer.dies, []
    word = "devices" if wafer.levels[-1] != "die" else "dies"
    if flagged := int((dies["flag"] != "").sum()):
        findings.append(
            f"{flagged} of {len(dies)} {word} failed or are outliers, and are left out of the "
            "statistics (see flag in dies.csv)."
        )
    if wafer.split_by:
        sizes = dies["group"].value_counts().sort_index()
        findings.append(
            f"The {word} fall into two groups, of {sizes.iloc[0]} and {sizes.iloc[-1]}, by "
            f"{' and '.join(wafer.split_by)}. One normal spread describes them poorly: consider "
            "fitting each group alone (see group in dies.csv)."
        )
    return findings
