"""Reading one device's parameters from a card in the ngspice, HSPICE or Spectre dialect."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayesfet.devices.ekv import EPS_SI, K_OVER_Q, ZERO_CELSIUS, band_gap
from bayesfet.devices.model import DeviceModel
from bayesfet.errors import InputError
from bayesfet.measurements.files import decode, read_bytes
from bayesfet.spice.cards import module_name
from bayesfet.spice.expressions import value_of
from bayesfet.spice.library import Library, Statement, read_library, split_statements

_REFERENCE_EKV = ("ekv_va", "ekv26_va", "260")
_KINDS = {
    "ekv": ("ekv", "5", "12", "44", "55", *_REFERENCE_EKV),
    "mm9": ("mos902", "mos903", "50", "59", "902", "903"),
}
"""The model types and levels under which simulators know each model."""
_ALIASES = {"ekv": {"eo": "e0", "qo": "q0"}}
_SELECTORS = ("level", "version", "update", "type")
_POLARITIES = {"1": "n", "+1": "n", "n": "n", "nmos": "n", "-1": "p", "p": "p", "pmos": "p"}
_SPECTRE = re.compile(r"^\s*(model\s+\w+\s+\w+|simulator\s+lang\s*=\s*spectre)", re.I | re.M)


@dataclass(frozen=True)
class ReadCard:
    values: dict[str, float]
    """Of those parameters of the model that the card states."""
    notes: tuple[str, ...]
    hashes: dict[str, str]


def read_card(source: str | Path, model: DeviceModel, polarity: str) -> ReadCard:
    """`source` is FILE or FILE:SECTION, then @NAME if several of its models would do."""
    place, name = str(source), None
    if not Path(place).exists() and (match := re.fullmatch(r"(.+)@([\w.+-]+)", place)):
        place, name = match[1], match[2].lower()
    library, spectre = _statements(place)
    statement = _chosen(library.statements, model, polarity, name, place)
    definitions = {
        key: text
        for other in library.statements
        if other.keyword in (".param", "parameters")
        for key, text in other.values.items()
    }
    own = statement.words[2] == module_name(model)
    # Elsewhere, avto and its like are Monte Carlo coefficients, and not one device's deviations.
    wanted = [p.name for p in model.parameters if p.on_card or own]
    needed = (*wanted, *(_EKV_PROCESS if model.name == "ekv" else ()))
    values: dict[str, float] = {}
    unused, aliases = [], _ALIASES.get(model.name, {})
    if stray := " ".join(statement.words[3:]).strip(", "):
        raise statement.error(f"cannot read '{stray[:40]}': write name=value")
    for key, start, end in statement.assignments:
        key, text = aliases.get(key, key), statement.code[start:end]
        if key not in needed:
            unused += [] if key in _SELECTORS else [key]
            continue
        line = statement.line + statement.raw.count("\n", 0, start)
        try:
            value = value_of(text, definitions, spectre)
        except ValueError as error:
            raise InputError(f"{key} = {text[:40]}: {error}", statement.file, line) from None
        if values.setdefault(key, value) != value:
            raise InputError(f"{key} is given twice", statement.file, line)
    notes = list(library.notes)
    if model.name == "ekv":
        try:
            derived = _ekv_fallbacks(values, polarity, _kind(statement) in _REFERENCE_EKV)
        except (ValueError, ArithmeticError):
            raise statement.error("cox, tox, nsub and uo must be positive") from None
        values |= derived
        listed = ", ".join(f"{key}={value:.4g}" for key, value in derived.items())
        notes += [f"the card implies {listed}"] if derived else []
    values = {key: values[key] for key in wanted if key in values}
    if not values.keys() - {"e0"}:
        raise statement.error(f"the card states no parameter of {model.title}")
    if unused:
        notes.append(f"not used from the card: {', '.join(unused)}")
    if missing := [p.name for p in model.parameters if p.on_card and p.name not in values]:
        notes.append(f"not on the card, so as without one: {', '.join(missing)}")
    return ReadCard(values, tuple(notes), library.hashes)


def _statements(place: str) -> tuple[Library, bool]:
    """Also whether the file is in Spectre's language."""
    file, _, section = (place, "", "") if Path(place).exists() else place.rpartition(":")
    if not Path(file).is_file():
        return read_library([place]), False
    content = read_bytes(Path(file))
    if not _SPECTRE.search(text := decode(content)) or re.search(r"(?im)^\s*\.model", text):
        return read_library([place]), False
    sections: dict[str | None, list[Statement]] = {None: []}
    current = None
    for statement in split_statements(re.sub(r"\\[ \t\r]*\n", "\n+", text), Path(file)):
        if statement.keyword in ("section", "endsection"):
            current = statement.words[-1] if statement.keyword == "section" else None
        sections.setdefault(current, []).append(statement)
    named = [name for name in sections if name]
    wanted = section.lower() or (named[0] if len(named) == 1 else "tt")
    if (section or named) and wanted not in named:
        listed = ", ".join(named) or "none"
        raise InputError(f"has no section '{wanted}' (its sections: {listed})", file)
    statements = (*sections[None], *sections.get(wanted, ()))
    return Library(statements, {file: hashlib.sha256(content).hexdigest()}, ()), True


