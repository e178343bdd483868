"""A set of parameter values, and its card in each simulator's dialect."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesfet.devices.model import DeviceModel
from bayesfet.spice.text import comment, number

_HSPICE = {"ekv": {"level": "55", "update": "2.6"}, "mm9": {"level": "50"}}
_SPECTRE = {"ekv": "ekv", "mm9": "mos903"}
_CAVEATS = {
    "ekv": "A built-in EKV that follows the EPFL report to the letter can differ from the fitted "
    "equations by 17 % in weak and 2.4 % in strong inversion. model.va is exact.",
    "mm9": "The simulator adds its own defaults for the charge and noise parameters.",
}


@dataclass(frozen=True)
class Card:
    model: DeviceModel
    polarity: str
    values: Mapping[str, float]
    """Every parameter's."""
    name: str
    w: float = 10e-6
    l: float = 10e-6
    """The size of an instance that states none."""
    supply: float = 2.5
    """The largest gate voltage that was measured, as a magnitude."""
    heading: tuple[str, ...] = ()
    """What each file says of itself."""
    varied: frozenset[str] = frozenset()
    """Parameters that a statistical library changes."""

    @property
    def sign(self) -> int:
        return 1 if self.polarity == "n" else -1

    @property
    def off(self) -> frozenset[str]:
        return self.model.switched_off(self.values) - self.varied

    @property
    def stated(self) -> dict[str, str]:
        """The parameters of a card, and any other that matters here."""
        return {
            p.name: number(self.values[p.name])
            for p in self.model.parameters
            if p.on_card or self.values[p.name] != p.default or p.name in self.varied
        }

    @property
    def built_in(self) -> bool:
        """Whether the models built into HSPICE and Spectre have all of these parameters."""
        return self.model.name in _HSPICE and all(self.model[n].on_card for n in self.stated)


def module_name(model: DeviceModel) -> str:
    """Of the Verilog-A. Spectre has a model of its own called `ekv`."""
    return f"bayesfet_{model.name}"


def _listed(head: str, values: Mapping[str, str]) -> list[str]:
    return [head, *(f"+ {name}={value}" for name, value in values.items())]


def _for_built_in(card: Card, values: Mapping[str, str]) -> dict[str, str]:
    # A built-in EKV uses theta when e0 is absent, and would raise e0 = 0 to its lower limit.
    return {n: v for n, v in values.items() if not (n == "e0" and n in card.off)}


def osdi_model(card: Card, name: str, values: Mapping[str, str]) -> list[str]:
    """The `.model` statement for the Verilog-A module. `values` are numbers or expressions."""
    return _listed(f".model {name} {module_name(card.model)}", {"type": str(card.sign), **values})


def hspice_model(card: Card, name: str, values: Mapping[str, str]) -> list[str]:
    if not card.built_in:
        return osdi_model(card, name, values)
    selector = _HSPICE[card.model.name]
    return _listed(f".model {name} {card.polarity}mos", selector | _for_built_in(card, values))


def spectre_model(card: Card, name: str, values: Mapping[str, str]) -> list[str]:
    if not card.built_in:
        return _listed(f"model {name} {module_name(card.model)} type={card.sign}", values)
    head = f"model {name} {_SPECTRE[card.model.name]} type={card.polarity}"
    return _listed(head, _for_built_in(card, values))


def caveats(card: Card, simulator: str) -> list[str]:
    """What a user of HSPICE or Spectre should know."""
    said = [f"Written for {simulator} from published descriptions; it has not been run there."]
    if card.built_in:
        said.append(_CAVEATS[card.model.name])
        if card.model.name == "ekv" and card.values["rsh"]:
            said.append("rsh was fitted as a first-order correction, not as real resistors.")
    return said


def osdi_card(card: Card) -> str:
    use = (
        "This is the card of model.va. In an ngspice with OSDI, compile that with OpenVAF, load it "
        "with pre_osdi, and begin instances with N. Any other ngspice needs model_ngspice.lib "
        "instead. Other simulators have cards beside this one."
    )
    return as_file([*comment("*", *card.heading, use), *osdi_model(card, card.name, card.stated)])


def hspice_card(card: Card) -> str:
    lines = comment("*", *card.heading, *caveats(card, "HSPICE"))
    lines += [] if card.built_in else ['.hdl "model.va"']
    return as_file([*lines, *hspice_model(card, card.name, card.stated)])


def spectre_card(card: Card) -> str:
    lines = [*comment("//", *card.heading, *caveats(card, "Spectre")), "simulator lang=spectre"]
    lines += [] if card.built_in else ['ahdl_include "model.va"']
    return as_file([*lines, *spectre_model(card, card.name, card.stated)])


def as_file(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"
