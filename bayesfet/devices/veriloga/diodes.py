"""A junction's test structure, which files describe as a small transistor with a vast drain."""

import re
from dataclasses import replace

from bayesfet.devices.veriloga.cards import Instance, Size

_SUBSTRATE = re.compile(r"r(bulk|well|jun[sd])o?|rb(p[bds]|[ds]b)", re.IGNORECASE)
"""The resistors between the junctions and the bulk, in PSP and in the BSIM family."""
_USUAL_LENGTH, _VAST = 1e-6, 100.0
"""Of a drain or source, in m; and from how many times that on it is a structure of its own."""


def with_its_substrate(instance: Instance, size: Size) -> Instance:
    """A card sizes those resistors by the gate. Under a junction so many times larger they are as
    many times smaller; as stated, they would cap its forward current."""
    times = max(size.get("ad", 0.0), size.get("as", 0.0)) / (size["w"] * _USUAL_LENGTH)
    if times < _VAST:
        return instance
    own = {n: float(v) / times for n, v in instance.values.items() if _SUBSTRATE.fullmatch(n)}
    return replace(instance, values=instance.values | own)
