"""What a user should be told about a small-signal fit, in plain words."""

from collections.abc import Sequence

import numpy as np

from bayesfet.devices.small_signal.circuit import FET, PARASITICS
from bayesfet.devices.small_signal.evaluator import CircuitEvaluator
from bayesfet.measurements.two_port.sweep import TwoPort
from bayesfet.rf.default_priors import fet_priors
from bayesfet.rf.disagreement import Disagreement
from bayesfet.rf.joint import fit_jointly
from bayesfet.rf.pilot import Prepared

_POOR, _USELESS = 0.04, 0.15
"""RMS |ΔS| as a fraction of RMS |S|."""
_MAIN = ("gm", "cgs", "cgd", "gds")


def misfit(sweeps: Sequence[TwoPort], rms: np.ndarray) -> tuple[list[str], list[str]]:
    """Problems and warnings."""
    sizes = np.array([np.sqrt(np.mean(np.abs(sweep.s) ** 2)) for sweep in sweeps])
    relative = np.nan_to_num(rms / sizes, nan=np.inf)
    worst = int(relative.argmax())
    if relative[worst] < _POOR:
        return [], []
    limit = _USELESS if relative[worst] > _USELESS else _POOR
    text = (
        f"The circuit misses {np.sum(relative > limit)} of {len(sweeps)} sweep(s) by more than "
        f"{limit:.0%} of |S|, worst {sweeps[worst].name} (RMS |ΔS| {rms[worst]:.3f}). Check that "
        "all are of one device and calibration, de-embed, narrow the band, or leave them out."
    )
    return ([text], []) if limit == _USELESS else ([], [text])


def understated_errors(prepared: Prepared) -> list[str]:
    """For errors that the user gave."""
    likelihood = prepared.likelihood
    model = CircuitEvaluator(prepared.priors.circuit, likelihood.frequency)(prepared.fit.values)
    count = likelihood.weight.any(axis=3).sum()
    ratio = np.sqrt(np.sum(likelihood.whitened(model[..., None]) ** 2) / count)
    if ratio < 1.25 + 3 / np.sqrt(2 * count):
        return []
    return [
        f"The residuals are {ratio:.1f} times the errors that were given, so the intervals are "
        "too narrow. Give larger errors, or none and they are estimated."
    ]


def undetermined(prepared: Prepared, draws: np.ndarray) -> list[str]:
    """Elements that their priors or their limits decide, from draws (n, B, P)."""
    priors, table = prepared.priors, prepared.priors.table()
    some = draws[:: max(len(draws) // 500, 1)]
    with np.errstate(all="ignore"):
        sd = np.where(table.logarithmic, np.log(some).std(axis=0), some.std(axis=0))
        # A half-normal's standard deviation is 0.6 of its scale.
        kept = sd * np.sqrt(table.precision) / np.where(table.centre == 0, 0.6, 1)
        loose = kept > 0.5
        pressed = ~loose & (prepared.fit.values - table.lower < 1.25 * prepared.fit.sd)
    counted = table.free & (table.shared | (np.array(priors.states) == "active")[:, None])
    texts = []
    for flags, text in (
        (loose, "The data say little about {}: the prior decides much of the interval."),
        (pressed, "The data push {} against the lower limit: read the interval as an upper bound."),
    ):
        names = []
        for element, hit, of in zip(priors.circuit.elements, flags.T, counted.T, strict=True):
            if count := np.sum(hit & of):
                every = element.shared or count == of.sum()
                names.append(element.name + ("" if every else f" ({count} of {of.sum()} biases)"))
        texts += [text.format(", ".join(names))] if names else []
    return texts


def disagreement_note(found: Sequence[Disagreement]) -> str:
    groups = ", ".join(f"{item.between} ({item.score:.0f} sd)" for item in found)
    return (
        f"The parasitics differ between {groups}, so the circuit does not hold exactly. "
        "The intervals include those differences."
    )


def cost_of_missing_data(sweeps: Sequence[TwoPort], prepared: Prepared) -> list[str]:
    """What the lack of cold sweeps, and holding parasitics fixed, do to the intrinsic elements."""
    priors, fit, table = prepared.priors, prepared.fit, prepared.priors.table()
    active = np.array(priors.states) == "active"
    if priors.circuit is not FET or not active.any():
        return []
    columns = [FET.names.index(name) for name in _MAIN]
    columns = [column for column in columns if table.free[active, column].all()]
    fixed = [name for name in PARASITICS if not table.free[0, FET.names.index(name)]]
    missing = [state for state in ("pinched", "open") if state not in priors.states]
    texts = []
    if missing and len(fixed) < len(PARASITICS):
        alone = np.sum(fit.regression @ fit.shared_covariance * fit.regression, axis=2)
        sd, carried = fit.sd[active][:, columns], alone[active][:, columns]
        factors = np.median(sd / np.sqrt(np.maximum(sd**2 - carried, 1e-12 * sd**2)), axis=0)
        costs = ", ".join(f"{FET.names[c]} {f:.1f}" for c, f in zip(columns, factors, strict=True))
        kind = "cold" if len(missing) == 2 else {"open": "open-channel"}.get(missing[0], "pinched")
        texts.append(
            f"There is no {kind} sweep (Vds = 0), so the parasitics rest on the other sweeps and "
            f"their priors. Against known parasitics, intervals are wider by these factors: "
            f"{costs}. Add cold sweeps, or give the parasitics with --fix or as priors."
        )
    held = [name for name in fixed if fit.values[0, FET.names.index(name)] > 0]
    if held and columns:
        default = fet_priors(sweeps).beliefs[0]
        freed = priors.changed({name: default[name] for name in held})
        follow = fit_jointly(freed, prepared.likelihood, fit.values, steps=0).regression
        moves = np.abs(follow * 0.1 * fit.values[0, table.shared])[active][:, columns]
        scores = np.median(moves / fit.sd[active][:, columns, None], axis=0)
        scores *= np.isin(list(PARASITICS), held)
        element, parasitic = np.unravel_index(scores.argmax(), scores.shape)
        texts.append(
            f"The intervals take the fixed {', '.join(fixed)} as exact. An error of 10 % in "
            f"{FET.names[parasitic]} would move {FET.names[columns[element]]} by "
            f"{scores.max():.1f} standard deviations; a prior in its place allows for that."
        )
    return texts