def _kind(statement: Statement) -> str | None:
    if statement.words[2] not in ("nmos", "pmos"):
        return statement.words[2]
    return statement.values["level"].removesuffix(".0") if "level" in statement.values else None


def _polarity(statement: Statement) -> str:
    stated = statement.words[2] if statement.words[2] in ("nmos", "pmos") else None
    stated = stated or statement.values.get("type", "n").lower().removesuffix(".0")
    if stated not in _POLARITIES:
        raise statement.error(f"type must be 1, -1, n or p, not '{stated[:20]}'")
    return _POLARITIES[stated]


def _chosen(
    statements: Sequence[Statement], model: DeviceModel, polarity: str, name: str | None, place: str
) -> Statement:
    cards = [s for s in statements if s.keyword in (".model", "model") and len(s.words) > 2]
    if not cards:
        raise InputError("it holds no .model statement", place)
    kinds = (None, module_name(model), *_KINDS.get(model.name, ()))
    suited = [
        card
        for card in cards
        if name in (None, card.words[1]) and _kind(card) in kinds and _polarity(card) == polarity
    ]
    if len(suited) == 1:
        return suited[0]
    listed = ", ".join(
        f"{card.words[1]} ({card.words[2]}"
        + "".join(f" {key}={card.values[key]}" for key in ("level", "type") if key in card.values)
        + ")"
        for card in (suited or cards)[:8]
    )
    if suited:
        raise InputError(f"several cards would do: {listed}. Add @NAME to the file's name", place)
    called = f" called '{name}'" if name else ""
    cause = f"it has no {polarity.upper()}MOS card of {model.title}{called}, only {listed}"
    raise InputError(f"{cause}. Check --model and --type", place)


_EKV_PROCESS = ("tox", "nsub", "vfb", "uo", "vmax")


def _ekv_fallbacks(card: Mapping[str, float], polarity: str, reference: bool) -> dict[str, float]:
    """What the EPFL report derives from process parameters where a card omits the electrical."""
    p = dict(card)
    # Without e0, a built-in EKV uses theta, and the EPFL Verilog-A its own default of e0.
    p.setdefault("e0", 1e8 if reference else 0.0)
    if "tox" in p and "cox" not in p:
        p["cox"] = 34.5e-12 / p["tox"]
    if "nsub" in p:
        doping, t = 1e6 * p["nsub"], p.get("tnom", 27.0) + ZERO_CELSIUS
        gaps = (band_gap(300.15) / 300.15 - band_gap(t) / t) / (2 * K_OVER_Q)
        intrinsic = 1.45e16 * t / 300.15 * math.exp(gaps)
        p.setdefault("phi", 2 * K_OVER_Q * t * math.log(doping / intrinsic))
        if "cox" in p:
            p.setdefault("gamma", math.sqrt(2 * 1.602176565e-19 * EPS_SI * doping) / p["cox"])
    if {"vfb", "phi", "gamma"} <= p.keys():
        sign = 1 if polarity == "n" else -1
        p.setdefault("vto", p["vfb"] + sign * (p["phi"] + p["gamma"] * math.sqrt(p["phi"])))
    if {"uo", "cox"} <= p.keys():
        p.setdefault("kp", 1e-4 * p["uo"] * p["cox"])
    if {"uo", "vmax"} <= p.keys() and "ucrit" not in p:
        p["ucrit"] = p["vmax"] / (1e-4 * p["uo"])
    return {name: value for name, value in p.items() if name not in card}
