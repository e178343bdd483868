"""Whether a card is good, fair or poor, and the figure, device and region that decide it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfet.results.overlay import Overlay, brief_names, device_names
from bayesfet.statistics.key_figures import FIGURES
from bayesfet.statistics.sweep_errors import SLOPES, rms

WORSE = 1.1
"""The factor by which an error must have grown, for a refit to have made it worse."""
BY_DIFFERENCE = ("vt_lin", "vt_sat", "dibl")
"""The figures that are missed by millivolts; the others are by percent."""


@dataclass(frozen=True)
class Criterion:
    words: str
    good: float
    poor: float
    """The misses up to which a card is good, and beyond which it is poor."""
    unit: str = "%"
    sides: tuple[str, str] | None = ("too low", "too high")

    def said(self, miss: float) -> str:
        if np.isinf(miss):
            return f"{self.words} has no value on this card"
        side = f" {self.sides[int(miss > 0)]}" if self.sides else ""
        return f"{self.words} is {rounded(abs(miss))} {self.unit}{side}"


CRITERIA = {
    "id_lin": Criterion("id_lin, the current in the linear region,", 3, 10),
    "id_sat": Criterion("id_sat, the current in saturation,", 3, 10),
    "vt_lin": Criterion("vt_lin, the threshold in the linear region,", 15, 50, "mV"),
    "vt_sat": Criterion("vt_sat, the threshold in saturation,", 15, 50, "mV"),
    "strong": Criterion("the RMS error in strong inversion", 3, 10, sides=None),
    "weak": Criterion("the RMS error in weak inversion", 30, np.inf, sides=None),
}
_WEAK_ALONE = Criterion(CRITERIA["weak"].words, 30, 100, sides=None)
"""Where no point is in strong inversion, the weak error must be able to fail a card."""
_MEANING = {
    "good": "the card follows these measurements closely",
    "fair": "the card will do for rough design, with the misses below",
    "poor": "the card does not describe these measurements",
}


def rounded(value: float) -> str:
    """To three digits, with no exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def misses(figures: pd.DataFrame, column: str = "model") -> pd.Series:
    """For rows of `figures.csv`, in mV or percent. Above 0, the model's is the larger in size, or
    for a threshold the harder to turn on. Infinite where only the measurements have a value."""
    name, measured = figures["figure"], figures["measured"]
    sign = np.where((figures["type"] == "p") & (name != "dibl"), -1, 1)
    shift, ratio = sign * (figures[column] - measured), figures[column] / measured
    miss = (1e3 * shift).where(name.isin(BY_DIFFERENCE), 100 * (ratio - 1))
    return miss.mask(miss.isna() & measured.notna(), np.inf)


def scores(overlay: Overlay) -> pd.DataFrame:
    """`Overlay.members`, with the miss in each key figure."""
    each = misses(overlay.figures()).to_numpy().reshape(-1, len(FIGURES))
    return overlay.members.assign(**dict(zip(FIGURES, each.T, strict=True)))


def errors_in_words(overall: dict[str, float]) -> str:
    return " and ".join(f"{rounded(v)} % in {name} inversion" for name, v in overall.items())


def slopes_in_words(overlay: Overlay) -> str:
    """A sentence to append, if the sweeps show gm or gds. Devices with a flag do not count."""
    sound = (overlay.members["flag"] == "").to_numpy()[overlay.member]
    found = {name: (own := overlay.ratios[name])[sound[own.index]] for name in SLOPES}
    parts = [f"{rounded(rms(own))} % in {name}" for name, own in found.items() if len(own)]
    return f" Along the sweeps it is {' and '.join(parts)}." * bool(parts)


def grade(overlay: Overlay) -> tuple[str, list[str]]:
    """The quality, which is that of the worst device that has no flag, and the reasons for it."""
    table = scores(overlay)
    table = table[table["flag"] == ""]
    criteria = CRITERIA | ({"weak": _WEAK_ALONE} if table["strong"].isna().all() else {})
    worst = {name: table[name].abs().max() for name in criteria if table[name].notna().any()}
    if not worst:
        return "fair", ["Fit quality: fair at best. No current stands clear enough to judge it."]
    poor = [name for name in worst if worst[name] > criteria[name].poor]
    fair = [name for name in worst if worst[name] > criteria[name].good and name not in poor]
    quality = "poor" if poor else "fair" if fair else "good"
    lines = [f"Fit quality: {quality}; {_MEANING[quality]}."]
    names = brief_names(table)
    for name in (*poor, *fair):
        one, row = criteria[name], table[name].abs().idxmax()
        limit, level = (one.poor, "poor") if name in poor else (one.good, "not good")
        place = f" on {names[row]}" * (len(table) > 1)
        count = f" ({(table[name].abs() > limit).sum()} of {len(table)} are)" * (len(table) > 1)
        said = one.said(table[name][row])
        said = said if name in FIGURES else said[0].upper() + said[1:]
        lines.append(f"{said}{place}: over {limit:g} {one.unit} is {level}{count}.")
    if len(table) == 1:
        lines[0] = lines[0].replace("these measurements", device_names(table).iloc[0])
    figures = [name for name in criteria if name in FIGURES]
    if quality == "good" and (met := [name for name in figures if name in worst]):
        parts = [f"{name} {worst[name]:.2g} {criteria[name].unit}" for name in met]
        lines.append(f"The largest misses are: {', '.join(parts)}.")
    if quality != "poor" and (unseen := [name for name in figures if name not in worst]):
        lines.append(f"Not judged, as no gate sweep at Vbs = 0 shows them: {', '.join(unseen)}.")
    return quality, lines
